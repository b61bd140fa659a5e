import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { ROOT } from "../../infra/scripts/install.js";
import { OFFLINE } from "../../infra/scripts/peers.js";
import { defer, tempFolder } from "./cleanup.ts";
import { freePort } from "./processes.ts";
import { sharedFolder } from "./shared.ts";

const BUNDLE = join(ROOT, ".build", "worker");

let configured;

/** What wrangler makes of wrangler.toml. It is too large a library to keep in every test worker. */
function workerOptionsOf(environment) {
  if (!configured) {
    const script = join(import.meta.dirname, "wrangler-options.js");
    const env = { ...process.env, ...OFFLINE };
    const folder = sharedFolder("wrangler-options", (cwd) =>
      execFileSync(process.execPath, [script, join(ROOT, "wrangler.toml")], { cwd, env }),
    );
    configured = readFileSync(join(folder, "options.json"), "utf8");
  }
  return JSON.parse(configured)[environment];
}

/** A Tail Worker, which is handed what Workers Logs would keep of each invocation. */
const TAIL = `
  const seen = [];
  export default {
    tail: (traces) => void seen.push(...traces.map(({ logs }) => logs.map((it) => it.message[0]))),
    fetch: () => Response.json(seen),
  };`;

/**
 * The bundle that wrangler would deploy, on real workerd, with the bindings of wrangler.toml.
 * `around` is the source of a module that imports ./worker.js, and is run in its place.
 * `storage` is the folder in which workerd keeps the Durable Object and KV.
 */
export async function workerdHost(
  adminKey,
  {
    kv = false,
    settings = {},
    bundle = BUNDLE,
    around = undefined,
    tail = false,
    storage = tempFolder(),
  } = {},
) {
  const port = await freePort();
  const wasm = readdirSync(bundle).filter((name) => name.endsWith(".wasm"));
  let output = "";
  const host = {
    url: `http://127.0.0.1:${port}`,
    lags: kv,
    miniflare: undefined,
    async start(mode = { kv }) {
      const workerOptions = workerOptionsOf(mode.kv ? "kv" : "plain");
      const { compatibilityDate, compatibilityFlags, durableObjects, kvNamespaces } = workerOptions;
      const worker = {
        name: "tollgate",
        compatibilityDate,
        compatibilityFlags,
        durableObjects,
        kvNamespaces,
        modulesRoot: bundle,
        modules: [
          ...(around
            ? [{ type: "ESModule", path: join(bundle, "around.js"), contents: around }]
            : []),
          { type: "ESModule", path: join(bundle, "worker.js") },
          ...wasm.map((name) => ({ type: "CompiledWasm", path: join(bundle, name) })),
        ],
        bindings: {
          ...(adminKey && { TOLLGATE_ADMIN_KEY: adminKey }),
          TOLLGATE_KV_LAG_SECONDS: "1",
          ...settings,
          ...mode.settings,
        },
        tails: tail ? ["tail"] : [],
      };
      host.miniflare = new Miniflare(
        convertV4MiniflareOptions({
          host: "127.0.0.1",
          port,
          cf: false,
          resourcePersistencePath: storage,
          handleStructuredLogs({ message }) {
            output += `${message}\n`;
          },
          workers: [
            worker,
            ...(tail ? [{ name: "tail", compatibilityDate, modules: true, script: TAIL }] : []),
          ],
        }),
      );
      await host.miniflare.ready;
    },
    async stop() {
      await host.miniflare?.dispose();
      host.miniflare = undefined;
    },
    /** With `tail`: the lines that were kept of each invocation. */
    invocations: async () =>
      (await (await host.miniflare.getWorker("tail")).fetch(host.url)).json(),
    output: () => output,
    schedule: async () => (await host.miniflare.getWorker()).scheduled({ cron: "* * * * *" }),
  };
  defer(host.stop);
  await host.start();
  return host;
}
