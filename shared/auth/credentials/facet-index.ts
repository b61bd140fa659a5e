// Reads the index of facets: its lists, and what says how far they can be trusted.
import { keyOf, type Stored, snapshot, toStored } from "../../store/access.ts";
import {
  type Collection,
  type FacetList,
  type FacetNote,
  type FilingRecord,
  isFiledChange,
  slots,
} from "../../store/records.ts";
import { CHANGES, type Store, sortable } from "../../store/store.ts";
import { ifReadable, passOver, Unreadable } from "../../store/unreadable.ts";
import { blockOf, filedIn, listsOf } from "../commit/facet-writes.ts";
import { FACETS } from "./facets.ts";

/** The most notes, and the most change events, that one request or step reads. */
const BACKLOG = 200;
/** The most credentials of unknown facets that a request looks at. */
const UNKNOWN = 1000;
/** The sizes of successive listings. They start small, since each reads past the end of what is wanted. */
const LISTINGS = [4, 16, 64, 256, 500, 500, 500, 500, 500, 500];

/** The records whose names have this start, in ever larger listings until `isEnough`. */
export async function startingWith<T>(
  store: Store,
  from: Collection<T>,
  { start, after = start }: { start: string; after?: string },
  isEnough: (found: (Stored<T> | Unreadable)[]) => boolean = () => false,
): Promise<{ found: (Stored<T> | Unreadable)[]; isAll: boolean }> {
  const found: (Stored<T> | Unreadable)[] = [];
  for (const limit of LISTINGS) {
    const last = found.at(-1);
    const page = await store.list(from.partition, {
      after: last ? keyOf(last).name : after,
      limit,
    });
    const own = page.filter(({ name }) => name.startsWith(start));
    found.push(...own.map((entry) => toStored(store, from.at(entry.name), entry)));
    if (own.length < limit) return { found, isAll: true };
    if (isEnough(found)) break;
  }
  return { found, isAll: false };
}

/** The lists of one facet and block that can be read. */
export async function listsAt(
  store: Store,
  tenant: string,
  start: string,
): Promise<Stored<FacetList>[]> {
  const { found } = await startingWith(store, slots.facets(tenant), { start });
  return found.flatMap((it) => ifReadable(it) ?? []);
}

/** Ids from some point on. With `until`, they are all of those before it, and more may follow. */
export interface Stretch {
  ids: string[];
  until?: string;
}

/** About `wanted` of a facet's ids after `after`, in whole blocks. It gives none if the lists cannot tell. */
export async function stretchOf(
  store: Store,
  tenant: string,
  facet: string,
  { after, wanted }: { after: string; wanted: number },
): Promise<Stretch | undefined> {
  const start = listsOf(facet);
  const blockAt = (it: Stored<FacetList> | Unreadable | undefined): string =>
    it ? blockOf(keyOf(it).name.slice(start.length)) : "";
  const idsIn = (lists: (Stored<FacetList> | Unreadable)[]): string[] =>
    lists.flatMap((it) => ifReadable(it)?.record.ids ?? []).filter((id) => id > after);
  const { found, isAll } = await startingWith(
    store,
    slots.facets(tenant),
    { start, after: listsOf(facet, after) },
    (lists) => blockAt(lists[0]) !== blockAt(lists.at(-1)) && idsIn(lists).length >= wanted,
  );
  const damaged = found.filter((it) => it instanceof Unreadable);
  for (const it of damaged) passOver(store, it);
  const until = isAll ? undefined : blockAt(found.at(-1));
  if (damaged.length > 0 || (until !== undefined && until <= after)) return undefined;
  return { ids: idsIn(found).filter((id) => until === undefined || id < until), until };
}

/** Where filing stands in a store that it has never run on. No tenant has the empty name. */
export const NOT_BEGUN: FilingRecord = { position: 0, tenant: "" };

/**
 * Reads on in the feed of changes. `isForeign` says that something else than this version may have
 * written since `position`, such as an older instance, which keeps no index of facets.
 */
export async function changesSince(
  store: Store,
  position: number,
): Promise<{ count: number; isAll: boolean; isForeign: boolean }> {
  const events = await store.list(CHANGES.partition, { after: sortable(position), limit: BACKLOG });
  // Read second, so that it covers any event that was dropped before the listing.
  const floor = (await snapshot(store, [slots.floorOf(CHANGES)]))(slots.floorOf(CHANGES));
  const isForeign =
    (floor?.record.position ?? 0) > position || !events.every(({ value }) => isFiledChange(value));
  return { count: events.length, isAll: events.length < BACKLOG, isForeign };
}

/** The first of a tenant's notes. */
export async function notesOf(
  store: Store,
  tenant: string,
  most = BACKLOG,
): Promise<{ notes: Stored<FacetNote>[]; isAll: boolean }> {
  // "." is the character before "/".
  const where = { start: `${tenant}/`, after: `${tenant}.\x7f` };
  const { found, isAll } = await startingWith(
    store,
    slots.facetNotes,
    where,
    (it) => it.length >= most,
  );
  const notes = found.flatMap((it) => ifReadable(it) ?? []);
  return { notes, isAll: isAll && notes.length === found.length };
}

/**
 * The ids that a facet's lists may wrongly hold or lack. For all others, the lists are exact.
 * With no facet, those of every facet.
 */
export type Doubts = (facet?: string) => string[];

/**
 * What is in doubt in a tenant's index, or `undefined` if too much is. Ask before reading the lists:
 * upkeep removes a note only as it corrects them, so each change is then seen in one or the other.
 */
export async function doubtsOf(store: Store, tenant: string): Promise<Doubts | undefined> {
  const filing = (await snapshot(store, [slots.filing]))(slots.filing)?.record ?? NOT_BEGUN;
  if (filing.tenant !== undefined) return undefined;
  const [changes, { notes, isAll }] = await Promise.all([
    changesSince(store, filing.position),
    notesOf(store, tenant),
  ]);
  if (changes.isForeign || !changes.isAll || !isAll) return undefined;
  if (notes.some(({ record }) => !record.changed)) return undefined;
  const unknown = await stretchOf(store, tenant, FACETS.unknown, { after: "", wanted: UNKNOWN });
  if (!unknown || unknown.until !== undefined) return undefined;
  const noted = notes.flatMap(({ record }) => filedIn(record));
  return (facet) => [
    ...unknown.ids,
    ...noted.flatMap((it) => (it.facet === (facet ?? it.facet) ? it.id : [])),
  ];
}
