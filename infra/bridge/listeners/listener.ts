import type { Log } from "../../../shared/log.ts";
import type { TenantOf } from "../../../shared/protocols/zap.ts";
import type { Api } from "../../client/api.ts";
import type { Gatekeeper } from "../gatekeeper.ts";
import type { Sessions } from "../sessions/sessions.ts";

/**
 * What listeners count for `--metrics`. It is an interface so that they need not load prom-client.
 */
export interface Metrics {
  check(
    protocol: string,
    result: "allow" | "deny" | "unavailable" | "throttled" | "malformed",
    ms?: number,
  ): void;
  batch(size: number): void;
  feedGap(): void;
  feedCaughtUp(): void;
}

/** What the bridge gives each listener: ways to ask about checks, its settings, and its log. */
export interface ListenerContext
  extends Pick<
    Gatekeeper,
    | "verify"
    | "refused"
    | "topics"
    | "clock"
    | "follower"
    | "pacer"
    | "openRevocations"
    | "staleAllows"
    | "shadows"
  > {
  api: Api;
  sessions: Pick<Sessions, "watcher">;
  tenantOf: TenantOf;
  tenantFromDomain: boolean;
  log: Log;
  metrics?: Metrics;
}

/** A server for one protocol. It translates requests into checks, and verdicts into replies. */
export interface Listener {
  protocol: string;
  /** Where peers find it, as a URL. */
  address: string;
  /** Settles once peers can be answered. */
  ready: Promise<void>;
  /** Whether it is connected. Only a listener that can lose its connection has this. */
  isUp?(): boolean;
  /** Stops taking requests, answers those that are pending, and closes. */
  close(): Promise<void>;
}
