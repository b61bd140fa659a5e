import { join } from "node:path";
import { LRUCache } from "lru-cache";
import { selfSchema } from "../../../../shared/api/keys.ts";
import { RequestError } from "../../../../shared/api/problem.ts";
import { digest, sameText } from "../../../../shared/auth/secrets/digests.ts";
import { LIMITS } from "../../../../shared/limits.ts";
import { faultReporter, type Log } from "../../../../shared/log.ts";
import { isReadOnly, type Role } from "../../../../shared/roles.ts";
import { type Clock, within } from "../../../../shared/time.ts";
import { isGeneratedKey } from "../../../../shared/wire/generated-secret.ts";
import { type Api, ApiError, type ApiSettings, connectApi } from "../../../client/api.ts";
import type { Follower } from "../../feed/follower.ts";
import { openStoredMap } from "./stored-map.ts";

export interface Caller {
  id: string;
  role: Role;
  tenants?: string[];
  notAfter?: number;
}

/**
 * Authenticates the callers of the hooks by their API keys. What the functions said of each key is
 * remembered, so that it also works while the uplink is down.
 */
export interface Callers {
  /** Returns nothing for a wrong key, and rejects if it cannot tell. */
  identify(secret: string): Promise<Caller | undefined>;
  close(): Promise<void>;
}

export interface CallerParts {
  api: ApiSettings;
  folder?: string;
  follower: Follower;
  /** The functions' time, by which keys end. */
  now: Clock;
  log: Log;
}

/** A key that has been presented in this run, and so can be asked about. */
interface Presented {
  api: Api;
  storable: boolean;
  caller?: Caller;
  asking?: Promise<void>;
  /** Settles when callers need wait no longer for an answer. It is absent while the key is idle. */
  checked?: Promise<void>;
  /** Whether it has been presented since it was last asked about. */
  isInUse?: boolean;
}

/**
 * The caller that presents the bridge's own key. It lists no tenants, because the functions limit
 * each of its checks to the key's tenants themselves.
 */
const OWN: Caller = { id: "bridge", role: "verify" };
const UNKNOWN_KEY_INTERVAL_MS = 1000;
/** It is enough for a new connection on a slow link, and inside the brokers' own timeouts. */
const KNOWN_KEY_WAIT_MS = 3000;

function couldBeKey(secret: string): boolean {
  const fitForHost = secret.length >= LIMITS.adminKeyMinChars && /^[!-~]{1,1024}$/.test(secret);
  return isGeneratedKey(secret) || fitForHost;
}

