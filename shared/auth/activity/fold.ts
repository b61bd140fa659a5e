import { ACTIVITY } from "../../activity/limits.ts";
import { put, read, remove, versionOf } from "../../store/access.ts";
import { decodeRecord } from "../../store/records.ts";
import type { NamedEntry, Store } from "../../store/store.ts";
import { pause } from "../../time.ts";
import type { Services, StoreServices } from "../services.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { toleratingDamage } from "./damage.ts";
import { firstUsesIn, noteFirstUses } from "./first-uses.ts";
import { activitySlots, type LogRecord, type Scope, scopeOfEntry, TREES } from "./records.ts";
import { mergeSummaries } from "./summary.ts";
import { addToTree, type LastSeenMap, unpack } from "./tree.ts";

const { log } = activitySlots;

type Parts = Pick<Services, "store" | "now">;

/** Groups the log's entries by tenant, and stops at as many as one step can fold. */
function byTenant(listed: NamedEntry[]): { scope: Scope; entries: NamedEntry[] }[] {
  const groups: ReturnType<typeof byTenant> = [];
  let chars = 0;
  for (const entry of listed) {
    if (chars >= ACTIVITY.charsPerFold) break;
    chars += entry.value.length;
    const last = groups.at(-1);
    if (last && entry.name.startsWith(activitySlots.logPrefix(last.scope)))
      last.entries.push(entry);
    else groups.push({ scope: scopeOfEntry(entry.name), entries: [entry] });
  }
  return groups;
}

/**
 * Deletes one page of a removed tenant's activity. Returns whether there was anything to delete.
 */
async function clearSome(store: Store, scope: Scope): Promise<boolean> {
  const partition = activitySlots.partitionOf(scope);
  const left = await store.list(partition, { limit: ACTIVITY.entriesPerList });
  if (left.length > 0) await store.commit(left.map(({ name }) => remove({ partition, name })));
  return left.length > 0;
}

/**
 * Merges one tenant's log entries into its trees and summary, or deletes its activity if the tenant
 * has been removed. Returns whether the entries are gone from the log.
 */
async function fold({ store, now }: Parts, scope: Scope, entries: NamedEntry[]): Promise<boolean> {
  // Each entry is removed on the condition of its version. So if several instances fold at once,
  // only one of them adds its counts.
  const writes = entries.map(({ name, version }) => remove(log.at(name), version));

  if ((await tenantIdOf(store, scope.tenant)) === scope.tenantId) {
    const records = entries.map(({ value }) => decodeRecord<LogRecord>(value));
    await noteFirstUses(store, scope.tenant, firstUsesIn(records));
    for (const tree of TREES) {
      const lastSeen: LastSeenMap = new Map();
      for (const record of records) unpack(record[tree] ?? [], lastSeen);
      await addToTree(store, { scope, tree, now: now() }, [...lastSeen]);
    }
    const slot = activitySlots.summary(scope);
    const stored = await read(store, slot);
    const parts = [stored?.record, ...records.map(({ summary }) => summary).reverse()];
    writes.push(put(slot, mergeSummaries(parts, now()), versionOf(stored)));
  } else if (await clearSome(store, scope)) return false;

  return store.commit(writes);
}

/**
 * Compacts the activity log: folds one step's worth of its entries into each tenant's trees and
 * summary, which are bounded in size. Returns whether more may be due.
 */
export async function foldActivity(services: StoreServices): Promise<boolean> {
  const store = toleratingDamage(services.store, ({ partition, name }) =>
    services.log.warn({ event: "activity_damaged", partition, name }),
  );
  const listed = await store.list(log.partition, { limit: ACTIVITY.entriesPerList });
  const counts = await Promise.all(
    byTenant(listed).map(async ({ scope, entries }, turn) => {
      await pause(turn); // SQLite is synchronous, so each tenant gets a turn of its own.
      return (await fold({ store, now: services.now }, scope, entries)) ? entries.length : 0;
    }),
  );
  const folded = counts.reduce((sum, count) => sum + count, 0);
  return folded < listed.length || listed.length === ACTIVITY.entriesPerList;
}
