import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { createApp, isAdminUrl } from "../../functions/app.ts";
import { problem } from "../../functions/http.ts";
import { ACTIVITY } from "../../shared/activity/limits.ts";
import { activityIsOn } from "../../shared/activity/switch.ts";
import { WRITES_FAILING_HEADER } from "../../shared/api/write-health.ts";
import { createRecorder } from "../../shared/auth/activity/recorder.ts";
import { type HostKey, rootKeys } from "../../shared/auth/operators/host-keys.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { LIMITS } from "../../shared/limits.ts";
import { faultReporter, type Log } from "../../shared/log.ts";
import type { Store } from "../../shared/store/store.ts";
import { pause } from "../../shared/time.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { type Endpoint, formatEndpoint, reachable } from "../client/endpoint.ts";
import { limitConnections, listen } from "../client/sockets.ts";
import { consoleAnswer } from "../console/serve.ts";
import { loadArgon2, nativeHasher } from "../node/hasher.ts";
import {
  announceServer,
  createDataFolder,
  type DataFolder,
  readIfPresent,
  writePrivate,
} from "./data-folder.ts";
import { type Outgoing, openOutgoing } from "./outgoing.ts";
import { openOwnStore } from "./own-store.ts";
import { createNodePush } from "./push.ts";
import { reloading } from "./reloading.ts";
import { endStalledUploads } from "./stalled-uploads.ts";
import { watchWrites } from "./write-health.ts";

export interface ServerSettings {
  folder: DataFolder;
  http: Endpoint;
  /**
   * Returns the admin key. It is called repeatedly, so the key can change while the server runs. If
   * it returns none, the data folder's key is used, which is generated on the first run.
   */
  adminKey: () => string | undefined;
  /** A DynamoDB table to use in place of the folder's SQLite. */
  dynamodbTable?: string;
  extraKeys?: HostKey[];
  isReady?: () => boolean;
}

export interface Server {
  /** The URL of the address that the server is bound to. */
  address: string;
  /** The URL at which this machine reaches the server. */
  url: string;
  serve(request: Request): Promise<Response>;
  /** Whether the store is known to take no writes. */
  writesFail(): boolean;
  close(): Promise<void>;
}

const UPKEEP_MS = 1000;
/** The longest that a request may take to arrive. The largest needs a minute at 128 kbit/s. */
const UPLOAD_MS = 10 * 60_000;

/**
 * Runs the functions on Node: opens the store, serves the API and the console over HTTP, and runs
 * upkeep and activity writes in the background until it is closed.
 */
export async function startServer(settings: ServerSettings, log: Log): Promise<Server> {
  const { folder, dynamodbTable } = settings;
  await loadArgon2();
  createDataFolder(folder);
  const outgoing = openOutgoing();
  // Servers of a table may share a folder, since they only ever replace its small files whole.
  const store = dynamodbTable
    ? (await import("../dynamodb/store.ts")).openDynamoStore(dynamodbTable, {}, outgoing.agents)
    : await openOwnStore(folder, log);
  try {
    const server = await serveStore(store, outgoing, settings, log);
    return { ...server, close: () => server.close().finally(store.close).finally(outgoing.close) };
  } catch (error) {
    store.close();
    throw error;
  }
}

