import { LIMITS } from "../../limits.ts";
import { type Change, transact } from "../../store/access.ts";
import type { Origin } from "../../store/records.ts";
import type { Store, Write } from "../../store/store.ts";
import type { HashPriority } from "../secrets/hash-queue.ts";
import type { Services } from "../services.ts";
import { type Auditable, withAuditEntry } from "./audit.ts";
import { aheadOfBulk, giveWay, giveWayInBulk, holdsOf, paceInBulk, type Rank } from "./priority.ts";

/** What entitles a caller to write: an API key's scope, or a user's rights. */
export interface Authority {
  rank: Rank;
  /** Who the audit trail says it was. */
  origin: Origin;
  /** Whether the caller is a user, or an API key that is limited to certain tenants. */
  limited: boolean;
  /** How many groups a user's conditions watch. Each takes a place in the commit. */
  watchedGroups?: number;
  /** Set by `inBulk`. */
  bulk?: true;
  /**
   * Checks the caller's right again, and throws if it has been lost. Returns the conditions under
   * which the right still holds at the commit.
   */
  conditions(tenant: string | undefined): Promise<Write[]>;
}

/** The services, on behalf of one caller. */
export interface WriteContext extends Services {
  authority: Authority;
}

/**
 * The context for a bulk change. Its commits give way to single changes in any tenant. They still
 * go before the users of their own tenant, and never hold up the users of another.
 */
export function inBulk(context: WriteContext): WriteContext {
  return { ...context, authority: { ...context.authority, bulk: true } };
}

/** The context for changes that the audit trail marks as made in this way. */
export function byWayOf(via: Origin["via"], context: WriteContext): WriteContext {
  const { authority } = context;
  return { ...context, authority: { ...authority, origin: { ...authority.origin, via } } };
}

/**
 * The priority for hashing a new password. A user's hash queues with the logins, so that users
 * cannot crowd out an operator.
 */
export function hashPriorityOf({ authority }: WriteContext): HashPriority {
  return authority.rank === "key" ? "operator" : "login";
}

/**
 * Commits a caller's change, in one tenant or outside any, on the condition that the caller is
 * still authorised at that commit. Every write that a caller asks for goes through here, and
 * gets its entry in the audit trail.
 *
 * `sent` is called straight after the commit, before any wait in which the process could die.
 * `confirmed` is false if the store failed, in which case the commit may still have been made.
 */
export async function commitAs<T>(
  context: Pick<WriteContext, "store" | "now" | "authority">,
  tenant: string | undefined,
  plan: () => Promise<Change<T> & Auditable>,
  sent?: (result: T, confirmed: boolean) => void,
): Promise<T> {
  const { store, authority } = context;
  const holds = holdsOf(context, authority.rank);

  const isSingle = authority.rank === "key" && !authority.bulk;
  let change: Change<T> & Auditable;

  // A slow commit takes a hold too. DynamoDB retries colliding transactions within one commit, and
  // all tenants collide on the feed, so a writer can be losing races without a second attempt here.
  const commit: Store["commit"] = (writes, events = []) => {
    const slow = setTimeout(
      () => void holds.take(isSingle ? undefined : tenant),
      LIMITS.sideWriteMs,
    );
    const send = (): Promise<boolean> =>
      store
        .commit(writes, events)
        .then(
          (made) => {
            if (made) sent?.(change.result, true);
            return made;
          },
          (error: unknown) => {
            sent?.(change.result, false);
            throw error;
          },
        )
        .finally(() => clearTimeout(slow));
    const revokesAnother = authority.rank === "user" && events.length > 0;
    return isSingle || revokesAnother ? aheadOfBulk(context, send) : send();
  };

  let revoked = 0;
  try {
    return await transact({ commit }, async (attempt) => {
      if (attempt > 1) await holds.take(tenant);
      change = await plan();
      revoked = change.writes.length > 0 ? (change.events?.length ?? 0) : 0;
      if (change.writes.length === 0 && !change.noted) return change;
      // Holds are checked after planning. Writers that miss a new hold have then already read the
      // record, so only one of them can still win.
      await giveWay(context, authority.rank, tenant);
      if (authority.bulk) await giveWayInBulk(context);
      const writes = await Promise.all([
        withAuditEntry(store, authority.origin, tenant, change, context.now()),
        authority.conditions(tenant),
      ]);
      return { ...change, writes: writes.flat() };
    });
  } finally {
    await holds.release();
    if (authority.bulk) await paceInBulk(store, revoked);
  }
}
