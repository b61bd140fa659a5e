// Chooses the index that a filter reads. Without a prefix there are three ways through a tenant, and
// a cursor says which a listing is on:
//   ID            by id, through the facets' lists, or while those cannot be trusted, through all
//   end.TIME.ID   the active credentials by their ends
//   stopped.ID    after those, by id, the others that have an end, which that index lacks
import { CREDENTIAL_TYPES } from "../../kinds/registry/descriptions.ts";
import { keyOf, listEach } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import { type Store, sortable } from "../../store/store.ts";
import { type Candidate, type Candidates, candidateAt, everyone } from "./candidates.ts";
import { findDue } from "./expiry-queue.ts";
import { type Doubts, doubtsOf, stretchOf } from "./facet-index.ts";
import { FACETS } from "./facets.ts";
import type { Filter } from "./filter.ts";
import { isIndexed } from "./index-migration.ts";
import { endSlot } from "./indexes.ts";

const [BY_END, STOPPED] = ["end.", "stopped."];
/** How many records one step reads, and so how many candidates are few enough to read all at once. */
export const READ_PER_STEP = 1000;

/** A credential must have one of these facets. */
type Term = string[];

/** One request's view of the indexes. */
export interface Plan {
  store: Store;
  filter: Filter;
  terms: Term[];
  /** Absent if the facets' lists cannot be trusted. */
  doubts?: Doubts;
  /** Whether a credential that meets the terms passes the filter. */
  termsSuffice: boolean;
  /** The span of the index of ends that holds the filter's active credentials, if it has one. */
  ends?: { from: string; until: string };
}

export async function planFor(store: Store, filter: Filter, isCount: boolean): Promise<Plan> {
  const { tenant, now, status, kind, membership, authority, endsAfter, endsBefore } = filter;
  const asksOfEnds = status === "expired" || (endsAfter ?? endsBefore) !== undefined;
  const isStopped = status === "suspended" || status === "revoked";
  const terms = [
    kind && FACETS.kind(kind),
    membership && FACETS.group(membership),
    authority && FACETS.kind("enrolled"),
    (isStopped || (status === "active" && !asksOfEnds)) && FACETS.status(status),
    isStopped && asksOfEnds && FACETS.stoppedWithEnd,
  ].flatMap((facet) => (facet ? [[facet]] : []));
  if (isCount && terms.length === 0 && !asksOfEnds) terms.push(CREDENTIAL_TYPES.map(FACETS.kind));

  let termsSuffice = isCount && !asksOfEnds && authority === undefined && !filter.oldPassword;
  // One whose expiry has yet to be announced is still in the lists of the active.
  if (termsSuffice && status === "active")
    termsSuffice = (await findDue(store, now, 1)).due.length === 0;
  const doubts = terms.length > 0 || asksOfEnds ? await doubtsOf(store, tenant) : undefined;
  const plan = { store, filter, terms, doubts, termsSuffice };
  if (!asksOfEnds || isStopped || !(await isIndexed(store, tenant))) return plan;
  // That index names every time before 1970 as 0.
  const from = Math.max(0, endsAfter ?? 0, status === "active" ? now + 1 : 0);
  const until = Math.min(
    endsBefore ?? Number.MAX_SAFE_INTEGER,
    status === "expired" ? now + 1 : Infinity,
  );
  return { ...plan, ends: { from: sortable(from), until: sortable(Math.max(1, until)) } };
}

/** What is known of one term's ids, up to `until`. */
interface Known {
  ids: Set<string>;
  doubted: Set<string>;
  until: string;
}

/** Sorts after every id. */
const END = "~";

async function knownOf(
  { store, filter, doubts }: Plan,
  term: Term,
  request: { after: string; wanted: number },
): Promise<Known | undefined> {
  if (!doubts) return undefined;
  const all = await Promise.all(term.map((it) => stretchOf(store, filter.tenant, it, request)));
  if (!all.every((it) => it !== undefined)) return undefined;
  return {
    ids: new Set(all.flatMap(({ ids }) => ids)),
    doubted: new Set(term.flatMap(doubts)),
    until: all.map(({ until = END }) => until).sort()[0] as string,
  };
}

