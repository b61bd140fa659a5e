// The index of groups' members, from which gateways preload. A tenant has one from the time that a
// gateway first asks for its members, so that other tenants pay no write for it.
import { put, remove, unchanged } from "../../store/access.ts";
import {
  type CredentialRecord,
  type MemberEntry,
  type Membership,
  type Slot,
  slots,
} from "../../store/records.ts";
import type { Reader, Store, Write } from "../../store/store.ts";
import { recordName } from "../commit/change-events.ts";
import { limitsCommits, WRITES } from "../commit/packing.ts";

export function isSameMembership(a: Membership, b: Membership): boolean {
  return a.name === b.name && a.epoch === b.epoch;
}

function without(these: Membership[], those: Membership[]): Membership[] {
  return these.filter((it) => !those.some((other) => isSameMembership(it, other)));
}

/** A credential's entry in the index of one of its groups. */
export function memberSlot(
  tenant: string,
  group: Membership,
  slot: Slot<CredentialRecord>,
): Slot<MemberEntry> {
  return slots.members(tenant, group).at(recordName(slot));
}

/** One credential's change. With no `before`, it is new to the gateways, and they are told of it. */
export interface MemberChange {
  slot: Slot<CredentialRecord>;
  before?: CredentialRecord;
  after?: CredentialRecord;
}

/**
 * Only a join is announced, since a gateway that holds a credential hears of any change to it.
 * Leaves that do not fit the commit are left out, and readers find that the entry is out of date.
 */
function entryWrites({ slot, before, after }: MemberChange, now: number, taken = 0): Write[] {
  const credential = after ?? before;
  if (!credential) return [];
  const [old, wanted] = [before?.groups ?? [], after?.groups ?? []];
  const entryIn = (group: Membership): Slot<MemberEntry> =>
    memberSlot(credential.tenant, group, slot);
  const joins = without(wanted, old).map((it) => put<MemberEntry>(entryIn(it), { to: slot }));
  const leaves = without(old, wanted).map((it) =>
    after ? put<MemberEntry>(entryIn(it), { id: after.id, leftAt: now }) : remove(entryIn(it)),
  );
  const quietly = leaves.map((write) => ({ ...write, quiet: true }));
  return [...joins, ...quietly].slice(0, Math.max(joins.length, WRITES.memberships - taken));
}

export interface MemberIndex {
  exists: boolean;
  /** The writes that keep the index up with a change, if the tenant has one. */
  writes(change: MemberChange, now: number): Write[];
  /** For a commit that changes memberships. They fail if the index has been begun since. */
  conditions: Write[];
}

export async function memberIndexOf(reader: Reader, tenant: string): Promise<MemberIndex> {
  const slot = slots.memberIndex(tenant);
  const exists = (await reader.get([slot]))[0] !== undefined;
  return {
    exists,
    writes: exists ? entryWrites : () => [],
    conditions: exists ? [] : [unchanged(slot, undefined)],
  };
}

/**
 * All that a commit of one credential's change must add for the index. The groups that the caller's
 * conditions watch share its room.
 */
export async function memberWrites(
  store: Store,
  tenant: string,
  change: MemberChange,
  now: number,
  watchedGroups = 0,
): Promise<Write[]> {
  const writes = entryWrites(change, now, limitsCommits(store) ? watchedGroups : 0);
  if (writes.length === 0) return [];
  const { exists, conditions } = await memberIndexOf(store, tenant);
  return exists ? writes : conditions;
}
