// Upkeep's work on the index of facets: it files the notes that changes leave, and builds a tenant's
// index anew when that cannot be trusted. Every step is conditional on one record, so instances
// take turns, and nothing else changes or removes a list.
import { LIMITS } from "../../limits.ts";
import {
  keyOf,
  listEach,
  put,
  read,
  remove,
  type Stored,
  unchanged,
  versionOf,
} from "../../store/access.ts";
import { findEnd } from "../../store/feed-head.ts";
import { type FacetList, type FacetNote, type FilingRecord, slots } from "../../store/records.ts";
import { CHANGES, type Store, type Write } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { nextTenant } from "../certificate-issuers/migration.ts";
import {
  type Filed,
  filedIn,
  listsOf,
  newLists,
  noteOf,
  rebuildRequest,
} from "../commit/facet-writes.ts";
import { fitsOneCommit, itemsPerCommit, type Job, limitsCommits } from "../commit/packing.ts";
import { giveWayInBulk } from "../commit/priority.ts";
import type { StoreServices } from "../services.ts";
import { everyone, recordsOf } from "./candidates.ts";
import { changesSince, listsAt, NOT_BEGUN, notesOf } from "./facet-index.ts";
import { FACETS, facetsOf } from "./facets.ts";
import { nameSlots } from "./indexes.ts";

/** The fixed write is the record of where filing stands. */
const JOB: Job = { by: "upkeep", fixed: 1 };
const NOTES_PER_STEP = 20;

/** How many credentials a step reads. It takes a few milliseconds on SQLite, where checks wait for it. */
function stepSize(store: Store): number {
  return limitsCommits(store) ? LIMITS.pageDefault : 2 * LIMITS.pageDefault;
}

/** The writes for as many of the leading items as fit a commit, found by halving. */
function fitting<T>(store: Store, items: T[], writesFor: (some: T[]) => Write[]): Write[] {
  for (let count = items.length; ; count = Math.ceil(count / 2)) {
    const writes = writesFor(items.slice(0, count));
    if (count <= 1 || fitsOneCommit(store, JOB, { writes })) return writes;
  }
}

/**
 * Makes the lists agree with the records, for what the notes name. The lists are read first. A
 * credential that changes after that leaves a new note or a new list, so no condition is needed.
 */
async function fileNotes(
  store: Store,
  tenant: string,
  notes: Stored<FacetNote>[],
): Promise<Write[]> {
  const all = notes.flatMap((note) => filedIn(note.record).map((it) => ({ ...it, note })));
  const items = all.slice(0, stepSize(store));
  const starts = [...new Set(items.map(({ facet, id }) => listsOf(facet, id)))];
  const listed = await Promise.all(starts.map((start) => listsAt(store, tenant, start)));
  const credentials = await recordsOf(store, tenant, items);

  return fitting(store, items, (some) => {
    const missing = new Map<string, Filed>();
    const revised = new Map<Stored<FacetList>, string[]>();
    for (const [at, { facet, id }] of some.entries()) {
      const found = credentials[at];
      const lists = listed[starts.indexOf(listsOf(facet, id))] ?? [];
      const holders = lists.filter(({ record }) => record.ids.includes(id));
      if (found instanceof Unreadable) missing.set(id, { facet: FACETS.unknown, id });
      else if (!facetsOf(found?.record).includes(facet)) {
        for (const it of holders)
          revised.set(
            it,
            (revised.get(it) ?? it.record.ids).filter((other) => other !== id),
          );
      } else if (holders.length === 0) missing.set(`${id} ${facet}`, { facet, id });
    }
    const rest = all.slice(some.length);
    const reached = notes.slice(0, rest[0] ? notes.indexOf(rest[0].note) + 1 : undefined);
    return [
      ...newLists(tenant, [...missing.values()]),
      ...[...revised].map(([{ slot }, ids]) =>
        ids.length > 0 ? put(slot, { ids }) : remove(slot),
      ),
      ...reached.map((note) => {
        const left = rest.filter((it) => it.note === note);
        return left.length > 0 ? put(note.slot, noteOf(left)) : remove(note.slot);
      }),
    ];
  });
}

