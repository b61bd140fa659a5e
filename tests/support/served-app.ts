import { join } from "node:path";
import { serve } from "@hono/node-server";
import { ADMIN_KEY } from "./app.ts";
import { defer, tempFolder } from "./cleanup.ts";
import { startProxy } from "./proxy.ts";
import { tollgate } from "./tollgate.ts";

/** A `testApp` for the command to call, behind a proxy that can fail. `out` is a free path. */
export async function servedApp(app, rewrite = (request) => request) {
  const { port } = await new Promise((resolve) => {
    const fetch = (request) => app.app.fetch(rewrite(request));
    const options = { fetch, hostname: "127.0.0.1", overrideGlobalObjects: false };
    const server = serve({ ...options, port: 0 }, resolve);
    defer(() => server.close().closeAllConnections());
  });
  const proxy = await startProxy(`http://127.0.0.1:${port}`);
  const env = { TOLLGATE_URL: proxy.url, TOLLGATE_KEY: ADMIN_KEY };
  const cli = (line, input = "") => tollgate(line.split(" "), { env, input });
  return { app, proxy, env, cli, out: join(tempFolder(), "new.csv") };
}
