// Adds the credentials that a tenant had before its index of members was begun. That is the only
// time that preloading looks through a tenant, unless an operator asks for a rebuild.

import type { IndexState } from "../../api/damage.ts";
import { RequestError } from "../../api/problem.ts";
import { LIMITS } from "../../limits.ts";
import {
  type Change,
  examine,
  follow,
  list,
  put,
  read,
  type Stored,
  snapshot,
  transact,
  unchanged,
} from "../../store/access.ts";
import {
  type CredentialRecord,
  encodeChange,
  type IndexingRecord,
  type MemberEntry,
  slots,
} from "../../store/records.ts";
import type { Store, Write } from "../../store/store.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { fillCommit, itemsPerCommit, type Job } from "../commit/packing.ts";
import { runSteps } from "../commit/steps.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { memberSlot } from "../groups/member-index.ts";
import type { StoreServices } from "../services.ts";

const PAGE = 500;
const JOB: Job = { by: "upkeep", fixed: 1 };
/** An entry for one group, and the condition that the credential is still as it was read. */
const USUAL_WRITES = 2;

/** The entries are not announced, since no gateway gets a page until all of them are there. */
function entriesOf(stored: Stored<CredentialRecord>): Change<string> {
  const { slot, record } = stored;
  const puts = record.groups.map((group) => ({
    ...put<MemberEntry>(memberSlot(record.tenant, group, slot), { to: slot }),
    quiet: true,
  }));
  return { writes: puts.length > 0 ? [unchanged(slot, stored), ...puts] : [], result: record.id };
}

/** In a rebuild, only the entries that the index lacks are written, and each is announced as a join. */
async function missingEntries(store: Store, changes: Change<string>[]): Promise<Change<string>[]> {
  const isEntry = ({ op }: Write): boolean => op === "put";
  const entries = changes.flatMap(({ writes }) => writes.filter(isEntry));
  const found = await snapshot(
    store,
    entries.map(({ key }) => key),
  );
  const isThere = ({ key }: Write): boolean =>
    "to" in (ifReadable(examine<MemberEntry>(found, key))?.record ?? {});
  return changes.map(({ writes, result }) => {
    const needed = writes.filter((it) => !isEntry(it) || !isThere(it));
    const announced = needed.map((it) => ({ ...it, quiet: false }));
    return { writes: needed.some(isEntry) ? announced : [], result };
  });
}

/**
 * An event that names no record. A rollback that takes the index away, or part of it, then loses a
 * place in the feed too, and the gateways start over. Otherwise they would hear of no more joins.
 */
function markInFeed(tenant: string, time: number): string {
  return encodeChange({ id: crypto.randomUUID(), time, tenant, records: [], revoked: [] });
}

/** Takes one step, and returns whether there are more. Many instances may run it at once. */
function indexPage({ store, now }: StoreServices, tenant: string): Promise<boolean> {
  const slot = slots.memberIndex(tenant);
  const most = itemsPerCommit(store, JOB, USUAL_WRITES, PAGE);
  return transact(store, async (attempt) => {
    const progress = await read(store, slot);
    // From this commit on, every change keeps the index itself. So it comes before any listing.
    if (!progress) return { writes: [put(slot, { after: "" }, null)], result: true };
    if (progress.record.done) return { writes: [], result: false };
    // Each retry halves the page, since a smaller page is less likely to conflict with a change.
    const request = { after: progress.record.after, limit: Math.ceil(most / 2 ** (attempt - 1)) };
    const pointers = await list(store, slots.credentials(tenant), request);
    const { items, next } = await follow(store, pointers, ({ id }, { name }) => id === name);
    const { isRebuild } = progress.record;
    const all = items.map(entriesOf);
    const changes = isRebuild ? await missingEntries(store, all) : all;
    const { writes, result: ids } = fillCommit(store, JOB, changes);
    const after = ids.length < items.length ? ids.at(-1) : next;
    const reached: IndexingRecord = after === undefined ? { done: true } : { after, isRebuild };
    const events = reached.done ? [markInFeed(tenant, now())] : [];
    const advance = put(slot, reached, progress.version);
    return { writes: [...writes, advance], events, result: !reached.done };
  });
}

/** Begins the tenant's index or carries it on for a short while. Returns whether it is whole. */
export async function indexMembers(services: StoreServices, tenant: string): Promise<boolean> {
  const { now } = services;
  return !(await runSteps(() => indexPage(services, tenant), now, now() + LIMITS.storeMs / 2));
}

/** For a caller that may write nothing, and so cannot carry the index on. */
export async function requireMembersIndexed(store: Store, tenant: string): Promise<void> {
  if ((await read(store, slots.memberIndex(tenant)))?.record.done) return;
  throw new RequestError(
    "conflict",
    "The index of members is not built yet. Ask once with an admin key, which builds it.",
  );
}

/**
 * Carries on a rebuild of the index, which adds the joins that a version with no index has written.
 * With `restart`, it first goes back to the tenant's first credential.
 */
export async function rebuildIndex(
  context: WriteContext,
  tenant: string,
  { restart }: { restart: boolean },
): Promise<IndexState> {
  const slot = slots.memberIndex(tenant);
  const exists = await commitAs(context, tenant, async () => {
    const progress = await read(context.store, slot);
    const anew =
      progress && put<IndexingRecord>(slot, { after: "", isRebuild: true }, progress.version);
    return { writes: restart && anew ? [anew] : [], result: progress !== undefined };
  });
  if (!exists) return "absent";
  return (await indexMembers(context, tenant)) ? "whole" : "partial";
}
