import { digest } from "../../shared/auth/secrets/digests.ts";
import {
  type Entry,
  type Key,
  keyId,
  type NamedEntry,
  type Store,
  type Write,
} from "../../shared/store/store.ts";
import type { Fenced } from "./fences.ts";
import { layoutOf } from "./layout.ts";
import { commitOptimistically } from "./optimistic-commit.ts";

// Write sharding. A DynamoDB partition takes 500 transactional writes a second, so each collection
// that grows with the number of credentials is spread over several partitions, its shards.
//
// Tables from before sharding have items in the collection's own partition, called its base
// partition here. Those items stay there until they are deleted, and this version adds none. If an
// older instance adds one whose key is also in a shard, the base partition's item is the later of
// the two, and wins.

/** Stored tables depend on this number and on `shardOf`: neither can change. */
export const SHARDS = 8;

/** With this many keys or more, it is cheaper to ask first if their base partition is empty. */
const MANY_KEYS = 4;

const isSharded = (key: Key): boolean => layoutOf(key).sharded === true;
const hasBase = (key: Key): boolean => isSharded(key) && !layoutOf(key).shardedFromStart;

function shardOf(name: string): number {
  return Number.parseInt(digest(name).slice(0, 2), 16) % SHARDS;
}

/**
 * The key under which a new item is stored: in a sharded collection, partition `feed` becomes, say,
 * `3+feed`. That cannot collide, since no partition of the store's own starts with a digit.
 */
export function shardedKey(key: Key): Key {
  if (!isSharded(key)) return key;
  return { partition: `${shardOf(key.name)}+${key.partition}`, name: key.name };
}

/**
 * Lists a sharded collection by merging the listings of its base partition and its shards. Each is
 * first asked for little more than its share of `limit`, so few items are read in vain.
 */
async function listMerged(
  table: Store,
  base: string,
  { after = "", limit }: { after?: string; limit: number },
): Promise<NamedEntry[]> {
  const shards = Array.from({ length: SHARDS }, (_, shard) => `${shard}+${base}`);
  const found = new Map<string, { entry: NamedEntry; order: Buffer }>();
  let unfinished = [base, ...shards].map((partition) => ({ partition, after }));
  for (let size = Math.min(limit, Math.ceil((1.25 * limit) / SHARDS) + 4); ; size = limit) {
    const pages = await Promise.all(
      unfinished.map(({ partition, after }) => table.list(partition, { after, limit: size })),
    );
    for (const [at, page] of pages.entries()) {
      for (const entry of page) {
        if (unfinished[at]?.partition === base || !found.has(entry.name))
          found.set(entry.name, { entry, order: Buffer.from(entry.name) });
      }
    }
    const first = [...found.values()].sort((a, b) => a.order.compare(b.order)).slice(0, limit);
    const end = first[limit - 1]?.order;
    unfinished = unfinished.flatMap(({ partition }, at) => {
      const last = pages[at]?.[size - 1]?.name;
      const isDone = last === undefined || (end && end.compare(Buffer.from(last)) <= 0);
      return isDone ? [] : { partition, after: last };
    });
    if (unfinished.length === 0) return first.map(({ entry }) => entry);
  }
}

/** Wraps the table so that its large collections are sharded. Callers use unsharded keys. */
export function sharded({ fence, ...table }: Fenced): Store {
  async function possiblyInBase(keys: readonly Key[]): Promise<Key[]> {
    const counts = new Map<string, number>();
    for (const { partition } of keys) counts.set(partition, (counts.get(partition) ?? 0) + 1);
    await Promise.all(
      [...counts].map(async ([partition, count]) => {
        if (count >= MANY_KEYS && (await table.list(partition, { limit: 1 })).length === 0)
          counts.delete(partition);
      }),
    );
    return keys.filter(({ partition }) => counts.has(partition));
  }

  /** Reads `shardedKeys`, and in the same call looks for `keys` in their base partitions. */
  async function readWithBase(
    shardedKeys: Key[],
    keys: Key[],
  ): Promise<{ inShards: (Entry | undefined)[]; inBase: Map<string, Entry | undefined> }> {
    const baseKeys = await possiblyInBase(keys);
    const entries = await table.get([...shardedKeys, ...baseKeys]);
    return {
      inShards: entries.slice(0, shardedKeys.length),
      inBase: new Map(baseKeys.map((key, at) => [keyId(key), entries[shardedKeys.length + at]])),
    };
  }

  return {
    ...table,

    async get(keys) {
      if (!keys.some(isSharded)) return table.get(keys);
      const { inShards, inBase } = await readWithBase(keys.map(shardedKey), keys.filter(hasBase));
      return keys.map((key, at) => inBase.get(keyId(key)) ?? inShards[at]);
    },

    list: (partition, page) =>
      isSharded({ partition, name: "" })
        ? listMerged(table, partition, page)
        : table.list(partition, page),

    async commit(writes, events) {
      await fence(writes.flatMap(({ op, key }) => (op === "put" ? key : [])));
      // Each write goes to where its item now is. A check for absence needs no look-up, since an
      // item that was read as absent can since have appeared only in a shard.
      const toLocate = writes.filter(
        ({ op, key, expect }) => hasBase(key) && !(op === "check" && expect === null),
      );
      return commitOptimistically(
        async () => {
          const { inBase } = await readWithBase(
            [],
            toLocate.map(({ key }) => key),
          );
          return writes.map(({ key }) => inBase.get(keyId(key)));
        },
        (inBase) => {
          const routed = writes.map((write, at): Write => {
            const entry = inBase[at];
            if (!entry) return { ...write, key: shardedKey(write.key) };
            return write.expect === undefined ? { ...write, expect: entry.version } : write;
          });
          return table.commit(routed, events);
        },
      );
    },
  };
}
