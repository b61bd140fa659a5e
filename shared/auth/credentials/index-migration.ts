import { RequestError } from "../../api/problem.ts";
import { LIMITS } from "../../limits.ts";
import {
  examine,
  follow,
  list,
  put,
  read,
  snapshot,
  transact,
  unchanged,
  versionOf,
} from "../../store/access.ts";
import { type IndexingRecord, slots } from "../../store/records.ts";
import type { Reader, Store, Write } from "../../store/store.ts";
import { nextTenant } from "../certificate-issuers/migration.ts";
import { itemsPerCommit, WRITES } from "../commit/packing.ts";
import { runSteps } from "../commit/steps.ts";
import type { StoreServices } from "../services.ts";
import { indexSlots } from "./indexes.ts";

// Indexes the credentials that were stored before there were indexes, and changes none of them.
// Each tenant has its own progress, so a search never waits for another tenant.

const PAGE = 200;

async function missingEntries(
  store: Store,
  tenant: string,
  page: { after?: string; limit: number },
): Promise<{ writes: Write[]; next?: string }> {
  // A credential that has been removed since the listing needs no entries. Any that replaced it was
  // indexed when it was created, as the replacement of an unreadable one will be.
  const { items: credentials, next } = await follow(
    store,
    await list(store, slots.credentials(tenant), page),
    ({ id }, pointer) => id === pointer.name,
  );
  const indexed = await snapshot(
    store,
    credentials.flatMap(({ record }) => indexSlots(record)),
  );
  const writes = credentials.flatMap((stored) => {
    const missing = indexSlots(stored.record).filter((entry) => !examine(indexed, entry));
    const puts = missing.map((entry) => put(entry, { to: stored.slot }));
    return puts.length > 0 ? [unchanged(stored.slot, stored), ...puts] : [];
  });
  return { writes, next };
}

/** Indexes one page of a tenant's credentials. Returns whether there are more. */
function indexPage(store: Store, tenant: string): Promise<boolean> {
  const most = itemsPerCommit(store, { by: "upkeep", fixed: 1 }, WRITES.indexing, PAGE);
  return transact(store, async (attempt) => {
    const progress = await read(store, slots.indexing(tenant));
    const from = progress?.record;
    if (from?.done) return { writes: [], result: false };
    // Each retry halves the page, since a smaller page is less likely to conflict with a change.
    const page = { after: from?.after, limit: Math.ceil(most / 2 ** (attempt - 1)) };
    const { writes, next } = await missingEntries(store, tenant, page);
    const reached: IndexingRecord = next === undefined ? { done: true } : { after: next };
    return {
      writes: [...writes, put(slots.indexing(tenant), reached, versionOf(progress))],
      result: !reached.done,
    };
  });
}

/** Runs one step, and returns whether more is to do. Many instances may run it at once. */
export async function migrateIndexes({ store, log }: StoreServices): Promise<boolean> {
  const stored = await read(store, slots.indexMigration);
  const from = stored?.record ?? (await nextTenant(store, ""));
  if (from.done) return false;
  if (await indexPage(store, from.tenant)) return true;
  const next = await nextTenant(store, from.tenant);
  const moved = await store.commit([put(slots.indexMigration, next, versionOf(stored))]);
  if (moved && next.done) log.info({ event: "indexed" });
  return !next.done;
}

export async function isIndexed(store: Reader, tenant: string): Promise<boolean> {
  const found = await snapshot(store, [slots.indexMigration, slots.indexing(tenant)]);
  return !!(found(slots.indexMigration)?.record.done || found(slots.indexing(tenant))?.record.done);
}

/** Carries the tenant's indexing on, and throws if it is still not finished after a short while. */
export async function requireIndexed({ store, now }: StoreServices, tenant: string): Promise<void> {
  if (await isIndexed(store, tenant)) return;
  if (await runSteps(() => indexPage(store, tenant), now, now() + LIMITS.storeMs / 2)) {
    throw new RequestError(
      "unavailable",
      "Tollgate is still indexing this tenant's credentials after an upgrade. Try again shortly.",
    );
  }
}
