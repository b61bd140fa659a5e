import { join } from "node:path";
import { createApp } from "../../functions/app.ts";
import { openSqliteStore } from "../../infra/local/sqlite.ts";
import { nativeHasher } from "../../infra/node/hasher.ts";
import { rootKeys } from "../../shared/auth/operators/host-keys.ts";
import { defer, quickFolder } from "./cleanup.ts";
import { apiClient } from "./client.ts";

export const ADMIN_KEY = "0f3c9a7e5b1d48269c7e0a4f6b8d2135-root";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;

export function memoryLog() {
  const lines = [];
  const at = (level) => (entry) => lines.push(JSON.parse(JSON.stringify({ level, ...entry })));
  return { lines, info: at("info"), warn: at("warn"), error: at("error") };
}

export function tempStore(path = join(quickFolder(), "tollgate.db")) {
  const store = openSqliteStore(path);
  defer(() => store.close());
  return store;
}

/** The functions in this process, on real SQLite, with a clock that the test moves. */
export function testApp({
  store = tempStore(),
  clock = { time: Date.now() },
  hasher = nativeHasher(),
  ...host
} = {}) {
  const log = memoryLog();
  const now = () => clock.time;
  const counts = { get: 0, list: 0, commit: 0, argon2id: 0 };
  const faults = {};
  const watched = (name, work) => {
    return async (...args) => {
      counts[name]++;
      await faults[name]?.(...args);
      return work(...args);
    };
  };
  const app = createApp({
    store: {
      maxWrites: store.maxWrites,
      get: watched("get", store.get),
      list: watched("list", store.list),
      commit: watched("commit", store.commit),
    },
    hasher: { ...hasher, argon2id: watched("argon2id", hasher.argon2id) },
    keys: rootKeys(ADMIN_KEY),
    log,
    now,
    ...host,
  });
  return {
    ...apiClient((path, init) => app.request(path, init), ADMIN_KEY),
    app,
    store,
    clock,
    now,
    log,
    /** Functions that run before the store's or the hasher's call of the same name. */
    faults,
    at: (ms) => new Date(clock.time + ms).toISOString(),
    /** The precise reason of the latest decision. */
    reason: () => log.lines.findLast(({ event }) => event === "check").reason,
    /** The calls to the store and the hasher that `work` causes. */
    async cost(work) {
      for (const name in counts) counts[name] = 0;
      await work();
      return { ...counts };
    },
  };
}

export function failing() {
  throw new Error("injected fault");
}
