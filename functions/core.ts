import type { Hono } from "hono";
import { RequestError } from "../shared/api/problem.ts";
import { createChecker } from "../shared/auth/checks/checker.ts";
import { createThrottle } from "../shared/auth/checks/throttle.ts";
import { announcing } from "../shared/auth/commit/change-events.ts";
import type { WriteContext } from "../shared/auth/commit/write-context.ts";
import { logDamage } from "../shared/auth/damage-log.ts";
import type { Poll } from "../shared/auth/feed/polls.ts";
import { createCallers, keyAuthority } from "../shared/auth/operators/callers.ts";
import { type HostKey, signingKeysOf } from "../shared/auth/operators/host-keys.ts";
import { covers, type Principal } from "../shared/auth/operators/principal.ts";
import { createPasswords } from "../shared/auth/secrets/passwords.ts";
import type { Services } from "../shared/auth/services.ts";
import { ACCESS, type Access, isReadOnly } from "../shared/roles.ts";
import type { Store } from "../shared/store/store.ts";
import {
  type Core,
  type Env,
  errorResponse,
  type Route,
  type RouteGuard,
  subApp,
} from "./route.ts";

/** What a host supplies. */
export interface Host
  extends Pick<Services, "store" | "replica" | "activity" | "push" | "hasher" | "log"> {
  keys: HostKey[];
  now?: Services["now"];
  fetch?: Services["fetch"];
  /** Holds /healthz at 503 while the host is starting. */
  isReady?: () => boolean;
  writeFault?: Core["writeFault"];
  writesFail?: Core["writesFail"];
}

function requireScope(principal: Principal, access: Access, tenant: string | undefined): void {
  // A check says for itself that its tenant is out of reach, in the form that its caller needs.
  if (ACCESS[access].forGateways) return;
  if (tenant !== undefined && !covers(principal, tenant)) {
    throw new RequestError("forbidden", "This key does not cover that tenant.");
  }
}

export function createCore(host: Host): Core {
  const { replica, activity, push, hasher, log, now = Date.now } = host;
  const store = announcing(host.store, now);
  logDamage({ store, log, now });
  const signingKeys = signingKeysOf(host.keys);
  const services: Services = {
    store,
    replica,
    activity,
    push,
    log,
    now,
    signingKeys,
    hasher,
    throttle: createThrottle(store, signingKeys[0], now),
    passwords: createPasswords(hasher, now),
    fetch: host.fetch ?? ((url, init) => fetch(url, init)),
  };
  let poll: Poll | undefined;
  return {
    ...services,
    callers: createCallers(services, host.keys),
    hostKeys: () => host.keys,
    checker: createChecker(services),
    writeFault: host.writeFault,
    writesFail: host.writesFail,
    async poll(...request) {
      // Loaded on use, since the feed imports all of upkeep.
      const { createPoll } = await import("../shared/auth/feed/polls.ts");
      poll ??= createPoll({ store, now, log });
      return poll(...request);
    },
  };
}

/** The store as a read or backup key has it. Some reads would otherwise carry a migration on. */
function unwritable(store: Store): Store {
  return {
    ...store,
    async commit() {
      throw new RequestError(
        "unavailable",
        "Tollgate is still finishing an upgrade of its store. Try again shortly.",
      );
    },
  };
}

/** An app that serves these routes from `core`, each to the keys that may use it. */
export function appFor(core: Core, routes: Route[]): Hono<Env> {
  const { callers, log } = core;
  const forReading = { ...core, store: unwritable(core.store) };
  logDamage(forReading);
  const guard: RouteGuard<Core & WriteContext> = {
    callers,
    log,
    enter(principal, access, tenant) {
      requireScope(principal, access, tenant);
      return {
        ...(isReadOnly(principal) ? forReading : core),
        authority: keyAuthority(core, principal),
      };
    },
  };
  return subApp(guard, routes).onError((error, c) => errorResponse(log, error, c));
}
