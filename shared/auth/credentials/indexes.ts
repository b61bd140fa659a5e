import { namesOf } from "../../api/credential-name.ts";
import { LIMITS } from "../../limits.ts";
import { put, remove } from "../../store/access.ts";
import {
  type CredentialRecord,
  expiryName,
  type Pointer,
  type Slot,
  slots,
} from "../../store/records.ts";
import { type Key, keyId, type Write } from "../../store/store.ts";

export type IndexSlot = Slot<Pointer<CredentialRecord>>;

/** Ends the name in an index entry. It sorts before any character, so "pump" precedes "pump 2". */
const END_OF_NAME = "\x01";
const encoder = new TextEncoder();

/**
 * Truncates a name for the index, because a `cn` can be longer than DynamoDB's sort key. No search
 * prefix is longer than the part that is kept.
 */
function shortened(name: string): string {
  if (name.length * 3 <= LIMITS.nameBytes) return name;
  return name.slice(0, encoder.encodeInto(name, new Uint8Array(LIMITS.nameBytes)).read);
}

export function nameEntry(tenant: string, name: string, id: string): IndexSlot {
  return slots.names(tenant).at(shortened(name.normalize()) + END_OF_NAME + id);
}

/** The credential's entries in the index of names: one, or two if it has a second name. */
export function nameSlots(credential: CredentialRecord): IndexSlot[] {
  const entries = namesOf(credential).map((it) => nameEntry(credential.tenant, it, credential.id));
  return entries[0]?.name === entries[1]?.name ? entries.slice(0, 1) : entries;
}

/** The credential's id, with which the name of an entry in an index or the expiry queue ends. */
export function idInIndex({ name }: Key): string {
  return name.slice(Math.max(name.lastIndexOf(END_OF_NAME), name.lastIndexOf("/")) + 1);
}

/**
 * The credential's entry in the index of end dates. The entry stays after the date has passed, so
 * an expiry does not have to write to the index.
 */
export function endSlot({ tenant, id, status, notAfter }: CredentialRecord): IndexSlot | undefined {
  if (status !== "active" || notAfter === undefined) return undefined;
  return slots.ends(tenant).at(expiryName(notAfter, id));
}

export function indexSlots(credential: CredentialRecord | undefined): IndexSlot[] {
  return credential ? nameSlots(credential).concat(endSlot(credential) ?? []) : [];
}

/**
 * The writes that bring the indexes from `before` to `after`. They have no conditions, since the
 * migration may not have indexed `before` yet.
 */
export function indexWrites(
  slot: Slot<CredentialRecord>,
  before: CredentialRecord | undefined,
  after: CredentialRecord | undefined,
): Write[] {
  const [old, wanted] = [indexSlots(before), indexSlots(after)];
  const without = (these: IndexSlot[], those: IndexSlot[]): IndexSlot[] =>
    these.filter((it) => !those.some((other) => keyId(other) === keyId(it)));
  return [
    ...without(old, wanted).map((it) => remove(it)),
    ...without(wanted, old).map((it) => put(it, { to: slot })),
  ];
}
