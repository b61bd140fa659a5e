/**
 * Where a record lives. Only records that are listed together share a partition: a record that
 * checks look up has one to itself, so that DynamoDB spreads the load.
 */
export interface Key {
  partition: string;
  name: string;
}

export interface Entry {
  /** Opaque, and never reused, not even after the key is deleted and written again. */
  version: string;
  value: string;
}

export interface NamedEntry extends Entry {
  name: string;
}

/**
 * The version that a key must have, or `null` if it must be absent. A "check" write expects only a
 * version that was read.
 */
export type Expectation = string | null;

/** How a write changes a credential's facets. See auth/commit/facet-writes.ts. */
export interface FacetChange {
  tenant: string;
  id: string;
  /** Those that it gains or loses. Absent if nobody knows, since the old record cannot be read. */
  facets?: string[];
  isNew?: boolean;
}

export type Write = (
  | { op: "put"; key: Key; value: string; expect?: Expectation }
  | { op: "delete"; key: Key; expect?: Expectation }
  | { op: "check"; key: Key; expect: Expectation }
) & {
  /** Keeps the write out of the feed of changes, since it can end no allow. Adapters ignore it. */
  quiet?: boolean;
  /** What the feed of changes calls it, in place of its record's name. Adapters ignore it. */
  announcedAs?: string;
  /** Becomes further writes on the way to the store. Adapters ignore it. */
  refile?: FacetChange;
};

export interface Reader {
  /** One answer per key, in order. A key that could not be read throws: it is never "absent". */
  get(keys: readonly Key[]): Promise<(Entry | undefined)[]>;
}

/** All that Tollgate asks of a database. Reads see every commit that has returned. */
export interface Store extends Reader {
  /** How many writes and events one commit can take, if that is limited. */
  readonly maxWrites?: number;

  /**
   * Entries named after `after`, in UTF-8 byte order. Fewer than `limit` means there are no more.
   */
  list(partition: string, page: { after?: string; limit: number }): Promise<NamedEntry[]>;

  /**
   * Applies all of the writes and appends the events to the feed, or does nothing and gives `false`
   * if an expectation fails. No key appears twice. Events are numbered from 1 without a gap: each
   * is put at `feedKey(n)`, and the last number, in decimal, at `FEED_HEAD`. Those that `feedOf`
   * gives to another feed are numbered in that one. Without that, a store works, but gives no
   * leases.
   */
  commit(writes: readonly Write[], events?: readonly string[]): Promise<boolean>;
}

export const FEED = "feed";
export const FEED_HEAD: Key = { partition: "feed-head", name: "" };

export interface Feed {
  partition: "feed" | "changes";
  head: Key;
}

/** An event for each credential whose sessions must end. */
export const REVOCATIONS: Feed = { partition: FEED, head: FEED_HEAD };
/**
 * An event for each commit that checks can see. It is a separate feed, so that the numbers of the
 * revocations have no gaps.
 */
export const CHANGES: Feed = {
  partition: "changes",
  head: { partition: "changes-head", name: "" },
};

export function feedOf(event: string): Feed {
  return event.startsWith('{"feed":"changes"') ? CHANGES : REVOCATIONS;
}

/** The feeds that these events go to. */
export function feedsOf(events: readonly string[]): Feed[] {
  return [...new Set(events.map(feedOf))];
}

/** Pads a number so that names sort as the numbers do. */
export function sortable(number: number): string {
  return String(number).padStart(16, "0");
}

export function feedKey(position: number, { partition }: Feed = REVOCATIONS): Key {
  return { partition, name: sortable(position) };
}

/** The position that a feed's head holds, or `undefined` if the head is damaged. */
export function positionIn(head: Entry | undefined): number | undefined {
  if (!head) return 0;
  return /^\d{1,15}$/.test(head.value) ? Number(head.value) : undefined;
}

/**
 * For adapters: the writes that append `events`, given the head of each of `feedsOf(events)`. It
 * throws for a damaged head, which `soundHead` can work out anew, and upkeep mends.
 */
export function feedWrites(heads: (Entry | undefined)[], events: readonly string[]): Write[] {
  return feedsOf(events).flatMap((feed, n): Write[] => {
    const [head, own] = [heads[n], events.filter((event) => feedOf(event) === feed)];
    const last = positionIn(head);
    if (last === undefined) throw new Error(`the record ${feed.head.partition} is damaged`);
    return [
      {
        op: "put",
        key: feed.head,
        value: String(last + own.length),
        expect: head?.version ?? null,
      },
      ...own.map((value, at): Write => ({ op: "put", key: feedKey(last + at + 1, feed), value })),
    ];
  });
}

/** One string per key. No partition holds a NUL. */
export function keyId(key: Key): string {
  return `${key.partition}\0${key.name}`;
}
