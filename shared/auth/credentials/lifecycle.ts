import { randomInt } from "node:crypto";
import { sameJson } from "../../canonical-json.ts";
import { KINDS } from "../../kinds/registry/descriptions.ts";
import { put, remove, type Stored } from "../../store/access.ts";
import {
  type CredentialRecord,
  type EventRecord,
  encodeRecord,
  type RevocationCause,
  type Slot,
  slots,
} from "../../store/records.ts";
import type { Write } from "../../store/store.ts";
import { withoutStaleHash } from "../secrets/kept-hash.ts";
import { departureSlot, removalSlot } from "../tenants/removal-slot.ts";
import { whyUnusable } from "../validity.ts";
import { queueWrites, withQueueNaming } from "./expiry-queue.ts";
import { facetChange } from "./facets.ts";
import { indexWrites } from "./indexes.ts";
import { lastStateOf } from "./last-state.ts";
import { hashesOf, withdrawsKey, withoutEndedGrace, withRetired } from "./secrets.ts";
import { tagOf } from "./sessions.ts";

/** Why sessions that `before` admitted must end, if they must. */
function revocationCause(
  before: CredentialRecord,
  after: CredentialRecord | undefined,
  now: number,
): RevocationCause | undefined {
  const was = whyUnusable(before, now);
  // Upkeep has not announced this expiry yet and would miss it after this change, so do it here.
  if (was === "expired" && before.expiryPending) return "expired";
  if (was) return undefined;
  if (!after) return "removed";
  const is = whyUnusable(after, now);
  if (is) return is === "not_yet_valid" ? "validity_changed" : is;
  // Sessions that a grace has ended stay ended, even if this change sets their secret again.
  if (withoutEndedGrace(before, now) !== before) return "password_changed";
  if (withdrawsKey(before, after, now)) return "password_changed";
  const kept = hashesOf(after);
  return hashesOf(before).every((hash) => kept.includes(hash)) ? undefined : "password_changed";
}

/** A random generation. A counter would start again when a credential is removed and restored. */
export function newGeneration(last?: number): number {
  const drawn = randomInt(1, 2 ** 48);
  return last !== undefined && tagOf(drawn) === tagOf(last) ? newGeneration(last) : drawn;
}

function generationsAfter(
  before: CredentialRecord | undefined,
  after: CredentialRecord,
  cause: RevocationCause | undefined,
  now: number,
): Pick<CredentialRecord, "generation" | "nextGeneration"> {
  const [[latest = ""], hashes] = [hashesOf(before), hashesOf(after)];
  // If only the previous password has been retired, sessions of the latest one continue.
  const carried = cause === "password_changed" && hashes.includes(latest) && before?.nextGeneration;
  // If only the latest has been replaced, sessions of the previous one continue.
  const [, previous] = hashesOf(before && withoutEndedGrace(before, now));
  const spared = cause === "password_changed" && previous && hashes[1] === previous;
  const generation =
    cause && !spared ? carried || newGeneration(before?.generation) : after.generation;
  if (hashes.length < 2) return { generation, nextGeneration: undefined };
  const kept = !cause && hashes[0] === latest && before?.nextGeneration;
  return { generation, nextGeneration: kept || newGeneration() };
}

/** The credential with its groups in order of name, to compare it. Their order decides nothing. */
export function withSortedGroups(credential: CredentialRecord): CredentialRecord {
  const groups = credential.groups.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  return { ...credential, groups };
}

/**
 * Whether a change only reorders groups, forgets an ended password or sets the secret from Credid's GEN TOKEN, and so can stay
 * out of the feed. No lease rests on such a secret, and any user could otherwise fill the feed.
 */
function checksSeeNoDifference(a: CredentialRecord, b: CredentialRecord): boolean {
  const unseen = {
    temporary: undefined,
    updatedAt: undefined,
    retired: undefined,
    queuedByTenant: undefined,
  };
  return sameJson({ ...withSortedGroups(a), ...unseen }, { ...withSortedGroups(b), ...unseen });
}

/**
 * Everything that one change to a credential writes: its record, its list and index entries, its
 * place in the expiry queue and its event. Every change goes through here, so none can forget one.
 * A change that may alter its groups also needs the writes of groups/member-index.ts.
 */
export function credentialChange(
  slot: Slot<CredentialRecord>,
  before: Stored<CredentialRecord> | undefined,
  asked: CredentialRecord | undefined,
  now: number,
  /** The record as it is stored, if `before` lacks its memberships of removed groups. */
  stored = before?.record,
): { writes: Write[]; events: string[] } {
  const wanted =
    asked && withoutStaleHash(withRetired(before?.record, withoutEndedGrace(asked, now), now));
  const willExpire = wanted?.status === "active" && (wanted.notAfter ?? now) > now;
  const cause = before && revocationCause(before.record, wanted, now);
  const generations = wanted && generationsAfter(before?.record, wanted, cause, now);
  const endsTemporary = cause && wanted?.temporary?.generation !== generations?.generation;
  const after =
    wanted &&
    withQueueNaming(before?.record, {
      ...wanted,
      expiryPending: willExpire ? (true as const) : undefined,
      ...generations,
      ...(endsTemporary && { temporary: undefined }),
    });
  const expect = before?.version ?? null;
  const quiet = before && after && checksSeeNoDifference(before.record, after);
  const own = after ? put(slot, after, expect) : remove(slot, expect);
  const writes: Write[] = [{ ...own, quiet, refile: facetChange(stored, after) }];

  const pointer = { to: slot };
  if (after && !before)
    writes.push(put(slots.credentials(after.tenant).at(after.id), pointer, null));
  if (before && !after) {
    const { tenant, tenantId, id } = before.record;
    const removal = { removedAt: now, last: lastStateOf(before.record) };
    writes.push(remove(slots.credentials(tenant).at(id)));
    writes.push(put(removalSlot(tenant, tenantId, slot), removal));
    if (before.record.type === "enrolled")
      writes.push(put(departureSlot(tenant, tenantId, before.record.username), { removedAt: now }));
  }

  writes.push(...indexWrites(slot, before?.record, after));
  writes.push(...queueWrites(slot, before?.record, after, now));

  return { writes, events: before && cause ? [revokedEvent(before.record, cause, now)] : [] };
}

/** The event that tells gateways and CAP's consumers to end this credential's sessions. */
export function revokedEvent(
  { tenant, tenantId, id: credentialId, type }: CredentialRecord,
  cause: RevocationCause,
  now: number,
): string {
  const event: EventRecord = {
    id: crypto.randomUUID(),
    time: now,
    tenant,
    tenantId,
    credentialId,
    type: KINDS[type].eventType,
    cause,
  };
  return encodeRecord(event);
}
