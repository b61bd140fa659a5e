import { createServer } from "node:http";
import { Registry } from "prom-client";
import {
  behindText,
  isPartlyPreloaded,
  preloadText,
  uplinkFacts,
} from "../../../../shared/activity/uplink-words.ts";
import { selfSchema } from "../../../../shared/api/keys.ts";
import { LIMITS } from "../../../../shared/limits.ts";
import { describeError, faultReporter, type Log } from "../../../../shared/log.ts";
import { isReadOnly, refusalOf } from "../../../../shared/roles.ts";
import { within } from "../../../../shared/time.ts";
import type { Api } from "../../../client/api.ts";
import { type Endpoint, formatEndpoint } from "../../../client/endpoint.ts";
import { limitConnections, listen } from "../../../client/sockets.ts";
import type { FeedReaders } from "../../feed/feed.ts";
import { preloadStats } from "../../leases/site-records.ts";
import { type UplinkParts, watchUplink } from "../../reporting.ts";
import type { Listener, Metrics } from "../listener.ts";
import { addLeaseMetrics, addWriteMetric, createMetrics } from "./metrics.ts";
import { addPreloadMetrics } from "./preload-metrics.ts";
import { addUplinkMetrics } from "./uplink-metrics.ts";

const PROBE_MS = 5000;
const SAMPLE_MS = 30_000;

const lines = (...all: string[]): string => all.map((it) => `${it}\n`).join("");

export interface Monitored extends UplinkParts, Pick<FeedReaders, "feedHealth"> {
  api: Api;
  /** The bridge's listeners. More may be added after the monitor has started. */
  listeners: Listener[];
  /** Set for a bridge that needs the feed only while it has sessions. */
  isQuiet?: boolean;
  writesFail(): boolean;
  log: Log;
}

/** Serves /metrics and /readyz, and /uplink for `doctor`. */
export async function listenMonitor(
  endpoint: Endpoint,
  monitored: Monitored,
): Promise<Listener & { metrics: Metrics }> {
  const { api, listeners, follower, push, feedHealth, clock, leases, writesFail, log } = monitored;
  const uplinkNow = watchUplink(monitored, monitored);
  const registry = new Registry();
  const metrics = createMetrics(registry);
  addWriteMetric(registry, writesFail);
  addUplinkMetrics(registry, uplinkNow, api);
  if (leases) addLeaseMetrics(registry, leases, follower, clock.now);
  if (leases) addPreloadMetrics(registry, () => preloadStats(leases.site));

  // Each probe is a billed request, so callers share its result for a while.
  let probe: { at: number; problem: Promise<string | undefined> } | undefined;
  async function uplinkProblem(): Promise<string | undefined> {
    // A socket that answers its heartbeats shows that the functions run, and take the key.
    if (!push.without) return undefined;
    if (!probe || performance.now() - probe.at > PROBE_MS) {
      const asked = api.call({
        method: "GET",
        path: "/v1/whoami",
        answer: selfSchema,
        repeatable: true,
      });
      const problem = asked.then(
        (self) => (isReadOnly(self) ? `functions: ${refusalOf(self, "verify")}` : undefined),
        (error: unknown) => `functions: ${describeError(error)}`,
      );
      probe = { at: performance.now(), problem };
    }
    if (!leases) return probe.problem;
    // With leases, a silent uplink must not make /readyz time out. If the probe is late, the feed's
    // polls tell a silent uplink from a slow one.
    return within(LIMITS.leaseWaitMs, "the probe", probe.problem).catch(() =>
      follower.isUp ? undefined : "functions: no answer",
    );
  }

  const ofFeeds = (trouble: "stuck" | "passed"): string[] =>
    Object.entries(feedHealth).flatMap(([feed, health]) =>
      health[trouble] ? `feed of ${feed}: ${health[trouble]}` : [],
    );

  async function readiness(): Promise<[status: number, text: string]> {
    const uplink = await uplinkProblem();
    const down = listeners
      .filter((it) => it.isUp?.() === false)
      .map((it) => `${it.protocol}: not connected`);
    // While the functions answer, a feed that they cannot give is no outage for leases to bridge.
    const problems = [...down, ...(uplink ? [uplink] : ofFeeds("stuck"))];
    // A bridge that is behind still answers logins, so it must not be taken out of service.
    const { behind, preload } = uplinkNow();
    const state = behind
      ? `behind the feed by ${behindText(behind)}: logins are asked about`
      : "ready";
    // Nor must one that lacks members, since it asks about them.
    const partly =
      preload && isPartlyPreloaded(preload) ? [`preload: ${preloadText(preload)}`] : [];
    if (problems.length === 0) return [200, lines(state, ...ofFeeds("passed"), ...partly)];
    const usable = uplink && down.length === 0 && leases?.stats().usable;
    return usable
      ? [200, lines(`ready: serving from leases (${usable} usable)`, uplink, ...partly)]
      : [503, lines(...problems)];
  }

  async function answer(url = ""): Promise<[status: number, text: string, type?: string]> {
    const [path, query] = url.split("?");
    if (path === "/metrics") return [200, await registry.metrics()];
    if (path === "/uplink") {
      const state = { ...uplinkNow(), detail: push.without?.detail };
      return [200, `${JSON.stringify(state)}\n`, "application/json"];
    }
    if (path !== "/readyz") return [404, "There are /metrics, /readyz and /uplink.\n"];
    const [status, text] = await readiness();
    const facts = new URLSearchParams(query).has("verbose") ? uplinkFacts(uplinkNow()) : [];
    return [status, text + lines(...facts.filter((it) => !text.includes(it)))];
  }

  const server = createServer({ requestTimeout: LIMITS.loginMs }, (request, response) => {
    answer(request.url).then(
      ([status, text, type = registry.contentType]) =>
        response.writeHead(status, { "content-type": type }).end(text),
      () => response.destroy(),
    );
  });
  limitConnections(server, LIMITS.metricsConnections, faultReporter(log, "metrics_failed"));
  const address = `http://${formatEndpoint(await listen(server, endpoint))}`;
  // The bytes of a day come from samples, which must not depend on anyone's asking.
  const sampling = setInterval(uplinkNow, SAMPLE_MS).unref();
  return {
    protocol: "metrics",
    address,
    ready: Promise.resolve(),
    metrics,
    async close() {
      clearInterval(sampling);
      server.close().closeAllConnections();
    },
  };
}
