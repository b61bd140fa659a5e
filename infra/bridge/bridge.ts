import { DEFAULT_TENANT } from "../../shared/api/fields.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Log } from "../../shared/log.ts";
import { within } from "../../shared/time.ts";
import { type ApiSettings, connectApi } from "../client/api.ts";
import type { Endpoint } from "../client/endpoint.ts";
import { asDiskFault } from "../node/disk-faults.ts";
import type { FeedSettings } from "./feed/feed.ts";
import { createGatekeeper } from "./gatekeeper.ts";
import type { AuthserverSettings } from "./listeners/authserver/listener.ts";
import type { CapSettings } from "./listeners/cap/listener.ts";
import type { CredidSettings } from "./listeners/credid/listener.ts";
import type { HookSettings } from "./listeners/hooks/listener.ts";
import type { Listener, Metrics } from "./listeners/listener.ts";
import { withMetrics } from "./listeners/with-metrics.ts";
import { withTrace } from "./listeners/with-trace.ts";
import type { ZtnSettings } from "./listeners/ztn/listener.ts";
import { warnIfKeyPreloads } from "./reporting.ts";

export interface BridgeSettings {
  api: ApiSettings;
  tenant: string;
  tenantFromDomain: boolean;
  cap?: CapSettings;
  zap?: Endpoint;
  authserver?: AuthserverSettings;
  credid?: CredidSettings;
  ztn?: ZtnSettings;
  hooks?: HookSettings;
  /** The path of the Unix socket for plugins. */
  plugins?: string;
  metrics?: Endpoint;
  /** The folder in which leases are kept. Without it, there are none. */
  leases?: string;
  feed?: FeedSettings;
  /** The gateway's name in activity. Without one, the bridge reports nothing. */
  gateway?: string;
  /** For functions in this very process, which can be asked at no cost whether their writes fail. */
  writesFail?: () => boolean;
}

export interface Bridge {
  listeners: Listener[];
  close(): Promise<void>;
}

/**
 * Starts a bridge: the process on a gateway that speaks its peers' protocols and asks the functions
 * about each login. It opens the listeners that `settings` names, and loads no code for the others.
 */
export async function startBridge(settings: BridgeSettings, log: Log): Promise<Bridge> {
  if (settings.leases === undefined) return openBridge(settings, log);
  const { ownLeaseFolder } = await import("./leases/folder.ts");
  const release = await ownLeaseFolder(settings.leases, log);
  try {
    const bridge = await openBridge(settings, log);
    return { ...bridge, close: () => bridge.close().finally(release) };
  } catch (error) {
    release();
    throw error;
  }
}

async function openBridge(settings: BridgeSettings, log: Log): Promise<Bridge> {
  const { tenant, tenantFromDomain, cap, zap, authserver, credid, ztn } = settings;
  const { gateway } = settings;
  const home = gateway && tenant !== DEFAULT_TENANT ? tenant : undefined;
  const api = connectApi({ ...settings.api, gateway, home });
  // A bridge with neither leases nor a relay follows the feed only for its sessions. While it has
  // none, the functions know of it only by its checks and refusals.
  const isQuiet = settings.leases === undefined && (cap === undefined || !!cap.requestsOnly);
  const listeners: Listener[] = [];
  // One that never served, such as a second one that could not listen, must not speak for its name.
  let hasAsked = false;
  let stopFollowing: (() => void) | undefined;
  async function close(): Promise<void> {
    await Promise.all(listeners.map((listener) => listener.close()));
    stopFollowing?.();
    const { reporter } = gatekeeper;
    if (reporter)
      await within(LIMITS.sideWriteMs, "a report", reporter.close({ hasAsked })).catch(() => {});
    await api.close();
  }
  async function open(flag: string, start: () => Promise<Listener>): Promise<void> {
    try {
      listeners.push(await start());
    } catch (cause) {
      await close();
      const { code } = cause as NodeJS.ErrnoException;
      // The plugins' socket is a file, so it fails as files do.
      if (flag === "--plugins" && code && code !== "EADDRINUSE")
        throw asDiskFault(cause, settings.plugins ?? "");
      throw new Error(`cannot listen on the ${flag} address`, { cause });
    }
  }

  let metrics: Metrics | undefined;
  const gatekeeper = await createGatekeeper({
    api,
    log,
    settings: settings.api,
    leaseFolder: settings.leases,
    feed: settings.feed,
    servesCap: cap !== undefined,
    onlyTenant: tenantFromDomain ? undefined : tenant,
    reportsAs: gateway ? { name: gateway, tenant, isQuiet } : undefined,
    onBatch(size) {
      hasAsked = true;
      metrics?.batch(size);
    },
  });
  const { metrics: monitored } = settings;
  if (!gatekeeper.leases) warnIfKeyPreloads(gatekeeper.follower, log);
  stopFollowing = await gatekeeper.start();
  if (monitored) {
    await open("--metrics", async () => {
      const { listenMonitor } = await import("./listeners/monitor/listener.ts");
      const { writesFail = api.writesFail } = settings;
      const monitor = await listenMonitor(monitored, {
        ...gatekeeper,
        api,
        listeners,
        log,
        writesFail,
        isQuiet,
      });
      metrics = monitor.metrics;
      return monitor;
    });
  }
  const unmeasured = withTrace({
    ...gatekeeper,
    api,
    log,
    metrics,
    tenantFromDomain,
    tenantOf: (domain) => (tenantFromDomain && domain !== undefined ? domain : tenant),
  });
  const context = metrics ? withMetrics(unmeasured, metrics) : unmeasured;

  if (zap)
    await open("--zap", async () =>
      (await import("./listeners/zap/listener.ts")).listenZap(zap, context),
    );
  if (authserver) {
    await open("--authserver", async () =>
      (await import("./listeners/authserver/listener.ts")).listenAuthserver(authserver, context),
    );
  }
  if (credid) {
    await open("--credid", async () =>
      (await import("./listeners/credid/listener.ts")).listenCredid(credid, context),
    );
  }
  if (ztn)
    await open("--ztn", async () =>
      (await import("./listeners/ztn/listener.ts")).listenZtn(ztn, context),
    );
  const { hooks } = settings;
  if (hooks) {
    await open("--hooks", async () =>
      (await import("./listeners/hooks/listener.ts")).listenHooks(hooks, settings, context),
    );
  }
  const { plugins } = settings;
  if (plugins) {
    await open("--plugins", async () =>
      (await import("./listeners/plugins.ts")).listenPlugins(plugins, context),
    );
  }
  if (cap)
    await open("--nats", async () =>
      (await import("./listeners/cap/listener.ts")).listenCap(cap, context),
    );
  return { listeners, close };
}
