import { isName } from "../../api/fields.ts";
import { LIMITS } from "../../limits.ts";
import { readIfAble } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { idInIndex, nameEntry } from "./indexes.ts";

/** The ids of the first few credentials of any kind that have just this name. */
export async function idsNamed(store: Store, tenant: string, name: string): Promise<string[]> {
  const { partition, name: prefix } = nameEntry(tenant, name, "");
  const [user, entries] = await Promise.all([
    // An older tenant's index may lack it yet.
    isName(name) ? readIfAble(store, slots.user(tenant, name)) : undefined,
    store.list(partition, { after: prefix, limit: LIMITS.auditNamesakes }),
  ]);
  const indexed = entries.flatMap(({ name }) =>
    name.startsWith(prefix) ? idInIndex({ partition, name }) : [],
  );
  return [...new Set([ifReadable(user)?.record.id ?? [], indexed].flat())];
}
