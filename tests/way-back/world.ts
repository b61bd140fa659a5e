import { once } from "node:events";
import { join } from "node:path";
import { serve } from "@hono/node-server";
import { expect } from "vitest";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { defer, tempFolder } from "../support/cleanup.ts";
import { mqttClient, startMosquitto } from "../support/mosquitto.ts";
import { tollgate } from "../support/tollgate.ts";

/** The functions in this process, with a tenant `default` that keeps hashes, and the command. */
export async function keepingSite() {
  const app = testApp();
  const server = serve({ fetch: (it) => app.app.fetch(it), hostname: "127.0.0.1", port: 0 });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  const env = {
    TOLLGATE_URL: `http://127.0.0.1:${server.address().port}`,
    TOLLGATE_KEY: ADMIN_KEY,
  };
  const cli = (...args) => tollgate(args, { env });
  expect((await cli("tenant", "set", "default", "--keep-hashes", "mosquitto")).code).toBe(0);
  const folder = join(tempFolder(), "new", "files");
  return {
    ...app,
    cli,
    folder,
    group: (name, rules) => app.must("PUT", `/v1/tenants/default/groups/${name}`, { rules }),
    async exportFiles(...flags) {
      const ran = await cli("export", "--format", "mosquitto", folder, "--json", ...flags);
      return { ...ran, ...(ran.stdout && JSON.parse(ran.stdout)) };
    },
  };
}

/** A real Mosquitto on exported files. `connect` gives a client, or nothing if it is refused. */
export async function brokerOn(folder) {
  const broker = await startMosquitto(
    ["password_file", "acl_file"].map((name) => `${name} ${join(folder, name)}`),
  );
  const connect = (login) =>
    mqttClient(broker.port, login).catch((error) => {
      if (!/^Mosquitto refused/.test(error.message)) throw error;
    });
  return { ...broker, connect };
}
