import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { mqttClient, PASSWORD, startMosquitto } from "../support/mosquitto.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import { nodeHost, startBridge, tollgate } from "../support/tollgate.ts";
import { addCases, COMPOSED, DECOMPOSED, expectAsTheApiSays } from "../support/topic-cases.ts";
import { PEERS, paho, sanitizedPlugin, startBroker } from "./broker.ts";

const ACL = `pattern readwrite home/%u/#
pattern readwrite shared/#
pattern deny shared/%u/lock
pattern write tele/%c/#
pattern deny shared/id-%c
`;

describeWith(PEERS, "topics at a Mosquitto with the plugin", () => {
  let host, api, broker, bridge, openBridge;

  beforeAll(async () => {
    const socket = join(tempFolder(), "socket");
    host = await nodeHost(ADMIN_KEY);
    api = httpClient(host.url, ADMIN_KEY);
    await api.tenant("default", {});
    const flags = ["--plugins", socket, "--feed-interval", "100ms"];
    openBridge = () => startBridge(host.url, ADMIN_KEY, flags, {}, { outlivesTest: true });
    bridge = await openBridge();
    broker = await startBroker(await sanitizedPlugin(), socket);
    await broker.said(/connected to the bridge/);
    return () => bridge.stop();
  });

  test("an imported acl_file answers as Mosquitto's own, by spelling and by client id", async () => {
    const [passwords, acl] = [tempFile(""), tempFile(ACL)];
    const spelt = "Mo\u0308we";
    for (const name of [spelt, "meters"])
      await run("mosquitto_passwd", ["-b", passwords, name, PASSWORD]);
    const env = { TOLLGATE_URL: host.url, TOLLGATE_KEY: ADMIN_KEY };
    for (const file of [passwords, acl])
      expect((await tollgate(["import", file, "--no-default-groups"], { env })).code).toBe(0);
    const stock = await startMosquitto([`password_file ${passwords}`, `acl_file ${acl}`]);
    const topics = [
      ...[spelt, spelt.normalize()].map((it) => `home/${it}/x`),
      ...[`shared/${spelt}/door`, `shared/${spelt}/lock`, "shared/id-m1", "shared/id-m2"],
      ...["tele/m1/x", "tele/m2/x", "tele/m 3/x"],
    ];
    async function written({ port }) {
      const all = [];
      const devices = [[spelt, "c"], ...["m1", "m2", "m 3"].map((id) => ["meters", id])];
      for (const [username, clientId] of devices) {
        const client = await mqttClient(port, { username, clientId });
        for (const topic of topics)
          if (await client.publish(topic)) all.push(`${clientId}: ${topic}`);
      }
      return all;
    }
    const byFiles = await written(stock);
    expect(byFiles).toEqual(expect.arrayContaining([`c: home/${spelt}/x`, "m2: tele/m2/x"]));
    expect(await written(broker)).toEqual(byFiles);
  });

  test("are decided as the API says, though devices share a login and its answers are kept", async () => {
    const clients = new Map();
    async function decides(device, level, topic) {
      if (!clients.has(device)) clients.set(device, await mqttClient(broker.port, device));
      const client = clients.get(device);
      return level === "write" ? client.publish(topic) : (await client.subscribe(topic))[3] < 0x80;
    }
    // The plugin accepts a filter with any readable topic, and judges each delivery.
    const exact = ([level, topic]) => level === "write" || !/\+/.test(topic);
    const cases = (await addCases(api)).map((it) => ({
      ...it,
      questions: it.questions.filter(exact),
    }));
    await expectAsTheApiSays(api, cases, decides);
    expect([...clients.keys()].map(({ username }) => username)).toEqual(
      expect.arrayContaining([COMPOSED, DECOMPOSED]),
    );
  });

  test("devices on one login keep their own rights over a restart, and all end with it", async () => {
    const rules = [
      { pattern: "cmd/+{clientid}", level: "read" },
      { pattern: "+publish cmd/#", level: "write" },
    ];
    await api.must("PUT", "/v1/tenants/default/groups/valves", { rules });
    const login = await api.add({ username: "valves", groups: ["valves"] });
    const connect = paho();
    const [one, two, leaver] = await Promise.all(
      ["v1", "v2", "v3"].map((id) => connect(broker.port, login, { id })),
    );
    for (const it of [one, two]) expect(await it.subscribe("cmd/#")).toBe(1);
    await bridge.stop("SIGKILL");
    const before = broker.stderr.length;
    bridge = await openBridge();
    await broker.until(() => /connected to the bridge/.test(broker.stderr.slice(before)));

    for (const topic of ["cmd/v2", "cmd/v1", "cmd/v2"]) await leaver.publish(topic);
    await expect.poll(two.topics).toEqual(["cmd/v2", "cmd/v2"]);
    await expect.poll(one.topics).toEqual(["cmd/v1"]);
    await leaver.cut();
    await api.patch(login, { status: "revoked" });
    await expect.poll(() => [one.isClosed(), two.isClosed()]).toEqual([true, true]);
  });
});
