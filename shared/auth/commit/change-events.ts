import { checkUse, familyOf, isFollowedEntry, tenantAt } from "../../store/families.ts";
import {
  type CredentialRecord,
  decodeRecord,
  type EventRecord,
  encodeChange,
} from "../../store/records.ts";
import { feedOf, type Key, keyId, REVOCATIONS, type Store, type Write } from "../../store/store.ts";
import { decodeAt, ifReadable } from "../../store/unreadable.ts";
import type { Clock } from "../../time.ts";
import { digest } from "../secrets/digests.ts";
import { withFacetWrites } from "./facet-writes.ts";

// Change events, which tell bridges that an allow may have ended.
//
// An allow lists the records that its check read. A commit's change event lists the records that it
// wrote and that any check could read. A bridge compares the two lists, so no kind of change needs
// its own code to end leases.

/**
 * The short name of a record in allows and events. A collision is harmless, since it would only end
 * a lease early.
 */
export function recordName(key: Key): string {
  return `${familyOf(key)}:${digest(keyId(key)).slice(0, 16)}`;
}

/** What precedes an entry's own name in an event. It stands for the entry's index. */
export function entryPrefix(index: Pick<Key, "partition">): string {
  return `${familyOf(index)}:${digest(index.partition).slice(0, 8)}:`;
}

/** How a change event names this write, if it does. */
export function announcedName({ op, key, quiet, announcedAs }: Write): string | undefined {
  if (op === "check" || quiet) return undefined;
  if (checkUse(key)) return announcedAs ?? recordName(key);
  return isFollowedEntry(key) ? entryPrefix(key) + key.name : undefined;
}

/**
 * The tenant that a write belongs to. A certificate's key names no tenant, so it comes from the
 * value. For its removal, and for a record that tenants share, it comes from the commit's other keys.
 */
export function tenantOf(write: Write, commit: readonly Write[]): string | undefined {
  const own = tenantAt(write.key);
  if (own !== undefined) return own;
  if (write.op === "put" && checkUse(write.key) === "own")
    return ifReadable(decodeAt<CredentialRecord>(write.key, { version: "", value: write.value }))
      ?.tenant;
  return commit.map(({ key }) => tenantAt(key)).find((tenant) => tenant !== undefined);
}

function changeEvents(writes: readonly Write[], events: readonly string[], time: number): string[] {
  const byTenant = new Map<string, string[]>();
  for (const write of writes) {
    const name = announcedName(write);
    if (name === undefined) continue;
    const tenant = tenantOf(write, writes);
    if (tenant === undefined) throw new Error("a change names no tenant");
    const records = byTenant.get(tenant) ?? [];
    records.push(name);
    byTenant.set(tenant, records);
  }
  const revocations = events
    .filter((event) => feedOf(event) === REVOCATIONS)
    .map((event) => decodeRecord<EventRecord>(event));
  // The expiry of an unreadable credential has an event, though its record is not written.
  for (const { tenant } of revocations) byTenant.set(tenant, byTenant.get(tenant) ?? []);
  return [...byTenant].map(([tenant, records]) => {
    const revoked = revocations.filter((event) => event.tenant === tenant);
    return encodeChange({ id: crypto.randomUUID(), time, tenant, records, revoked });
  });
}

export interface AnnouncingStore extends Store {
  /** How many commits with events have gone through here. */
  announced: number;
}

/**
 * The store, with a change event in every commit that writes what a check may have read, and with
 * the writes that keep the index of facets.
 */
export function announcing(store: Store | AnnouncingStore, now: Clock): AnnouncingStore {
  if ("announced" in store) return store;
  const wrapped: AnnouncingStore = {
    maxWrites: store.maxWrites,
    announced: 0,
    get: (keys) => store.get(keys),
    list: (partition, page) => store.list(partition, page),
    async commit(writes, given = []) {
      const events = [...given, ...changeEvents(writes, given, now())];
      try {
        return await store.commit(withFacetWrites(store, writes, events, now()), events);
      } finally {
        if (events.length > 0) wrapped.announced++;
      }
    },
  };
  return wrapped;
}
