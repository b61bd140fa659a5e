// The order of all entries of the audit trail, which alone leads to those of removed tenants.
import { Buffer } from "node:buffer";
import { DEFAULT_TENANT } from "../../api/fields.ts";
import { LIMITS } from "../../limits.ts";
import { list, listEach, type Page, type Stored, toStored } from "../../store/access.ts";
import {
  type AuditRecord,
  slots,
  type TenantIdRecord,
  type TrailOwner,
} from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { timeOfEntry, timePrefix } from "./audit-entries.ts";

/** How many entries are read at once, at most. Each can have `auditEntryBytes`. */
export const ENTRIES_PER_READ = 40;

export type OwnedEntry = Stored<AuditRecord> & { owner: TrailOwner };

export function ownedBy({ tenant, tenantId }: TrailOwner): ReturnType<typeof slots.audit> {
  return slots.audit(tenant, tenantId);
}

/** A page of all entries, newest first. An unreadable entry or order record stands in its place. */
export async function everyEntry(
  store: Store,
  after: string | undefined,
): Promise<Page<OwnedEntry | Unreadable>> {
  const order = await listEach(store, slots.auditOrder, { after, limit: LIMITS.pageMax });
  const items: (OwnedEntry | Unreadable)[] = [];
  let [bytes, largest] = [0, 0];
  while (order.items.length > 0) {
    // Imports leave runs of large entries, and what is read beyond the page is read in vain.
    const room = (LIMITS.pageBytes - bytes) / (largest || LIMITS.auditEntryBytes);
    const places = order.items.splice(0, Math.min(Math.floor(room) + 1, ENTRIES_PER_READ));
    const wanted = places.map((it) =>
      it instanceof Unreadable
        ? it
        : { owner: it.record, slot: ownedBy(it.record).at(it.slot.name) },
    );
    const entries = await store.get(wanted.flatMap((it) => ifReadable(it)?.slot ?? []));
    for (const it of wanted) {
      if (it instanceof Unreadable) {
        items.push(it);
        continue;
      }
      const entry = entries.shift();
      if (!entry) continue;
      const stored = toStored(store, it.slot, entry);
      items.push(stored instanceof Unreadable ? stored : { ...stored, owner: it.owner });
      const size = Buffer.byteLength(String(entry.value));
      [bytes, largest] = [bytes + size, Math.max(largest, size)];
      if (bytes >= LIMITS.pageBytes) return { items, next: it.slot.name };
    }
    await pause(0);
  }
  return { items, next: order.next };
}

/** How far ahead of an entry to look for others of its trail. */
const NEARBY_MS = 3_600_000;

/** The trails that an entry may be in, the likeliest first. */
async function* trailsToTry(store: Store, name: string): AsyncGenerator<TrailOwner[]> {
  yield [{}, { tenant: DEFAULT_TENANT }];
  // Only other entries still know the id of a tenant whose name has been removed twice since.
  for (const after of [name, timePrefix(timeOfEntry(name) + NEARBY_MS), ""]) {
    const { items } = await list(store, slots.auditOrder, { after, limit: LIMITS.pageMax });
    yield [...new Map(items.map(({ record }) => [ownedBy(record).partition, record])).values()];
  }
  for (let after: string | undefined = ""; after !== undefined; await pause(0)) {
    const { items, next }: Page<Stored<TenantIdRecord>> = await list(store, slots.tenantIds, {
      after,
      limit: LIMITS.pageDefault,
    });
    yield items.flatMap(({ slot, record }) =>
      [...new Set([record.id, record.removed?.id, undefined])].map((tenantId) => ({
        tenant: slot.name,
        tenantId,
      })),
    );
    after = next;
  }
  for (let after: string | undefined = ""; after !== undefined; await pause(0)) {
    const limit = LIMITS.largeRecordsPerRead;
    const tenants = await store.list(slots.tenants.partition, { after, limit });
    yield tenants.map(({ name: tenant }) => ({ tenant }));
    after = tenants[limit - 1]?.name;
  }
}

/** Searches for the trail that holds an entry whose order record cannot be read. */
export async function findOwner(store: Store, name: string): Promise<TrailOwner | undefined> {
  for await (const owners of trailsToTry(store, name)) {
    if (owners.length === 0) continue;
    const entries = await store.get(owners.map((owner) => ownedBy(owner).at(name)));
    const owner = owners.find((_, at) => entries[at]);
    if (owner) return owner;
  }
  return undefined;
}
