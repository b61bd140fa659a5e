import { keyOf, list, listEach, sift } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import { type Store, sortable } from "../../store/store.ts";
import { earlier } from "../../time.ts";
import { type Sample, seconds } from "./exposition.ts";
import type { Findings } from "./findings.ts";
import { SCRAPE } from "./limits.ts";

const DAY = 86_400_000;
const WITHIN = { "1d": DAY, "7d": 7 * DAY, "30d": 30 * DAY };

/** Counts the credentials that end soon. The names in the index of ends have the times. */
export async function credentialGauges(
  found: Findings,
  store: Store,
  tenant: string,
  now: number,
): Promise<void> {
  const request = { after: sortable(now + 1), limit: SCRAPE.endingCredentials };
  const { items, next } = await listEach(store, slots.ends(tenant), request);
  found.damaged("credentials", sift(store, items).unreadable);
  const left = items.map((it) => Number.parseInt(keyOf(it).name, 10) - now);
  for (const [within, ms] of Object.entries(WITHIN)) {
    const count = left.filter((it) => it <= ms).length;
    if (next !== undefined && count === left.length) found.gap("credentials", "capped");
    found.add("credentials_ending", { within }, count);
  }
}

/** The samples of each authority. Those with the nearest date come first. */
export async function authorityGauges(
  found: Findings,
  store: Store,
  tenant: string,
): Promise<Sample[][]> {
  const page = await list(store, slots.authorities(tenant), { limit: SCRAPE.authorities });
  found.damaged("authorities", page.unreadable);
  if (page.next !== undefined) found.gap("authorities", "capped");
  return page.items
    .map(({ slot, record: { certificates } }) => {
      const end = Math.min(...certificates.map(({ notAfter }) => notAfter));
      const due = certificates.map(({ crl }) => crl?.nextUpdate).reduce(earlier, undefined);
      return { authority: slot.name, end, due, first: Math.min(end, due ?? end) };
    })
    .sort((a, b) => a.first - b.first)
    .map(({ authority, end, due }) => [
      ...found.sample("authority_end_timestamp_seconds", { authority }, seconds(end)),
      ...found.sample("crl_next_update_timestamp_seconds", { authority }, seconds(due)),
    ]);
}
