import { createHash } from "node:crypto";
import { copyFileSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { buildSync } from "esbuild";
import { ROOT } from "../../infra/scripts/install.js";
import { tempFolder } from "./cleanup.ts";
import { httpClient, login } from "./client.ts";
import { start } from "./processes.ts";
import { sharedFolder } from "./shared.ts";

/** These find native code beside their own files. */
const UNBUNDLED = ["libsql", "zeromq", "@node-rs/*"];

/** A script cannot await at its top level, so what follows the imports goes into a function. */
function withoutTopLevelAwait(source) {
  const [, imports, rest] = /^(?:#![^\n]*)?(.* from "[^"]+";\n)(.*)$/s.exec(source);
  return `${imports}(async () => {${rest}})();`;
}

function bundle(main, folder) {
  const url = JSON.stringify(pathToFileURL(main).href);
  buildSync({
    stdin: {
      contents: withoutTopLevelAwait(readFileSync(main, "utf8")),
      resolveDir: dirname(main),
      loader: "ts",
    },
    bundle: true,
    platform: "node",
    external: UNBUNDLED,
    supported: { "dynamic-import": false },
    minifyWhitespace: true,
    lineLimit: 200,
    define: { "import.meta.url": url, "import.meta.resolve": "resolveUrl" },
    banner: {
      js: `(function (require, __dirname) { "use strict";
        const resolveUrl = (name) =>
          require("node:url").pathToFileURL(require("node:module").createRequire(${url}).resolve(name)).href;`,
    },
    footer: { js: "})" },
    outfile: join(folder, "bundle.js"),
  });
  copyFileSync(join(import.meta.dirname, "bundle-loader.cjs"), join(folder, "main.cjs"));
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
}

/** Runs a server and a bridge once, for the code that they save when they end. */
async function warmUp(loader) {
  const key = "k".repeat(32);
  const keys = { TOLLGATE_ADMIN_KEY: key, TOLLGATE_KEY: key };
  const env = { HOME: tempFolder(), SAVE_COMPILED_CODE: "1", ...keys };
  const anyPort = (...names) => names.flatMap((name) => [`--${name}`, "127.0.0.1:0"]);
  const listeners = anyPort("zap", "authserver", "credid", "ztn");
  const up = start(process.execPath, [loader, "up", ...anyPort("http"), ...listeners], { env });
  await up.until(() => up.stderr.includes("check password"));
  const [url] = /http:\/\/\S+/.exec(up.stderr);
  const args = [loader, "bridge", "--url", url, ...anyPort("zap", "authserver")];
  const bridge = start(process.execPath, args, { env });
  await bridge.until(() => bridge.stderr.includes("listening"));
  const api = httpClient(url, key);
  const device = await api.add({ username: "pump" });
  await api.verify(login(device));
  await api.patch(device, { status: "revoked" });
  await bridge.stop();
  await up.stop();
}

/**
 * The command at `main`, as one script that is compiled already. Node spends most of a server's start
 * on finding, linking and compiling five hundred modules, and the tests start hundreds of servers.
 */
export async function bundled(main) {
  const name = `command-${createHash("sha256").update(main).digest("hex").slice(0, 12)}`;
  const folder = sharedFolder(name, (draft) => bundle(main, draft));
  const loader = join(folder, "main.cjs");
  if (!existsSync(`${folder}.up`)) await warmUp(loader);
  return loader;
}
