import { join } from "node:path";
import { createCore } from "../../functions/app.ts";
import { nativeHasher } from "../../infra/node/hasher.ts";
import { rootKeys } from "../../shared/auth/operators/host-keys.ts";
import { checkUse } from "../../shared/store/families.ts";
import { decodeRecord, encodeChange } from "../../shared/store/records.ts";
import { CHANGES, feedOf, keyId } from "../../shared/store/store.ts";
import { ADMIN_KEY, memoryLog, tempStore } from "../support/app.ts";
import { quickFolder } from "../support/cleanup.ts";
import { snapshotOf } from "../support/feed.ts";

// A model's store and its past. A point is a place in the feed of changes, with the time at which
// the feed got there, and the state that checks could read then.

export const recordAt = ({ state }, key) => {
  const entry = state.get(keyId(key));
  return entry && decodeRecord(entry.value);
};

/** The real store, which keeps every point. With `omitted`, the feed leaves out a kind of record. */
export function createHistory(omitted = undefined) {
  let folder = quickFolder();
  const open = () => tempStore(join(folder, "tollgate.db"));
  let real = open();
  /** The points of the store as it is now, by position. A rollback leaves some behind. */
  let line = [{ position: 0, time: 0, state: new Map() }];
  const byEventId = new Map();

  const without = (event) => {
    const record = decodeRecord(event);
    const records = record.records?.filter((name) => !name.startsWith(`${omitted}:`));
    return records ? encodeChange({ ...record, records }) : event;
  };

  async function commit(writes, all = []) {
    if (!(await real.commit(writes, all.map(without)))) return false;
    const state = new Map(line.at(-1).state);
    for (const { op, key, value } of writes.filter((it) => checkUse(it.key))) {
      if (op === "put") state.set(keyId(key), { value, version: crypto.randomUUID() });
      if (op === "delete") state.delete(keyId(key));
    }
    for (const { id, time } of all.filter((it) => feedOf(it) === CHANGES).map(decodeRecord)) {
      line.push({ position: line.length, time });
      byEventId.set(id, line.at(-1));
      line.at(-1).state = state;
    }
    // With no event, the change belongs to the position that the feed is already at.
    line.at(-1).state = state;
    return true;
  }

  const isCurrent = (point) => line[point.position] === point;

  return {
    store: {
      get: (keys) => real.get(keys),
      list: (partition, page) => real.list(partition, page),
      commit,
    },
    latest: () => line.at(-1),
    at: (position) => line[position],
    since: (point) => line.slice(point.position),
    /** Whether the point is still part of the store's past. */
    isCurrent,
    pointOf: ({ position, lastEventId }) => byEventId.get(lastEventId) ?? line[position],
    /** When the store moved on from the point, if it has. */
    leftAt: (point) => (isCurrent(point) ? line[point.position + 1]?.time : point.leftAt),
    /** Takes a backup, and gives a function that rolls the store back to it at a given time. */
    backUp() {
      const [copy, kept, { state }] = [snapshotOf(folder), [...line], line.at(-1)];
      return (time) => {
        for (const point of line) point.leftAt = line[point.position + 1]?.time ?? time;
        [folder, line] = [snapshotOf(copy), [...kept]];
        line.at(-1).state = state;
        real = open();
      };
    },
  };
}

function decide(point, checks, { now, hasher = nativeHasher() }) {
  const head = [keyId(CHANGES.head), { value: `${point.position}` }];
  const state = new Map([...point.state, head]);
  const get = async (keys) => keys.map((it) => state.get(keyId(it)));
  const refuse = () => Promise.reject(new Error("the past cannot change"));
  const host = { store: { get, commit: refuse }, fetch: refuse, log: memoryLog(), now, hasher };
  const { checker } = createCore({ ...host, keys: rootKeys(ADMIN_KEY) });
  return checker.all(checks, { id: "model", role: "verify" }, "current");
}

/** By state, the verdicts that have been given at one time. Most steps change neither. */
const decided = new WeakMap();

/** What the functions say now to these checks, of the store as it was at that point. */
export async function verdictsAt(point, checks, host) {
  if (decided.get(point.state)?.time !== host.now())
    decided.set(point.state, { time: host.now(), verdicts: new Map() });
  const { verdicts } = decided.get(point.state);
  const fresh = checks.filter((it) => !verdicts.has(JSON.stringify(it)));
  for (const [n, verdict] of (fresh.length > 0 ? await decide(point, fresh, host) : []).entries())
    verdicts.set(JSON.stringify(fresh[n]), verdict);
  return checks.map((it) => verdicts.get(JSON.stringify(it)));
}
