// Which tenants a scrape is about.
import { DEFAULT_TENANT } from "../../api/fields.ts";
import type { TenantRange } from "../../api/metrics.ts";
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import { examine, keyOf, listEach, type Stored, sift, snapshot } from "../../store/access.ts";
import { slots, type TenantRecord } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import type { Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { covers, type Principal } from "../operators/principal.ts";
import { SCRAPE } from "./limits.ts";

export interface ScrapedTenant {
  name: string;
  /** The name of its record, if that cannot be read. */
  unreadable?: string[];
}

/**
 * The key's tenants in this range, by name, and one more than a scrape takes if there are that many.
 * Their records can be large, so they are read a few at a time and not kept.
 */
export async function tenantsToScrape(
  store: Store,
  principal: Principal,
  { after = "", through }: TenantRange,
): Promise<ScrapedTenant[]> {
  const isInRange = (name: string): boolean => name > after && name <= (through ?? name);
  const tenants = new Map<string, ScrapedTenant>();
  if (covers(principal, DEFAULT_TENANT)) tenants.set(DEFAULT_TENANT, { name: DEFAULT_TENANT });
  function take(records: (Stored<TenantRecord> | Unreadable)[]): Promise<void> {
    for (const it of records) {
      const { name } = keyOf(it);
      tenants.set(name, { name, unreadable: sift(store, [it]).unreadable });
    }
    return pause(0);
  }

  const limit = LIMITS.largeRecordsPerRead;
  if (principal.tenants) {
    for (const keys of chunks(principal.tenants.filter(isInRange).map(slots.tenants.at), limit)) {
      const found = await snapshot(store, keys);
      await take(keys.flatMap((key) => examine(found, key) ?? []));
    }
  } else {
    for (let from = after, listed = 0; listed <= SCRAPE.tenants; listed += limit) {
      const { items, next } = await listEach(store, slots.tenants, { after: from, limit });
      await take(items);
      if (next === undefined || !isInRange(next)) break;
      from = next;
    }
  }
  return [...tenants.values()]
    .filter(({ name }) => isInRange(name))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .slice(0, SCRAPE.tenants + 1);
}
