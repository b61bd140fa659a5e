import { LIMITS } from "../../limits.ts";
import { keyOf, put, remove, type Stored, toStored } from "../../store/access.ts";
import {
  type CredentialRecord,
  expiryName,
  type Pointer,
  type Slot,
  slots,
} from "../../store/records.ts";
import { type Key, type Store, sortable, type Write } from "../../store/store.ts";
import type { Unreadable } from "../../store/unreadable.ts";
import { earlier } from "../../time.ts";
import { idInIndex } from "./indexes.ts";
import { forgetsAt, graceEndOf } from "./secrets.ts";

// The queue of credentials that are due to expire, or whose rotation's grace is due to end.
//
// An entry is named `window-tenant/time/id`, where a window is five minutes. One tenant's entries
// in one window form a bucket. They share a prefix, so a listing can skip a bucket of any size, and
// one tenant's backlog does not hold up the others.
//
// A store may also hold entries in the legacy form `time/id`. Those sort last in their window, and
// form one bucket together.

/** The length of a window. It must not change, because stored names depend on it. */
const WINDOW_MS = 5 * 60_000;

type Readable = Stored<Pointer<CredentialRecord>>;

export type Queued = Readable | Unreadable;

function windowOf(time: number): number {
  return Math.max(0, time - (time % WINDOW_MS));
}

function parseEntryName(name: string): { window: number; time: number; bucketEnd: string } {
  const first = Number.parseInt(name, 10);
  const window = windowOf(first);
  const [, bucket, time] = /^(\d+-[^/]+)\/(\d+)/.exec(name) ?? [];
  // "0" is the character after "/".
  return bucket
    ? { window, time: Number(time), bucketEnd: `${bucket}0` }
    : { window, time: first, bucketEnd: sortable(window + WINDOW_MS) };
}

/** The name to list after, in order to skip the rest of this entry's bucket. */
export function endOfBucket(entry: Queued): string {
  return parseEntryName(keyOf(entry).name).bucketEnd;
}

/** Whose entry this is, by its name alone. A name of the legacy form has no tenant. */
export function ownerOfEntry(key: Key): { tenant?: string; id: string } {
  return { tenant: /^\d+-([^/]+)\//.exec(key.name)?.[1], id: idInIndex(key) };
}

/** When the credential is next due: at its expiry, the end of its grace, or to forget a hash. */
function dueTime(credential: CredentialRecord | undefined): number | undefined {
  const end = earlier(credential?.expiryPending && credential.notAfter, graceEndOf(credential));
  return earlier(end, forgetsAt(credential));
}

function queueSlot(credential?: CredentialRecord): Readable["slot"] | undefined {
  const time = dueTime(credential);
  if (!credential || time === undefined) return undefined;
  const bucket = credential.queuedByTenant
    ? `${sortable(windowOf(time))}-${credential.tenant}/`
    : "";
  return slots.expiries.at(bucket + expiryName(time, credential.id));
}

/**
 * Returns the credential if this entry belongs to it. Both forms of name are tried, because an
 * older version that moves an end date writes the legacy form and leaves `queuedByTenant` set.
 */
export function queuedAs(
  slot: Key,
  stored: Stored<CredentialRecord> | undefined,
): Stored<CredentialRecord> | undefined {
  if (!stored || queueSlot(stored.record)?.name === slot.name) return stored;
  const record = { ...stored.record, queuedByTenant: undefined };
  return queueSlot(record)?.name === slot.name ? { ...stored, record } : undefined;
}

/**
 * Returns `after` with `queuedByTenant` set to match the name of its queue entry. An entry whose
 * due time has not changed keeps its name.
 */
export function withQueueNaming(
  before: CredentialRecord | undefined,
  after: CredentialRecord,
): CredentialRecord {
  const time = dueTime(after);
  if (time === dueTime(before)) return { ...after, queuedByTenant: before?.queuedByTenant };
  return { ...after, queuedByTenant: time === undefined ? undefined : true };
}

export function queueWrites(
  slot: Slot<CredentialRecord>,
  before: CredentialRecord | undefined,
  after: CredentialRecord | undefined,
  now: number,
): Write[] {
  const [old, wanted, dueAt] = [queueSlot(before), queueSlot(after), dueTime(after)];
  if (old?.name === wanted?.name) return [];
  // Polls look at the queue again after a change event, but a creation may have none. So a new
  // credential that ends soon is noted in `expiryNews`. The schedule notes those that end later.
  const isNews = !before && dueAt !== undefined && dueAt < now + LIMITS.expiresSoonMs;
  return [
    ...(old ? [remove(old)] : []),
    ...(wanted ? [put(wanted, { to: slot })] : []),
    ...(isNews ? [put(slots.expiryNews, { dueAt })] : []),
  ];
}

export interface Due {
  due: Queued[];
  /** If none is due, the earliest time at which one can be. Absent if the queue is empty. */
  dueAt?: number;
}

/**
 * Finds up to `most` due entries after the name `after`. At worst it makes one listing for each
 * bucket of the current window.
 */
export async function findDue(
  store: Store,
  now: number,
  most: number,
  after?: string,
): Promise<Due> {
  let dueAt: number | undefined;
  for (let [from, limit] = [after, most]; ; limit = Math.min(limit * 4, LIMITS.pageDefault)) {
    const page = await store.list(slots.expiries.partition, { after: from, limit });
    const entries = page.map((entry) => ({ ...entry, ...parseEntryName(entry.name) }));
    const due = entries
      .filter(({ time }) => time <= now)
      .slice(0, most)
      .map((entry) => toStored(store, slots.expiries.at(entry.name), entry));
    if (due.length > 0) return { due };
    // For a future window, use its start, since buckets that were not listed may have earlier
    // times.
    for (const { window, time } of entries) dueAt = earlier(dueAt, window > now ? window : time);
    const last = entries[limit - 1];
    if (!last || last.window > now) return { due, dueAt };
    from = last.bucketEnd;
  }
}