async function serveStore(
  opened: Store,
  { fetch }: Outgoing,
  settings: ServerSettings,
  log: Log,
): Promise<Server> {
  const { folder, http, adminKey, dynamodbTable, extraKeys = [], isReady } = settings;
  const keepsActivity = activityIsOn(process.env.TOLLGATE_ACTIVITY);
  const readKey = (): string | undefined => adminKey() ?? readIfPresent(folder.adminKey);
  if (readKey() === undefined)
    writePrivate(folder.adminKey, `${generateSecret("key")}\n`, { keep: true });
  const keys = reloading(readKey, (setting) => [...rootKeys(setting), ...extraKeys], log);
  const writes = watchWrites(opened, dynamodbTable ? undefined : folder.path, log);
  const push = createNodePush({
    store: writes.store,
    log,
    now: Date.now,
    hostKeys: keys,
    keepsActivity,
  });
  const { store } = push;
  const activity = keepsActivity ? createRecorder({ store, log, now: Date.now }) : undefined;
  const host = {
    store,
    log,
    hasher: nativeHasher(),
    activity,
    push,
    fetch,
    isReady,
    writeFault: writes.refresh,
    writesFail: () => writes.fault() !== undefined,
  };
  const apps = new WeakMap<HostKey[], ReturnType<typeof createApp>>();
  // Admin requests have a pool of their own, so that a flood of checks or Credid queries cannot
  // keep a revocation out.
  const inFlight = { admin: 0, other: 0 };
  async function serve(request: Request): Promise<Response> {
    const pool = isAdminUrl(request.url) ? "admin" : "other";
    if (inFlight[pool] >= LIMITS.requestsInFlight)
      return problem("unavailable", { result: "unavailable" });
    const current = keys();
    const app = apps.get(current) ?? createApp({ ...host, keys: current });
    apps.set(current, app);
    inFlight[pool]++;
    try {
      const response = await app.fetch(request);
      const areFailing = writes.fault() !== undefined;
      if (areFailing) response.headers.set(WRITES_FAILING_HEADER, "1");
      // A bridge that learns of a short fault from this header must hear of its end on the socket.
      push.tellOfWrites(areFailing);
      return response;
    } finally {
      inFlight[pool]--;
    }
  }

  // The keep-alive timeout is longer than the bridge's, so that the bridge is the one to close an
  // idle connection.
  const options = {
    keepAliveTimeout: LIMITS.keepAliveMs + 5000,
    headersTimeout: LIMITS.loginMs,
    requestTimeout: UPLOAD_MS,
    connectionsCheckingInterval: 5000,
  };
  const server = createServer(
    options,
    getRequestListener((request) => consoleAnswer(request) ?? serve(request)),
  );
  push.listen(server, serve);
  endStalledUploads(server, LIMITS.loginMs);
  const reportHttp = faultReporter(log, "http_failed");
  limitConnections(server, LIMITS.connections, reportHttp);
  server.timeout = LIMITS.idleMs;
  const bound = await listen(server, http).catch((cause: unknown) => {
    throw new Error("cannot listen on the --http address", { cause });
  });
  server.on("error", reportHttp);
  const url = `http://${formatEndpoint(reachable(bound))}`;
  let withdraw: () => void;
  try {
    withdraw = announceServer(folder, url);
  } catch (error) {
    server.close().closeAllConnections();
    throw error;
  }

  const stop = new AbortController();
  const report = faultReporter(log, "upkeep_failed");
  const schedule = (async () => {
    while (!stop.signal.aborted) {
      // SQLite is synchronous: a short budget keeps a bulk expiry from holding up checks.
      const more = await upkeep({ store, log, now: Date.now }, UPKEEP_MS / 20).catch(report);
      await pause(more ? 0 : UPKEEP_MS, stop.signal);
    }
  })();
  const watching = (async () => {
    while (!stop.signal.aborted) {
      await Promise.all([writes.refresh(), push.watch()]);
      push.tellOfWrites(writes.fault() !== undefined);
      await pause(UPKEEP_MS, stop.signal);
    }
  })();
  const writing = (async () => {
    while (activity && !stop.signal.aborted) {
      await pause(ACTIVITY.gatherMs, stop.signal);
      await activity.write();
    }
  })();

  return {
    address: `http://${formatEndpoint(bound)}`,
    url,
    serve,
    writesFail: host.writesFail,
    async close() {
      withdraw();
      stop.abort();
      const sweep = setInterval(() => server.closeIdleConnections(), 50);
      const cutOff = setTimeout(() => server.closeAllConnections(), LIMITS.deadlineMs);
      await Promise.all([
        push.close(),
        schedule,
        watching,
        writing,
        new Promise((resolve) => server.close(resolve)),
      ]);
      clearInterval(sweep);
      clearTimeout(cutOff);
      await activity?.write();
    },
  };
}