/** The term whose ids reach furthest is the rarest here. It offers them, and the others sift them. */
async function byFacets(
  plan: Plan,
  terms: Term[],
  after: string,
  wanted: number,
): Promise<Candidates | undefined> {
  const known = await Promise.all(terms.map((term) => knownOf(plan, term, { after, wanted })));
  if (known.length === 0 || !known.every((it) => it !== undefined)) return undefined;
  const { ids, doubted, until } = known.reduce((a, b) => (b.until > a.until ? b : a));
  const items = [...ids, ...[...doubted].filter((id) => !ids.has(id))]
    .sort()
    .flatMap((id): Candidate[] => {
      if (id <= after || id >= until) return [];
      const told = known.filter((it) => id < it.until && !it.doubted.has(id));
      if (told.some((it) => !it.ids.has(id))) return [];
      return [{ id, cursor: id, isSure: plan.termsSuffice && told.length === known.length }];
    });
  return { items, next: until === END ? undefined : until };
}

async function byId(plan: Plan, terms: Term[], after: string, wanted: number): Promise<Candidates> {
  return (
    (await byFacets(plan, terms, after, wanted)) ??
    everyone(plan.store, plan.filter.tenant, { after, limit: READ_PER_STEP })
  );
}

async function byEnd(
  { store, filter }: Plan,
  { from, until }: Required<Plan>["ends"],
  cursor: string,
  wanted: number,
): Promise<Candidates> {
  const last = cursor.replace(".", "/");
  const page = await listEach(store, slots.ends(filter.tenant), {
    after: last > from ? last : from,
    limit: Math.min(wanted, READ_PER_STEP),
  });
  const items = page.items.flatMap((entry): Candidate[] => {
    const { name } = keyOf(entry);
    const candidate = candidateAt(entry, BY_END + name.replace("/", "."));
    return name < until ? [{ ...candidate, isPlaceOf: (it) => endSlot(it)?.name === name }] : [];
  });
  if (page.next !== undefined && page.next < until) return { items, next: items.at(-1)?.cursor };
  return { items, next: filter.status === undefined ? STOPPED : undefined };
}

function stoppedAmong({ items, next }: Candidates): Candidates {
  const isPlaceOf: Candidate["isPlaceOf"] = ({ status }) => status !== "active";
  return {
    items: items.map((it) => ({ ...it, cursor: STOPPED + it.cursor, isPlaceOf })),
    next: next && STOPPED + next,
  };
}

function ifFew(found: Candidates | undefined): Candidates | undefined {
  return found && found.next === undefined && found.items.length <= READ_PER_STEP
    ? found
    : undefined;
}

/** About `wanted` candidates after the cursor, for all of the filter but its prefix. */
export async function candidatesAfter(
  plan: Plan,
  after: string | undefined,
  wanted: number,
): Promise<Candidates> {
  const { terms, ends } = plan;
  if (ends && after === undefined)
    return ifFew(await byFacets(plan, terms, "", READ_PER_STEP)) ?? byEnd(plan, ends, "", wanted);
  if (ends && after?.startsWith(BY_END))
    return byEnd(plan, ends, after.slice(BY_END.length), wanted);
  if (after?.startsWith(STOPPED)) {
    const stopped = [...terms, [FACETS.stoppedWithEnd]];
    return stoppedAmong(await byId(plan, stopped, after.slice(STOPPED.length), wanted));
  }
  // Which of several terms is the rarest shows only over a longer stretch.
  return byId(
    plan,
    terms,
    after ?? "",
    terms.length > 1 ? Math.max(wanted, READ_PER_STEP) : wanted,
  );
}

/** All the candidates for the filter but its prefix, if the indexes show that they are few. */
export async function fewCandidates(plan: Plan): Promise<Candidate[] | undefined> {
  if (!plan.doubts) return undefined;
  const first = await candidatesAfter(plan, undefined, READ_PER_STEP);
  const rest = first.next === STOPPED ? await candidatesAfter(plan, STOPPED, READ_PER_STEP) : first;
  return ifFew(rest === first ? first : { ...rest, items: [...first.items, ...rest.items] })?.items;
}
