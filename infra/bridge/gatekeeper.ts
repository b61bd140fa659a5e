import { uptime } from "node:os";
import { setImmediate } from "node:timers/promises";
import type { TraceRefusal } from "../../shared/activity/gateway-refusal.ts";
import type { Verify } from "../../shared/api/checks.ts";
import { PUSH } from "../../shared/api/push.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Log } from "../../shared/log.ts";
import type { Clock } from "../../shared/time.ts";
import { type Api, ApiError, type ApiSettings, refusesKey } from "../client/api.ts";
import { createFeedReaders, type FeedReaders, type FeedSettings } from "./feed/feed.ts";
import { createAdmission } from "./leases/admission.ts";
import type { Leases } from "./leases/leases.ts";
import { readerDigest } from "./leases/reader.ts";
import type { SiteSync } from "./leases/site-sync.ts";
import { type StaleAllows, trackStaleAllows } from "./leases/stale-allows.ts";
import { openReporter, type ReportsAs } from "./reporting.ts";
import { createSessions, type Sessions } from "./sessions/sessions.ts";
import { createTopicRights, type TopicRights } from "./sessions/topic-rights.ts";
import { createBatcher } from "./uplink/batcher.ts";
import { CertificateForm } from "./uplink/certificates.ts";
import { type BridgeClock, createBridgeClock } from "./uplink/clock.ts";
import { createRefusalTrace } from "./uplink/refusals.ts";
import type { Reporter } from "./uplink/reporter.ts";
import { Shadows } from "./uplink/shadow.ts";

export interface GatekeeperParts {
  api: Api;
  settings: Pick<ApiSettings, "url" | "key" | "deadlineMs">;
  leaseFolder?: string;
  feed?: FeedSettings;
  servesCap?: boolean;
  /** Set if the listeners serve this tenant and no other. */
  onlyTenant?: string;
  /** Set for a bridge that is to report its activity, under this name. */
  reportsAs?: ReportsAs;
  log: Log;
  onBatch?(size: number): void;
  /** The gateway's clock, and a monotonic one, in place of the machine's. */
  now?: Clock;
  elapsed?: Clock;
  uptime?: Clock;
}

/**
 * Everything between a bridge's listeners and the functions: batching, the feed, leases and
 * sessions. Listeners ask it about checks, and so need only translate their protocols.
 */
export interface Gatekeeper extends FeedReaders {
  verify: Verify;
  /** Logs and reports a refusal, so that it can be traced to its device. */
  refused: TraceRefusal;
  clock: BridgeClock;
  sessions: Sessions;
  topics: TopicRights;
  leases?: Leases;
  /** Present with `leases`. */
  siteSync?: SiteSync;
  /** Present only in a bridge that has leases and serves CAP. */
  staleAllows?: StaleAllows;
  reporter?: Reporter;
  shadows: Shadows;
  /**
   * Starts to follow the feed and, with leases, waits for the first page or its deadline. Returns a
   * function that stops it.
   */
  start(): Promise<() => void>;
}

const HOUSEKEEPING_MS = 200;

