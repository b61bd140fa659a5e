import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { mqttClient } from "../support/mosquitto.ts";
import { run, start } from "../support/processes.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { MAIN, nodeHost, startBridge } from "../support/tollgate.ts";
import { builtHost, PEERS, paho, sanitizedPlugin, startBroker } from "./broker.ts";
import { passwordFile, SHADOW } from "./shadow-site.ts";

describeWithReleased(PEERS, "Mosquitto's plugin and a bridge, one of them of 0.3.0", () => {
  let functions, api, released;

  beforeAll(async () => {
    [functions, released] = [await nodeHost(ADMIN_KEY), releasedMain(RELEASES["0.3.0"])];
    api = httpClient(functions.url, ADMIN_KEY);
    await api.tenant("default", {});
    const rules = [{ pattern: "t", level: "write" }];
    await api.must("PUT", "/v1/tenants/default/groups/writers", { rules });
  });

  async function socketOf(main) {
    const socket = join(tempFolder(), "socket");
    const flags = ["--plugins", socket, "--feed-interval", "100ms"];
    await startBridge(functions.url, await api.newKey("verify"), flags, {}, { main });
    return socket;
  }

  async function admitsRefusesAndKicks(plugin, socket, username) {
    const [{ port, said }, connect] = [await startBroker(plugin, socket), paho()];
    await said(/connected to the bridge/);
    const device = await api.add({ username, groups: ["writers"] });
    expect((await connect(port, { username, password: "wrong" })).connack).toBe(5);
    const client = await connect(port, device);
    expect([await client.subscribe("t"), await client.subscribe("u")]).toEqual([1, 128]);
    await client.publish("t");
    await expect.poll(client.topics).toEqual(["t"]);
    await api.patch(device, { status: "revoked" });
    await expect.poll(client.isClosed).toBe(true);
  }

  test("the released plugin works with this bridge", async () => {
    const file = join(tempFolder(), "released.so");
    const args = [released, "plugin", "build", "mosquitto", "--out", file];
    const built = await run(process.execPath, args, { env: { CFLAGS: "-O0" } });
    expect(built.code, built.stderr).toBe(0);
    await admitsRefusesAndKicks({ file }, await socketOf(MAIN), "old-plugin");
    await expect(startBroker({ file }, "socket", [SHADOW])).rejects.toThrow(
      "plugin_opt_mode is unknown",
    );
  });

  test("in shadow mode, this plugin says that the released bridge is too old, and the files decide", async () => {
    const settings = [SHADOW, `password_file ${await passwordFile(["filed"])}`];
    const broker = await startBroker(await sanitizedPlugin(), await socketOf(released), settings);
    await broker.said(/no bridge for shadow mode .*too old/);
    expect(await (await mqttClient(broker.port, { username: "filed" })).publish("t")).toBe(true);
  });

  test("this plugin works with the released bridge, which passes over an offer to wait", async () => {
    const [plugin, socket] = [await sanitizedPlugin(), await socketOf(released)];
    await admitsRefusesAndKicks(plugin, socket, "old-bridge");

    const { username, password } = await api.add({ username: "offers" });
    const program = await builtHost("mosquitto_waiting_host.c");
    const host = start(program, [plugin.file, socket, "5000"], { env: plugin.env });
    host.stdin.write(`login 0 4 id ${username} ${password}\n`);
    expect(await host.until(() => host.lines()[0])).toEqual({ n: 0, event: "connected as offers" });
  });
});
