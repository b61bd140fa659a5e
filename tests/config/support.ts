import { once } from "node:events";
import { serve } from "@hono/node-server";
import { expect } from "vitest";
import { stringify } from "yaml";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { defer, tempFile } from "../support/cleanup.ts";
import { tollgate } from "../support/tollgate.ts";

export const rule = (level, pattern) => ({ level, pattern });

/** A file of these tenants, or of this very text. */
export function fileOf(tenants) {
  const isText = typeof tenants === "string" || tenants instanceof Uint8Array;
  return tempFile(isText ? tenants : stringify({ tenants }), "fleet.yaml");
}

/** The commands, for the functions at a URL. */
export function commandsAt(url, key = ADMIN_KEY) {
  const run = (args, input = "") =>
    tollgate([...args, "--url", url], { env: { TOLLGATE_KEY: key }, input });
  const apply = (tenants, ...flags) => run(["apply", fileOf(tenants), ...flags]);
  async function succeeded(running) {
    const { code, stdout, stderr } = await running;
    expect(code, stderr).toBe(0);
    return stdout;
  }
  return {
    run,
    apply,
    applied: async (...args) => JSON.parse(await succeeded(apply(...args, "--json"))),
    config: (...flags) => succeeded(run(["export", "--format", "config", ...flags])),
  };
}

/** An empty deployment on a port. `beforeWrite` may answer in the place of the functions. */
export async function deployment() {
  const app = testApp();
  const site = { writes: [], beforeWrite: undefined };
  async function fetch(request) {
    if (request.method === "GET") return app.app.fetch(request);
    const answer = await site.beforeWrite?.(site.writes.length);
    if (!answer) site.writes.push(`${request.method} ${new URL(request.url).pathname.slice(12)}`);
    return answer ?? app.app.fetch(request);
  }
  const server = serve({ fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(site, commandsAt(url), {
    app,
    url,
    as: async (role, tenants) => commandsAt(url, await app.newKey(role, tenants)),
    group: (tenant, name, ...rules) =>
      app.must("PUT", `/v1/tenants/${tenant}/groups/${name}`, { rules }),
  });
}
