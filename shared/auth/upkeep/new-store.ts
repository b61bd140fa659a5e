import { DEFAULT_TENANT } from "../../api/fields.ts";
import { put } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";

/**
 * Marks the migrations as done in a store that has no tenant and no credential, since it holds
 * nothing of an earlier version. A host calls this before its first write. Otherwise a fleet that is
 * imported before the first schedule could not be told from one that awaits its migration.
 */
export async function skipMigrationsIfNew(store: Store): Promise<void> {
  const migrations = [slots.migration, slots.indexMigration];
  if ((await store.get(migrations)).some((begun) => begun)) return;
  const pages = await Promise.all(
    [slots.tenants, slots.credentials(DEFAULT_TENANT)].map(({ partition }) =>
      store.list(partition, { limit: 1 }),
    ),
  );
  if (pages.some((page) => page.length > 0)) return;
  // If this loses to another instance, that one has marked them or is about to finish them.
  await store.commit([
    ...migrations.map((slot) => put(slot, { done: true }, null)),
    put(slots.filing, { position: 0 }, null),
  ]);
}
