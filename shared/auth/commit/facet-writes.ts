// What a commit adds for the index of facets, which filters read. A facet is something that many
// credentials share, such as a kind or a group, and the index holds lists of the ids that have it.
//
// An entry for each credential would double the cost of an import. So a commit that only creates
// credentials writes a list for each facet, and any other writes one note, which upkeep files later.
// Both have names of their own, so no two commits touch the same record.
import { chunks } from "../../chunks.ts";
import { put } from "../../store/access.ts";
import { type FacetNote, slots } from "../../store/records.ts";
import { type FacetChange, type Store, sortable, type Write } from "../../store/store.ts";
import { isWithinLimit } from "./packing.ts";

/** Keeps a list near DynamoDB's read unit of 4 KB. No commit there changes more credentials. */
const IDS_PER_RECORD = 100;
/** Well within DynamoDB's 400 KB. Only changes to dozens of groups each make a longer note. */
const NOTE_CHARS = 200_000;

/** That a credential has a facet, or in a note, that it has gained or lost it. */
export interface Filed {
  facet: string;
  id: string;
}

/** The start of an id, which the ids made in the same 256 ms share. A list holds those of one block. */
export function blockOf(id: string): string {
  return id.slice(0, 11);
}

/** What the names of a facet's lists start with, or given an id, those of its block. */
export function listsOf(facet: string, id?: string): string {
  return `${facet}\x01${id === undefined ? "" : blockOf(id)}`;
}

function idsBy(filed: Filed[], keyOf: (it: Filed) => string): Map<string, string[]> {
  const ids = new Map<string, string[]>();
  for (const it of filed) {
    const key = keyOf(it);
    if (!ids.get(key)?.push(it.id)) ids.set(key, [it.id]);
  }
  return ids;
}

export function newLists(tenant: string, filed: Filed[]): Write[] {
  return [...idsBy(filed, ({ facet, id }) => listsOf(facet, id))].flatMap(([start, all]) =>
    chunks(all, IDS_PER_RECORD).map((ids) =>
      put(slots.facets(tenant).at(`${start}/${crypto.randomUUID()}`), { ids }),
    ),
  );
}

export function noteOf(filed: Filed[]): FacetNote {
  return { changed: Object.fromEntries(idsBy(filed, ({ facet }) => facet)) };
}

export function filedIn({ changed = {} }: FacetNote): Filed[] {
  return Object.entries(changed).flatMap(([facet, ids]) => ids.map((id) => ({ facet, id })));
}

/** Has upkeep build the tenant's index anew. Until then, filters do without it. */
export function rebuildRequest(tenant: string): Write {
  return put(slots.facetNotes.at(`${tenant}/`), {});
}

function filedBy(changes: FacetChange[]): Filed[] {
  return changes.flatMap(({ id, facets = [] }) => facets.map((facet) => ({ facet, id })));
}

function notes(tenant: string, changes: FacetChange[], time: number): Write[] {
  const all = chunks(changes, IDS_PER_RECORD).map((some) => noteOf(filedBy(some)));
  if (all.some((note) => JSON.stringify(note).length > NOTE_CHARS)) return [rebuildRequest(tenant)];
  return all.map((note) =>
    put(slots.facetNotes.at(`${tenant}/${sortable(time)}/${crypto.randomUUID()}`), note),
  );
}

/** A commit's writes, with those that its changes of facets need: one for each tenant, or more if they fit. */
export function withFacetWrites(
  store: Pick<Store, "maxWrites">,
  given: readonly Write[],
  events: string[],
  time: number,
): readonly Write[] {
  const changes = given.flatMap(({ refile }) => refile ?? []);
  if (changes.length === 0) return given;
  const writes = given.map((write) => (write.refile ? { ...write, refile: undefined } : write));
  const tenants = [...new Set(changes.map(({ tenant }) => tenant))];
  for (const tenant of tenants) {
    const own = changes.filter((it) => it.tenant === tenant);
    if (own.some(({ facets }) => !facets)) {
      writes.push(rebuildRequest(tenant));
      continue;
    }
    const onlyCreates = tenants.length === 1 && own.every(({ isNew }) => isNew);
    const lists = onlyCreates && newLists(tenant, filedBy(own));
    const fit = lists && isWithinLimit(store, { writes: [...writes, ...lists], events });
    writes.push(...(fit ? lists : notes(tenant, own, time)));
  }
  return writes;
}
