// Gives many credentials new passwords, or moves the ends of their graces. Either is safe to repeat:
// what is already so is answered as unchanged, before the caller's ETag is compared.
import { extensionName } from "../../api/grace-extension.ts";
import { RequestError } from "../../api/problem.ts";
import type { GraceChanges, RotationResult, Rotations } from "../../api/rotations.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import type { Change, Stored } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import type { Write } from "../../store/store.ts";
import { iso } from "../../time.ts";
import { recordName } from "../commit/change-events.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { memberIndexOf } from "../groups/member-index.ts";
import { keptHashOf } from "../secrets/kept-hash.ts";
import { generatedHash } from "../secrets/passwords.ts";
import { hashKeeping } from "../tenants/hash-keeping.ts";
import { reviseInBulk } from "./bulk-revision.ts";
import { isRepeatedRevocation } from "./credentials.ts";
import { credentialChange } from "./lifecycle.ts";
import { rotated, withGraceEnd } from "./rotation.ts";
import { graceEndOf, hashesOf, withoutEndedGrace } from "./secrets.ts";
import { type Found, withLiveGroupsById } from "./targets.ts";

export interface BulkCaller {
  /** The ETag of a credential as the API shows it. */
  etagOf(credential: CredentialRecord): string | undefined;
  /** Called for each credential whose commit is made, or may have been. */
  sent(id: string, confirmed: boolean): void;
}

type Subject = GraceChanges["credentials"][number];
type Step = Change<Omit<RotationResult, "id">>;

interface Revision<Item, Beside> {
  /** What a change needs beside its credential, and the conditions that it is still so. */
  readBeside(): Promise<Beside & { conditions: Write[] }>;
  isDone(current: CredentialRecord, item: Item, now: number): boolean;
  change(stored: Stored<CredentialRecord>, item: Item, beside: Beside, now: number): Step;
}

const answered = (result: Step["result"]): Step => ({ writes: [], result });

function reviseEach<Item extends Subject, Beside>(
  context: WriteContext,
  tenant: string,
  {
    credentials: items,
    graceUntil,
    dryRun,
  }: Omit<GraceChanges, "credentials"> & { credentials: Item[] },
  caller: BulkCaller,
  revision: Revision<Item, Beside>,
): Promise<RotationResult[]> {
  const { store, now } = context;
  if (graceUntil !== null && graceUntil > now() + 1000 * LIMITS.graceSeconds)
    throw new RequestError("malformed", "graceUntil: a grace lasts 366 days at most");
  let beside: Beside & { conditions: Write[] };
  /** The ETag covers only the memberships of groups that still exist. */
  let shown: Map<string, CredentialRecord>;

  function stepOf(found: Found, item: Item): Step {
    if (!found) return answered({ outcome: "not_found" });
    try {
      if (found instanceof RequestError) throw found;
      const [{ record }, time] = [found, now()];
      if (revision.isDone(record, item, time)) return answered({ outcome: "unchanged" });
      if (
        item.ifMatch !== undefined &&
        item.ifMatch !== caller.etagOf(shown.get(item.id) ?? record)
      )
        throw new RequestError("changed", "Somebody has changed it since it was read.");
      isRepeatedRevocation(record, {});
      if (graceUntil !== null && graceUntil <= time)
        throw new RequestError("conflict", `The grace's end, ${iso(graceUntil)}, has passed.`);
      return revision.change(found, item, beside, time);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      return answered({ outcome: "refused", code: error.code, detail: error.message });
    }
  }

  return reviseInBulk<RotationResult>(context, tenant, {
    targets: items.map(({ id }) => ({ type: "id", id })),
    dryRun,
    async prepare(found) {
      shown = await withLiveGroupsById(store, found);
      beside = await revision.readBeside();
      return beside.conditions;
    },
    *steps(waiting, done) {
      for (const [at, found] of waiting.entries()) {
        const item = items[done.length + at] as Item;
        const step = stepOf(found, item);
        yield { ...step, result: { id: item.id, ...step.result } };
      }
    },
    sent(results, confirmed) {
      for (const { id, outcome } of results) if (outcome === "changed") caller.sent(id, confirmed);
    },
  });
}

export function rotatePasswords(
  context: WriteContext,
  tenant: string,
  request: Rotations,
  caller: BulkCaller,
): Promise<RotationResult[]> {
  const graceUntil = request.graceUntil ?? undefined;
  return reviseEach(context, tenant, request, caller, {
    readBeside: () => hashKeeping(context.store, tenant),
    isDone: (current, { password }) => hashesOf(current)[0] === generatedHash(password),
    change(stored, { password, keepOldPassword }, keeping, now) {
      const { slot, record } = stored;
      const hash = generatedHash(password);
      // A request that comes late, or a file from an earlier run, must not undo a later rotation.
      if (policyOf(record).secrets?.hasReplaced(record, hash))
        throw new RequestError("conflict", "It had this password, which has been replaced since.");
      const next = rotated(record, hash, { graceUntil, keepOldPassword }, now);
      const after = keeping.keep(next.credential, (it) => keptHashOf(password, it));
      return {
        ...credentialChange(slot, stored, after, now),
        result: { outcome: "changed", graceCutShort: iso(next.graceCutShort) },
      };
    },
  });
}

export function changeGraces(
  context: WriteContext,
  tenant: string,
  request: GraceChanges,
  caller: BulkCaller,
): Promise<RotationResult[]> {
  const until = request.graceUntil ?? undefined;
  return reviseEach(context, tenant, request, caller, {
    readBeside: () => memberIndexOf(context.store, tenant),
    isDone: (current, _, now) => graceEndOf(withoutEndedGrace(current, now)) === until,
    change(stored, _, members, now) {
      const { slot, record } = stored;
      const after = withGraceEnd(record, until ?? now, now);
      const { writes, events } = credentialChange(slot, stored, after, now);
      const result = { outcome: "changed" as const };
      const isExtension = events.length === 0 && (until ?? now) > (graceEndOf(record) ?? now);
      if (!isExtension) return { writes, events, result };
      // No allow ends, so the feed names only the extension. A gateway that preloads the credential
      // fetches it anew, as if it had just joined.
      const announcedAs = extensionName(recordName(slot));
      const own = writes.map((it, at) => (at === 0 ? { ...it, announcedAs } : it));
      return { writes: [...own, ...members.writes({ slot, after }, now)], result };
    },
  });
}