/** One step of a rebuild, which first removes the tenant's lists and then files every credential. */
async function rebuild(store: Store, tenant: string, note: Stored<FacetNote>): Promise<Write[]> {
  const { slot, version, record } = note;
  if (record.after === undefined) {
    const limit = itemsPerCommit(store, { ...JOB, fixed: 2 }, 1, stepSize(store));
    const old = await listEach(store, slots.facets(tenant), { after: record.cleared, limit });
    const reached = old.next === undefined ? { after: "" } : { cleared: old.next };
    return [...old.items.map((it) => remove(keyOf(it))), put(slot, reached, version)];
  }
  const page = await everyone(store, tenant, { after: record.after, limit: stepSize(store) });
  const credentials = await recordsOf(store, tenant, page.items);
  const ids = page.items.map(({ id }) => id);

  return fitting(store, ids, (some) => {
    const [filed, names]: [Filed[], Write[]] = [[], []];
    for (const [at, id] of some.entries()) {
      const found = credentials[at];
      const facets = found instanceof Unreadable ? [FACETS.unknown] : facetsOf(found?.record);
      filed.push(...facets.map((facet) => ({ facet, id })));
      // Earlier versions gave a certificate with two names only its second in the index of names.
      const stored = ifReadable(found);
      const [name, second] = stored ? nameSlots(stored.record) : [];
      if (stored && name && second)
        names.push(unchanged(stored.slot, stored), put(name, { to: stored.slot }));
    }
    const isDone = page.next === undefined && some.length === ids.length;
    const progress = isDone ? remove(slot, version) : put(slot, { after: some.at(-1) }, version);
    return [...newLists(tenant, filed), ...names, progress];
  });
}

/** The tenant whose notes come next after this one's, so that one's backlog holds up no other. */
async function tenantInTurn(store: Store, last: string | undefined): Promise<string | undefined> {
  // "0" is the character after "/".
  const after = last && `${last}0`;
  const [first] = await store.list(slots.facetNotes.partition, { after, limit: 1 });
  if (first) return first.name.split("/", 1)[0];
  return last === undefined ? undefined : tenantInTurn(store, undefined);
}

interface Step {
  writes: Write[];
  reached: FilingRecord;
  isLast?: boolean;
}

async function nextStep(store: Store, from: FilingRecord): Promise<Step | undefined> {
  if (from.tenant !== undefined) {
    const next = await nextTenant(store, from.tenant);
    const tenant = next.done ? undefined : next.tenant;
    return { writes: tenant ? [rebuildRequest(tenant)] : [], reached: { ...from, tenant } };
  }
  const [changes, tenant] = await Promise.all([
    changesSince(store, from.position),
    tenantInTurn(store, from.lastFiled),
  ]);
  if (changes.isForeign)
    return { writes: [], reached: { ...NOT_BEGUN, position: await findEnd(store, CHANGES) } };
  const reached = { position: from.position + changes.count, lastFiled: tenant };
  if (tenant === undefined)
    return changes.count > 0 ? { writes: [], reached, isLast: changes.isAll } : undefined;
  const { notes } = await notesOf(store, tenant, NOTES_PER_STEP);
  const request = notes.find(({ record }) => !record.changed);
  if (request) return { writes: await rebuild(store, tenant, request), reached };
  return { writes: await fileNotes(store, tenant, notes), reached, isLast: notes.length === 0 };
}

/** Runs one step, and returns whether more may be due. */
export async function fileFacets(services: StoreServices): Promise<boolean> {
  const { store } = services;
  const stored = await read(store, slots.filing);
  // The rebuilds that follow cover all that was written until now.
  const from = stored?.record ?? { ...NOT_BEGUN, position: await findEnd(store, CHANGES) };
  const step = await nextStep(store, from);
  if (!step) return false;
  await giveWayInBulk(services);
  await store.commit([...step.writes, put(slots.filing, step.reached, versionOf(stored))]);
  return !step.isLast;
}
