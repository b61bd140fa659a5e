// What can still be done about a credential whose record or pointer is unreadable. Its pointer and
// its entry in the index of names each tie its id to its key, so either can stand in for the other.
import type { EventType } from "../../kinds/description.ts";
import {
  CREDENTIAL_TYPES,
  type CredentialType,
  KINDS,
  kindOfCheck,
} from "../../kinds/registry/descriptions.ts";
import { LIMITS } from "../../limits.ts";
import { list, put, readIfAble, remove, type Stored } from "../../store/access.ts";
import { familyOf, familyOfKind } from "../../store/families.ts";
import {
  type Collection,
  type CredentialRecord,
  type EventRecord,
  encodeRecord,
  type Pointer,
  type RevocationCause,
  type Slot,
  slots,
  type TenantId,
  usernameAt,
} from "../../store/records.ts";
import { type Key, keyId, type Store, type Write } from "../../store/store.ts";
import { Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { departureSlot, removalSlot } from "../tenants/removal-slot.ts";
import { idInIndex, nameEntry } from "./indexes.ts";

type Entry = Stored<Pointer<CredentialRecord>>;

/** Looks through a whole collection, which only a repair can afford. */
async function findEntry(
  store: Store,
  from: Collection<Pointer<CredentialRecord>>,
  matches: (entry: Entry) => boolean,
): Promise<Entry | undefined> {
  for (let after: string | undefined; ; await pause(0)) {
    const { items, next } = await list(store, from, { after, limit: LIMITS.pageMax });
    const found = items.find(matches);
    if (found || next === undefined) return found;
    after = next;
  }
}

/** Where the credential with this id is stored. It throws if that can no longer be found out. */
export async function slotOfId(
  store: Store,
  tenant: string,
  id: string,
): Promise<Slot<CredentialRecord> | undefined> {
  const pointer = await readIfAble(store, slots.credentials(tenant).at(id));
  if (!(pointer instanceof Unreadable)) return pointer?.record.to;
  const entry = await findEntry(store, slots.names(tenant), ({ slot }) => idInIndex(slot) === id);
  if (!entry) throw pointer;
  return entry.record.to;
}

/** The id of the tenant's credential at this key, found without reading the credential. */
export async function idOfSlot(store: Store, tenant: string, at: Key): Promise<string | undefined> {
  const leadsThere = ({ record }: Entry): boolean => keyId(record.to) === keyId(at);
  const username = usernameAt(at);
  if (username !== undefined) {
    const { items } = await list(store, slots.names(tenant), { after: username, limit: 10 });
    const [entry, ...others] = items.filter(leadsThere);
    if (entry && others.length === 0) return idInIndex(entry.slot);
  }
  return (await findEntry(store, slots.credentials(tenant), leadsThere))?.slot.name;
}

/** All that is known of a credential whose record is unreadable. */
export interface Remains {
  tenant: string;
  tenantId: TenantId;
  id: string;
}

/** The kind that what is left of a credential's record shows it to be of, if it shows just one. */
export function kindShownBy(record: Unreadable): CredentialType | undefined {
  const kinds = CREDENTIAL_TYPES.filter((type) => familyOfKind(type) === familyOf(record.key));
  const [kind, other] = kinds.filter((type) => record.mentions(`"type":"${type}"`));
  return other ? undefined : kind;
}

/** The revoked event that ends such a credential's sessions. */
export function eventFor(
  { tenant, tenantId, id: credentialId }: Remains,
  type: EventType,
  cause: RevocationCause,
  time: number,
): string {
  const id = crypto.randomUUID();
  return encodeRecord<EventRecord>({ id, time, tenant, tenantId, credentialId, type, cause });
}

/** Whether it was an authority's device, or with nothing left to tell by, may have been one. */
async function mayBeDevice(store: Store, tenant: string, record: Unreadable): Promise<boolean> {
  const kind = kindShownBy(record);
  if (kind || usernameAt(record.key) === undefined) return kind === "enrolled";
  return (await store.list(slots.authorities(tenant).partition, { limit: 1 })).length > 0;
}

/** One event of each type that the credential may have, since CAP's consumers hear them apart. */
export async function eventsFor(
  store: Store,
  remains: Remains,
  record: Unreadable,
  cause: RevocationCause,
  time: number,
): Promise<string[]> {
  const kind = kindOfCheck(kindShownBy(record) ?? familyOf(record.key));
  const types = new Set([kind?.eventType ?? "password"]);
  if (await mayBeDevice(store, remains.tenant, record)) types.add(KINDS.enrolled.eventType);
  return [...types].map((type) => eventFor(remains, type, cause, time));
}

/**
 * Removes an unreadable credential. Its removal record has no last state, so only `revive` brings
 * it back. Index entries that cannot be named without the record stay, and their readers skip them.
 */
export async function unreadableRemoval(
  store: Store,
  remains: Remains,
  record: Unreadable,
  now: number,
): Promise<{ writes: Write[]; events: string[] }> {
  const [{ tenant, tenantId, id }, { key, version }] = [remains, record];
  const username = usernameAt(key);
  const departs = username !== undefined && (await mayBeDevice(store, tenant, record));
  return {
    writes: [
      { ...remove(key, version), refile: { tenant, id } },
      remove(slots.credentials(tenant).at(id)),
      ...(username === undefined ? [] : [remove(nameEntry(tenant, username, id))]),
      put(removalSlot(tenant, tenantId, key), { removedAt: now }),
      ...(departs ? [put(departureSlot(tenant, tenantId, username), { removedAt: now })] : []),
    ],
    events: await eventsFor(store, remains, record, "removed", now),
  };
}
