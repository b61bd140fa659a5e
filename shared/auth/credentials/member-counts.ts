// Counts the members of all a tenant's groups in one pass: through the index of facets, or while that
// cannot be trusted, through the credentials. A membership's place is the name of its list in the
// index, and a cursor is the first place that is yet to be counted, then "/" and the last id read.
import { nameOf } from "../../api/credential-name.ts";
import type { MemberCounts } from "../../api/groups.ts";
import { keyOf, type Stored, sift } from "../../store/access.ts";
import { type FacetList, type Membership, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { listsOf } from "../commit/facet-writes.ts";
import { epochsOf } from "../groups/groups.ts";
import { type Candidate, everyone, recordsOf } from "./candidates.ts";
import { doubtsOf, startingWith } from "./facet-index.ts";
import { FACETS } from "./facets.ts";
import { READ_PER_STEP } from "./filter-candidates.ts";

const START = "group:";
/** A request ends once it has met about this many groups, read this many records or seen this many ids. */
const [GROUPS, RECORDS, IDS] = [500, 5000, 100_000];

/** By facet, how many have it, and the id of one of them. */
type Tally = Map<string, { count: number; id: string }>;
type Part = Pick<MemberCounts, "next" | "unreadable">;

function add(tally: Tally, facet: string, ids: string[]): void {
  const [id] = ids;
  if (id) tally.set(facet, { id, count: ids.length + (tally.get(facet)?.count ?? 0) });
}

/** Counts these credentials' memberships whose places are in a range. Returns what is unreadable. */
async function addRecords(
  { store, tenant, tally, from }: Counting,
  candidates: Pick<Candidate, "id" | "to">[],
  until = "~",
): Promise<string[]> {
  const { items, unreadable = [] } = sift(store, await recordsOf(store, tenant, candidates));
  for (const { id, groups } of items.flatMap((it) => it?.record ?? [])) {
    for (const facet of groups.map(FACETS.group))
      if (listsOf(facet, id) >= from && listsOf(facet, id) < until) add(tally, facet, [id]);
  }
  return unreadable;
}

interface Counting {
  store: Store;
  tenant: string;
  tally: Tally;
  from: string;
}

async function byIndex(counting: Counting): Promise<Part | undefined> {
  const { store, tenant, tally, from } = counting;
  const doubts = await doubtsOf(store, tenant);
  const doubted = new Set(doubts?.());
  if (!doubts || doubted.size > RECORDS) return undefined;
  type List = Stored<FacetList> | Unreadable;
  const placeOf = (list: List): string => keyOf(list).name.replace(/\/.*/, "");
  const facetOf = (list: List): string => keyOf(list).name.split("\x01")[0] as string;
  const { found, isAll } = await startingWith(
    store,
    slots.facets(tenant),
    { start: START, after: from },
    (lists) =>
      new Set(lists.map(facetOf)).size > GROUPS ||
      lists.reduce((sum, it) => sum + (ifReadable(it)?.record.ids.length ?? 0), 0) > IDS,
  );
  // The last place may have more lists, so it is left to the next request.
  const until = isAll ? undefined : placeOf(found.at(-1) as List);
  if (until === from || found.some((it) => it instanceof Unreadable)) return undefined;
  for (const list of found as Stored<FacetList>[]) {
    const sure = list.record.ids.filter((id) => !doubted.has(id));
    if (placeOf(list) !== until) add(tally, facetOf(list), sure);
  }
  const unsure = [...doubted].map((id) => ({ id }));
  return { unreadable: await addRecords(counting, unsure, until), next: until && `${until}/` };
}

async function byRecords(counting: Counting, last: string | undefined): Promise<Part> {
  const { store, tenant, tally, from } = counting;
  const unreadable: string[] = [];
  let after = last;
  for (let read = 0; read < RECORDS && tally.size < GROUPS; read += READ_PER_STEP) {
    if (read > 0) await pause(0);
    const { items, next } = await everyone(store, tenant, { after, limit: READ_PER_STEP });
    unreadable.push(...(await addRecords(counting, items)));
    if (next === undefined) return { unreadable };
    after = next;
  }
  return { unreadable, next: `${from}/${after}` };
}

function membershipAt(facet: string): Membership {
  const [, epoch, name = ""] = facet.split(":");
  return { name, epoch: Number(epoch) };
}

export async function countMembers(
  store: Store,
  tenant: string,
  cursor = "",
): Promise<MemberCounts> {
  const [place = "", last] = cursor.replace(".", "\x01").split("/");
  const counting: Counting = { store, tenant, tally: new Map(), from: START + place };
  const { next, unreadable } =
    (!last && (await byIndex(counting))) || (await byRecords(counting, last || undefined));
  const all = [...counting.tally].map(([facet, it]) => ({ ...membershipAt(facet), ...it }));
  const epochs = await epochsOf(store, tenant, [...new Set(all.map(({ name }) => name))]);
  const live = all.filter(({ name, epoch }) => (ifReadable(epochs.get(name)) ?? epoch) === epoch);
  const examples = await recordsOf(store, tenant, live);
  return {
    items: live.map(({ name, count }, at) => {
      const example = ifReadable(examples[at])?.record;
      return { group: name, count, example: example && nameOf(example) };
    }),
    next: next?.slice(START.length).replace("\x01", "."),
    unreadable: unreadable?.length ? unreadable : undefined,
  };
}