export function createCallers({ api: settings, folder, follower, now, log }: CallerParts): Callers {
  const report = faultReporter(log, "key_unchecked");
  const stored = openStoredMap<Caller>(folder && join(folder, "hook-keys"), log);
  const presented = new Map<string, Presented>();
  const wrong = new LRUCache<string, true>({ max: LIMITS.hookUnknownKeys, ttl: LIMITS.wrongKeyMs });
  /** How often each unknown key has been turned away with no lookup. */
  const deferrals = new LRUCache<string, number>({ max: LIMITS.hookUnknownKeys });
  let nextInTurn: { id: string; secret: string; times: number } | undefined;
  let lookups: number = LIMITS.hookKeyBurst;
  let ownKeyRefused = false;

  // The id includes the URL, so that what one deployment said of a key counts for no other.
  const idOf = (secret: string): string => digest(`${settings.url} ${secret}`);
  const ownKey = (): string => (typeof settings.key === "string" ? settings.key : settings.key());

  // The bridge's own key needs no lookups: the feed is read with it, and so shows if it is refused.
  follower.observe({
    needsFeed: () => ownKeyRefused,
    onReset(why) {
      if (why === "key_refused") ownKeyRefused = true;
    },
    onPage() {
      ownKeyRefused = false;
    },
  });

  function forget(id: string): void {
    void presented.get(id)?.api.close();
    presented.delete(id);
    stored.set(id, undefined);
  }

  async function ask(id: string, key: Presented): Promise<void> {
    try {
      const request = {
        method: "GET",
        path: "/v1/whoami",
        repeatable: true,
        byDeadline: true,
      } as const;
      const self = await key.api.call({ ...request, answer: selfSchema });
      if (presented.get(id) !== key) return;
      const notAfter = self.notAfter === undefined ? undefined : Date.parse(self.notAfter);
      const role = isReadOnly(self) ? self.role : "verify";
      const caller: Caller = { id: self.id, role, tenants: self.tenants, notAfter };
      if (JSON.stringify(caller) === JSON.stringify(key.caller)) return;
      key.caller = caller;
      // A bridge of 0.3.0 would take any key in this file for one that may check.
      if (key.storable) stored.set(id, isReadOnly(caller) ? undefined : caller);
      const known = [...presented].filter(([, it]) => it.caller).map(([other]) => other);
      for (const oldest of known.slice(0, -LIMITS.hookKeys)) forget(oldest);
      for (const oldest of [...stored.all.keys()].slice(0, -LIMITS.hookKeys)) forget(oldest);
    } catch (error) {
      if (presented.get(id) !== key) return;
      const refused = error instanceof ApiError && error.code === "bad_key";
      if (refused) wrong.set(id, true);
      else report(error);
      if (refused || !key.caller) forget(id);
    }
  }

  function refresh(id: string, key: Presented): Promise<void> {
    key.asking ??= ask(id, key).finally(() => {
      key.asking = undefined;
    });
    return key.asking;
  }

  /** Asks about a key. One that is known falls back on the last answer, which may be months old. */
  function check(id: string, key: Presented): Promise<void> {
    const asked = refresh(id, key);
    const isOffline = follower.isNeeded && !follower.isUp;
    const waitMs = isOffline ? LIMITS.leaseWaitMs : KNOWN_KEY_WAIT_MS;
    return key.caller ? within(waitMs, "a key", asked).catch(() => {}) : asked;
  }

  function lookUp(id: string, secret: string): Presented {
    deferrals.delete(id);
    const key: Presented = {
      api: connectApi({ ...settings, key: secret }),
      // A root key may have been chosen, and then its digest would be cheap to guess from.
      storable: isGeneratedKey(secret),
      caller: stored.all.get(id),
    };
    presented.set(id, key);
    key.checked = check(id, key);
    return key;
  }

  /**
   * Looks up an unknown key, within a rate limit. Beyond the limit, the key that was presented most
   * often goes next: a real caller retries with the same key, and so gets ahead of a flood.
   */
  function lookUpUnknown(id: string, secret: string): Presented {
    if (lookups > 0) {
      lookups--;
      return lookUp(id, secret);
    }
    const times = (deferrals.get(id) ?? 0) + 1;
    deferrals.set(id, times);
    if (times > (nextInTurn?.times ?? 0)) nextInTurn = { id, secret, times };
    throw new RequestError("unavailable", "Too many unknown keys are waiting to be checked.");
  }

  const timers = [
    setInterval(() => {
      if (!nextInTurn) lookups = Math.min(LIMITS.hookKeyBurst, lookups + 1);
      else if (!presented.has(nextInTurn.id)) lookUp(nextInTurn.id, nextInTurn.secret);
      nextInTurn = undefined;
    }, UNKNOWN_KEY_INTERVAL_MS),
    // Each question is billed, so an idle key is asked about only when it is next presented.
    setInterval(() => {
      for (const [id, key] of presented) {
        if (key.isInUse) void refresh(id, key);
        else key.checked = undefined;
        key.isInUse = false;
      }
    }, LIMITS.apiKeyCacheMs),
  ];

  return {
    async identify(secret) {
      // With its key refused, the bridge hears of no revocation, so it must not answer from memory.
      if (ownKeyRefused)
        throw new RequestError("unavailable", "The functions refuse the bridge's own key.");
      if (sameText(secret, ownKey())) return OWN;
      const id = idOf(secret);
      if (wrong.has(id) || !couldBeKey(secret)) return undefined;
      const key = presented.get(id) ?? (stored.all.has(id) ? lookUp : lookUpUnknown)(id, secret);
      key.isInUse = true;
      key.checked ??= check(id, key);
      await key.checked;
      if (wrong.has(id)) return undefined;
      if (!key.caller)
        throw new RequestError("unavailable", "The functions cannot be asked about a new key.");
      return now() < (key.caller.notAfter ?? Number.POSITIVE_INFINITY) ? key.caller : undefined;
    },
    async close() {
      timers.forEach(clearInterval);
      const open = [...presented.values()];
      presented.clear();
      await Promise.all(open.map(({ api }) => api.close()));
      stored.close();
    },
  };
}
