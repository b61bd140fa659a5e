// Lists and counts the credentials that pass a filter. A request looks through a bounded number of
// candidates, so a page can be short or empty and still have a next one.
import type { CredentialCount } from "../../api/credentials.ts";
import { lacking, type Page, type PageRequest, sift, trimmedToFit } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { withLiveGroups } from "../groups/groups.ts";
import type { StoreServices } from "../services.ts";
import { type Candidate, type Candidates, recordsOf } from "./candidates.ts";
import { type AskedFilter, filterOf, passes } from "./filter.ts";
import {
  candidatesAfter,
  fewCandidates,
  type Plan,
  planFor,
  READ_PER_STEP,
} from "./filter-candidates.ts";
import { requireIndexed } from "./index-migration.ts";
import { byName, inNameOrder } from "./search.ts";

/** Large enough that round trips are a small part of the time to scan a million credentials. */
const STEPS_PER_REQUEST = 5;
/** How many ids a step takes from the facets' lists, when it needs many. */
const IDS_PER_STEP = 20_000;

interface Match {
  credential: CredentialRecord;
  cursor: string;
}

/** The matches that have been read, and how many more an index has vouched for. */
interface Matches extends Page<Match> {
  vouched: number;
}

async function matchesAmong(
  { store, filter }: Plan,
  candidates: Candidate[],
): Promise<Page<Match>> {
  const found = await recordsOf(store, filter.tenant, candidates);
  const matches = await Promise.all(
    candidates.map(async ({ cursor, isPlaceOf }, at) => {
      const credential = ifReadable(found[at])?.record;
      if (!credential || !passes(filter, credential)) return [];
      return !isPlaceOf || (await isPlaceOf(credential)) ? { credential, cursor } : [];
    }),
  );
  return { items: matches.flat(), unreadable: sift(store, found).unreadable };
}

/** The leading candidates, of which no more than `reads` need reading. */
function leading({ items, next }: Candidates, reads: number): Candidates {
  let left = reads;
  const end = items.findIndex(({ isSure }) => !isSure && left-- === 0);
  return end < 0 ? { items, next } : { items: items.slice(0, end), next: items[end - 1]?.cursor };
}

/** Finds `limit` matches or more, or as many as a request has time for. */
async function matching(
  services: StoreServices,
  tenant: string,
  { after, limit, ...asked }: PageRequest & AskedFilter,
): Promise<Matches> {
  const [{ store }, { prefix }] = [services, asked];
  if (prefix !== undefined) await requireIndexed(services, tenant);
  const isCount = limit === Infinity;
  const filter = await filterOf(services, tenant, asked);
  const plan = await planFor(store, filter, isCount && prefix === undefined);
  const found: Matches = { items: [], vouched: 0, next: after };
  function add({ items, unreadable }: Page<Match>, next: string | undefined): Matches {
    found.items.push(...items);
    return Object.assign(found, { next, unreadable: lacking(found.unreadable, unreadable) });
  }

  for (let step = 0; step < STEPS_PER_REQUEST && found.items.length < limit; step++) {
    if (step > 0) await pause(0);
    // The first names have not filled the page. If the rest of the filter leaves few, they are sorted here.
    const few = step === 1 && prefix !== undefined && (await fewCandidates(plan));
    if (few) {
      const { items, unreadable } = await matchesAmong(plan, few);
      const credentials = items.map(({ credential }) => credential);
      return add(
        { items: inNameOrder(credentials, { prefix, after: found.next }), unreadable },
        undefined,
      );
    }
    const wanted = step === 0 ? Math.min(limit, IDS_PER_STEP) : IDS_PER_STEP;
    const reads = Math.min(wanted, READ_PER_STEP);
    const { items, next } = leading(
      await (prefix === undefined
        ? candidatesAfter(plan, found.next, wanted)
        : byName(store, tenant, { prefix, after: found.next, limit: reads })),
      plan.doubts || plan.ends ? reads : Infinity,
    );
    const unsure = items.filter(({ isSure }) => !isSure);
    found.vouched += items.length - unsure.length;
    if (add(await matchesAmong(plan, unsure), next).next === undefined) break;
  }
  return found;
}

export async function listFiltered(
  services: StoreServices,
  tenant: string,
  request: PageRequest & AskedFilter,
): Promise<Page<CredentialRecord>> {
  const { items, next, unreadable } = await matching(services, tenant, request);
  const kept = items.slice(0, request.limit);
  const credentials = await withLiveGroups(
    services.store,
    kept.map(({ credential }) => credential),
  );
  return trimmedToFit(
    {
      items: credentials,
      next: items.length > kept.length ? kept.at(-1)?.cursor : next,
      unreadable,
    },
    (last) => kept[credentials.indexOf(last)]?.cursor ?? "",
  );
}

export async function countFiltered(
  services: StoreServices,
  tenant: string,
  request: { after?: string } & AskedFilter,
): Promise<CredentialCount> {
  // A count needs no order, and every name starts with the empty prefix.
  const all = { ...request, prefix: request.prefix || undefined, limit: Infinity };
  const { items, vouched, ...rest } = await matching(services, tenant, all);
  return { count: items.length + vouched, ...rest };
}
