// What fits in one commit. DynamoDB takes 100 writes in a transaction, and a job's own writes share
// them with those that are added on the way to the store. No other file counts either kind.
// Activity is outside this: its commits carry nothing else, and their bytes bound them first.

import { LIMITS } from "../../limits.ts";
import type { Change } from "../../store/access.ts";
import { checkUse, SHARED_COPIES } from "../../store/families.ts";
import { feedsOf, type Store } from "../../store/store.ts";
import { pointerMarks } from "./audit-entries.ts";

/** The heads of the two feeds, and one tenant's change event. */
const FEED_WRITES = 3;
/** The conditions that an API key still exists, and that its tenant does. */
const KEY_CONDITIONS = 2;
/** The commit's entry in the audit trail, and its place in the order. */
const AUDIT_WRITES = 2;
/** One tenant's note for the index of facets. */
const FACET_NOTE = 1;

/**
 * The room that is kept free in every commit, by whom the commit is for. Whatever is to join each
 * of those commits is added here, and every job then packs fewer items.
 */
const RESERVED = {
  caller: FEED_WRITES + FACET_NOTE + KEY_CONDITIONS + AUDIT_WRITES,
  upkeep: FEED_WRITES + FACET_NOTE,
};

/**
 * How many writes one item takes. A job uses these when it must choose the number of items before
 * it can measure them.
 */
export const WRITES = {
  /** The record, its listing entry, its name index entry, and the check of its removal record. */
  newCredential: 4,
  /** What an end date adds to a new credential: an entry in the index of ends and in the queue. */
  endDate: 2,
  /** The credential, its entry in the expiry queue, and its revoked event. */
  expiry: 3,
  /** Up to three index entries, and the condition that the credential is still as it was read. */
  indexing: 4,
  /** The removal of the note, and at worst an event of its own. */
  deferredEvent: 2,
  /** The record of who holds one certificate issuer. */
  issuerClaim: 1,
  /** A record that many checks read, such as a group, with its copies and its pointer in the trail. */
  sharedRecord: 2 + SHARED_COPIES,
  /** The most entries of the index of members that one credential's change writes. */
  memberships: LIMITS.groupsPerCredential,
  /** The condition that a tenant has no such index yet. */
  noMemberIndex: 1,
  /** The conditions of `openTenant`. */
  openTenant: 2,
} as const;

/** The commits of one job. */
export interface Job {
  /** Whom the commits are for. It is "caller" if they go through `commitAs`. */
  by: keyof typeof RESERVED;
  /** The writes in each commit apart from its items, such as a record of the job's progress. */
  fixed?: number;
  /** The job's own bound on a commit's writes, which holds on a store with no limit too. */
  maxWrites?: number;
}

type Limited = Pick<Store, "maxWrites">;

/** Whether the store's commits are small, so that a large job makes many of them. */
export function limitsCommits({ maxWrites }: Limited): boolean {
  return maxWrites !== undefined;
}

/** How many writes of a commit are left for the job's items. */
function roomFor(store: Limited, { by, fixed = 0, maxWrites = Infinity }: Job): number {
  return Math.min(store.maxWrites ?? Infinity, maxWrites) - RESERVED[by] - fixed;
}

type Measurable = Pick<Change<unknown>, "writes" | "events">;

/** `marks` are those of the audit trail's pointers that the commit has so far. It adds to them. */
function sizeOf(job: Job, { writes, events = [] }: Measurable, marks = new Set<string>()): number {
  const known = marks.size;
  if (job.by === "caller") for (const mark of writes.flatMap(pointerMarks)) marks.add(mark);
  const shared = writes.filter(({ op, key }) => op !== "check" && checkUse(key) === "shared");
  return writes.length + shared.length * SHARED_COPIES + events.length + marks.size - known;
}

export function fitsOneCommit(store: Limited, job: Job, change: Measurable): boolean {
  const room = roomFor(store, job);
  return room === Infinity || sizeOf(job, change) <= room;
}

/** Whether the store takes a commit to which only the feeds' heads are still to be added. */
export function isWithinLimit({ maxWrites }: Limited, commit: Required<Measurable>): boolean {
  return (
    maxWrites === undefined ||
    sizeOf({ by: "upkeep" }, commit) + feedsOf(commit.events).length <= maxWrites
  );
}

/** How many items of `each` writes one commit takes, from 1 to `most`. */
export function itemsPerCommit(store: Limited, job: Job, each: number, most = Infinity): number {
  return Math.max(1, Math.min(most, Math.floor(roomFor(store, job) / each)));
}

/**
 * The change to one item. A job that spans tenants must name the tenant, because each tenant in a
 * commit adds a change event, and a note for the index of facets.
 */
export type ItemChange<T> = Change<T> & { tenant?: string };

/**
 * Joins the leading changes into one commit: as many as fit, and at least one. It asks for the next
 * change only once it has taken the last, so a generator can keep track of what went in.
 */
export function fillCommit<T>(
  store: Limited,
  job: Job,
  changes: Iterable<ItemChange<T>>,
): Required<Change<T[]>> {
  const commit: Required<Change<T[]>> = { writes: [], events: [], result: [] };
  const tenants = new Set<string | undefined>();
  const marks = new Set<string>();
  let room = roomFor(store, job);
  for (const change of changes) {
    room -= sizeOf(job, change, marks);
    const forFurtherTenants = (tenants.add(change.tenant).size - 1) * (1 + FACET_NOTE);
    if (room < forFurtherTenants && commit.result.length > 0) break;
    commit.writes.push(...change.writes);
    commit.events.push(...(change.events ?? []));
    commit.result.push(change.result);
  }
  return commit;
}

/** What an item is expected to take, before its change has been worked out. */
export interface Estimate {
  writes: number;
  /** Two items that have one of these in common go in different commits. */
  keys: string[];
  /** The certificate issuer that it claims. All the items of one issuer share that write. */
  issuer?: string;
}

/** Splits items, in order, into runs that are each expected to fit one commit. */
export function splitIntoCommits<T>(
  store: Limited,
  job: Job,
  items: T[],
  estimate: (item: T) => Estimate,
): T[][] {
  const runs: { items: T[]; room: number; keys: Set<string>; issuers: Set<string> }[] = [];
  for (const item of items) {
    const { writes, keys, issuer } = estimate(item);
    const sizeIn = (issuers: Set<string>): number =>
      writes + (issuer === undefined || issuers.has(issuer) ? 0 : WRITES.issuerClaim);
    let run = runs.at(-1);
    if (!run || sizeIn(run.issuers) > run.room || keys.some((key) => run?.keys.has(key))) {
      run = { items: [], room: roomFor(store, job), keys: new Set(), issuers: new Set() };
      runs.push(run);
    }
    run.items.push(item);
    run.room -= sizeIn(run.issuers);
    for (const key of keys) run.keys.add(key);
    if (issuer !== undefined) run.issuers.add(issuer);
  }
  return runs.map((run) => run.items);
}