export async function createGatekeeper(parts: GatekeeperParts): Promise<Gatekeeper> {
  const { settings, leaseFolder: folder, log, onBatch } = parts;
  const clock = createBridgeClock({
    wall: parts.now ?? (() => Date.now()),
    monotonic: parts.elapsed ?? (() => performance.now()),
    uptime: parts.elapsed ? parts.uptime : () => 1000 * uptime(),
  });
  const { now, elapsed } = clock;
  const { deadlineMs = LIMITS.deadlineMs } = settings;

  const leasing = {
    log,
    aheadMs: 2 * LIMITS.deadlineMs + (parts.feed?.heartbeatMs ?? PUSH.heartbeatMs),
    readerDigest: () => readerDigest(settings),
  };
  const leases =
    folder === undefined
      ? undefined
      : (await import("./leases/leases.ts")).openLeases({ ...leasing, folder, clock });
  if (leases?.site.preload) await leases.loadJudge();
  const readers = createFeedReaders({
    ...parts.feed,
    ...{ api: parts.api, log, now, elapsed, leases },
    onTime: clock.sync,
  });
  const { follower, pacer } = readers;
  const staleAllows =
    leases && parts.servesCap
      ? trackStaleAllows(leases.republishQueue, {
          resumed: leases.storedProgress !== undefined,
          now,
        })
      : undefined;
  // This observer goes first, so that the leases store what it queues together with the page that
  // ends them.
  if (staleAllows) follower.observe(staleAllows);
  if (leases) follower.observe(leases);

  const api: Pick<Api, "call"> = {
    call: (request) =>
      parts.api.call(request).catch((error: unknown) => {
        if (refusesKey(error)) follower.reset("key_refused");
        // The link may be dead, which the next heartbeat would otherwise be the first to show.
        if (!(error instanceof ApiError) && !readers.push.without) pacer.pollSoon();
        throw error;
      }),
  };
  const siteSync =
    leases &&
    (await import("./leases/site-sync.ts")).createSiteSync({
      ...leasing,
      api,
      leases,
      follower,
      pacer,
      elapsed,
    });
  const shadows = new Shadows(log, elapsed);
  const reporter =
    parts.reportsAs &&
    openReporter(parts.reportsAs, { ...readers, api: parts.api, clock, leases, shadows, log });
  const trace = createRefusalTrace(log, reporter);
  const certificateForm = new CertificateForm();
  follower.observe({
    needsFeed: () => false,
    onReset() {},
    onPage({ accepts }) {
      certificateForm.hear(accepts);
      shadows.accepts = accepts ?? shadows.accepts;
    },
  });
  const batching = { api, log, deadlineMs, onBatch, certificateForm };
  const admitting = { follower, pacer, deadlineMs, log, now };
  const admit = createAdmission({
    ...admitting,
    leases,
    reporter,
    ask: createBatcher({ ...batching, basis: leases ? "current" : "any" }),
  });
  const rechecker = (pace: { background: boolean }): Verify =>
    createAdmission({
      ...admitting,
      leases,
      alwaysAsks: true,
      ask: createBatcher({ ...batching, ...pace, basis: "current" }),
    });
  /** An edit of a tenant puts all its sessions in doubt, and its new rules confirm most of them. */
  const leasesFirst =
    (ask: Verify): Verify =>
    async (check) => {
      // Leases answer without waiting, so a whole fleet would otherwise be judged in one turn.
      if (leases) await setImmediate();
      await siteSync?.fetchRules();
      const isCurrent = !follower.lag.lacksFeed && !pacer.mayBeBehind();
      return (isCurrent && leases?.ofSession(check)?.allow()) || ask(check);
    };
  const sessions = createSessions({
    ...{ admit, follower, leases, deadlineMs, log, clock },
    recheck: {
      revoked: rechecker({ background: false }),
      own: rechecker({ background: true }),
      shared: leasesFirst(rechecker({ background: true })),
    },
    onlyTenant: parts.onlyTenant,
  });

  return {
    verify: leases ? (check) => admit(check) : createBatcher(batching),
    refused: trace.refused,
    topics: createTopicRights(sessions, log),
    ...readers,
    ...{ clock, sessions, leases, siteSync, staleAllows, reporter, shadows },
    async start() {
      const stop = new AbortController();
      const first = pacer.nextPoll(AbortSignal.timeout(Math.min(deadlineMs, LIMITS.deadlineMs)));
      void pacer.run(stop.signal);
      const housekeeping = setInterval(() => {
        pacer.tick();
        void siteSync?.turn();
        leases?.save();
        void sessions.sweep();
      }, HOUSEKEEPING_MS);
      // Until the first poll has ended, nobody knows whether the bridge is behind or offline, and
      // each login would have to wait for that.
      if (leases) await first;
      void reporter?.run(stop.signal);
      return () => {
        stop.abort();
        trace.flush();
        clearInterval(housekeeping);
        leases?.close();
      };
    },
  };
}
