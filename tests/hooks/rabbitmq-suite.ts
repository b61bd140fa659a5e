import { globSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { PEER_PATH } from "../../infra/scripts/peers.js";
import { paho } from "../plugins/broker.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { hookSnippet, OWN_TOPICS, tlsFront } from "../support/manual.ts";
import { describeWith } from "../support/needs.ts";
import { freePort, run, start } from "../support/processes.ts";
import { startProxy } from "../support/proxy.ts";
import { signer } from "../support/tokens.ts";
import { nodeHost } from "../support/tollgate.ts";
import { addCases, expectAsTheApiSays } from "../support/topic-cases.ts";
import { ADMINISTRATOR, throughABridge } from "./rabbitmq-bridge.ts";

/** The path that leads to a version's own Erlang. */
const pathOf = ({ erlang }) => [erlang, PEER_PATH].filter(Boolean).join(":");

/** Has idle schedulers sleep. By default they spin, and take the cores from the other tests. */
const ERL_FLAGS = "+sbwt none +sbwtdcpu none +sbwtdio none";

async function startRabbit(version, front, key) {
  const folder = tempFolder();
  const [mqtt, epmdPort, distribution] = [await freePort(), await freePort(), await freePort()];
  const [amqp, management] = [await freePort(), await freePort()];
  // One broker serves the tests with a bridge too, so it has the backends and the API that those need.
  const snippet = [
    hookSnippet("ini", front, key)
      .replaceAll(`${front.host}:443/`, `${front.host}/`)
      .replace(/^auth_backends.*/, ""),
    ...hookSnippet("ini", front, key, 1).match(/^(auth_backends|management).*/gm),
    `management.tcp.port = ${management}`,
    "collect_statistics_interval = 500",
    `mqtt.sparkplug = ${version.sparkplug}`,
    `default_user = ${ADMINISTRATOR.username}`,
    `default_pass = ${ADMINISTRATOR.password}`,
  ].join("\n");
  writeFileSync(
    join(folder, "plugins"),
    "[rabbitmq_mqtt,rabbitmq_auth_backend_http,rabbitmq_management].",
  );
  writeFileSync(
    join(folder, "rabbitmq.conf"),
    `${snippet}\nlisteners.tcp.1 = 127.0.0.1:${amqp}\nmqtt.listeners.tcp.1 = 127.0.0.1:${mqtt}\ndistribution.listener.interface = 127.0.0.1\n`,
  );
  writeFileSync(join(folder, "advanced.config"), hookSnippet("erlang", front, key));
  // Started here, or Erlang would leave one behind that nothing ends.
  start("epmd", ["-address", "127.0.0.1", "-port", `${epmdPort}`], {
    env: { PATH: pathOf(version) },
  });
  const broker = start(version.program, [], {
    env: {
      PATH: pathOf(version),
      HOME: folder,
      LANG: "C.UTF-8",
      ERL_EPMD_PORT: `${epmdPort}`,
      ERL_EPMD_ADDRESS: "127.0.0.1",
      RABBITMQ_ALLOW_INPUT: "true", // The script then becomes the broker, and a signal reaches it.
      RABBITMQ_NODENAME: "tollgate@localhost",
      RABBITMQ_DIST_PORT: `${distribution}`,
      RABBITMQ_CONF_ENV_FILE: join(folder, "none"),
      RABBITMQ_CONFIG_FILE: join(folder, "rabbitmq.conf"),
      RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, "advanced.config"),
      RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, "plugins"),
      RABBITMQ_MNESIA_BASE: folder,
      RABBITMQ_LOG_BASE: folder,
      RABBITMQ_LOGS: "-",
      ERL_FLAGS,
    },
  });
  await broker.until(() => broker.stdout.includes("Server startup complete"), 110_000);
  return { broker, mqtt, amqp, management };
}

/** All tests of one version share a broker, since it is slow to start. */
export function describeRabbitmq(name, version) {
  describeWith(
    [version.peer, "mosquitto-clients", "python3-paho-mqtt", "openssl"],
    `${name}, configured by the manual`,
    () => {
      let host, proxy, front, api, key, broker, mqtt, amqp, management, pump, valve, cases, connect;
      const add = (username) => api.add({ username, groups: ["devices"] });
      const as = ({ username, password }) => [
        "-h",
        "127.0.0.1",
        "-p",
        `${mqtt}`,
        "-q",
        "1",
        ...(username ? ["-u", username] : []),
        ...(password ? ["-P", password] : []),
      ];
      const publishes = async (device, topic, message = "m") =>
        (await run("mosquitto_pub", [...as(device), "-t", topic, "-m", message])).code === 0;

      /** Subscribes, and gives the client once the broker has either accepted that or hung up. */
      async function subscriber(device, filter, ...flags) {
        const client = start("stdbuf", [
          "-oL",
          "mosquitto_sub",
          ...as(device),
          "-t",
          filter,
          "-d",
          ...flags,
        ]);
        await client.until(
          () => /Subscribed|sending CONNECT.*sending CONNECT/s.test(client.stdout) || client.ended,
        );
        return Object.assign(client, {
          accepted: /Subscribed \(mid: \d+\): [01]\b/.test(client.stdout),
        });
      }

      /** RabbitMQ hangs up on a refusal, so each question has a connection of its own. */
      async function decides(device, level, topic) {
        const client = await connect(mqtt, device, { id: device.clientId });
        expect(client.connack).toBe(0);
        const answer = await (level === "write" ? client.publish(topic) : client.subscribe(topic));
        const accepted = answer === true || answer === 1;
        if (accepted) await client.cut();
        return accepted;
      }
      const decidesAsTheApi = () => expectAsTheApiSays(api, cases, decides, "rabbitmq");

      beforeAll(async () => {
        host = await nodeHost(ADMIN_KEY);
        api = httpClient(host.url, ADMIN_KEY);
        key = await api.must("POST", "/v1/keys", { role: "verify" });
        await api.must("PUT", "/v1/tenants/default/groups/devices", OWN_TOPICS);
        proxy = await startProxy(host.url);
        front = await tlsFront(proxy.url);
        [pump, valve] = [await add("pump"), await add("valve")];
        ({ broker, mqtt, amqp, management } = await startRabbit(version, front, key.key));
        [cases, connect] = [await addCases(api), paho()];
      });

      test("a device publishes and receives on its own topics, and on no other's", async () => {
        const own = await subscriber(pump, "devices/pump/#");
        expect(await publishes(valve, "devices/pump/x", "intruder")).toBe(false);
        expect(await publishes(pump, "devices/pump/x", "hello")).toBe(true);
        await expect.poll(() => own.stdout).toContain("hello");
        expect(own.stdout).not.toContain("intruder");
        for (const filter of ["devices/pump/#", "devices/+/x", "devices/*/x", "#"]) {
          expect((await subscriber(valve, filter)).accepted, filter).toBe(false);
        }
      });

      test(
        "topics are decided as the API says, but for the dots that RabbitMQ confuses",
        decidesAsTheApi,
      );

      test("a user name with colons arrives whole", async () => {
        const device = await add("a4:cf:12:9b:00:01");
        expect(await publishes(device, `devices/${device.username}/x`)).toBe(true);
      });

      test("a wrong, missing or revoked password is refused", async () => {
        const revoked = await add("revoked");
        await api.patch(revoked, { status: "revoked" });
        // RabbitMQ 4 holds each refusal back for three seconds.
        const devices = [{ ...pump, password: "wrong" }, { username: "pump" }, {}, revoked];
        const answers = devices.map((it) => publishes(it, `devices/${it.username}/x`));
        expect(await Promise.all(answers)).toEqual([false, false, false, false]);
      });

      test("a chosen password and a token pass through the form whole", async () => {
        const chosen = { username: "zoë", password: "a+b&c=d %é" };
        await api.add({ ...chosen, groups: ["devices"] });
        expect(await publishes(chosen, "devices/zoë/x")).toBe(true);
        const idp = await signer();
        await api.trust(idp.pinned);
        const password = await idp.sign({ sub: "pump" });
        expect(await publishes({ username: "pump", password }, "devices/pump/x")).toBe(true);
        expect(await publishes({ username: "valve", password }, "devices/valve/x")).toBe(false);
      });

      /** The broker's latest question about a resource. */
      const lastQuestion = () =>
        new URLSearchParams(proxy.calls.findLast(({ url }) => url.endsWith("/resource")).body);

      // Before 3.13 there are no delayed wills, so the broker's question is asked again for their exchange.
      test("an MQTT client may write to the default exchange, as a delayed will does", async () => {
        expect(await publishes(pump, "devices/pump/x")).toBe(true);
        const asked = Object.fromEntries(lastQuestion());
        expect(asked).toMatchObject({
          resource: "exchange",
          name: "amq.topic",
          permission: "write",
        });
        async function verdict(changes) {
          const question = { ...asked, name: "amq.default", ...changes };
          return String(await api.must("POST", "/v1/hooks/default/rabbitmq/resource", question));
        }
        expect(await verdict({})).toBe("allow");
        const revoked = await add("gone");
        await api.patch(revoked, { status: "revoked" });
        for (const changes of [
          { permission: "read" },
          { permission: "configure" },
          { resource: "queue" },
          { client_id: "" },
          { username: "gone" },
        ]) {
          expect(await verdict(changes)).toBe("deny");
        }
      });

      test("an AMQP client may not, whatever client id it claims", async () => {
        const [ERL_LIBS] = globSync(join(version.program, version.plugins));
        const script = join(ROOT, "tests", "peers", "amqp_publish.escript");
        const env = {
          ERL_LIBS,
          ERL_FLAGS,
          PATH: pathOf(version),
          HOME: tempFolder(),
          PASSWORD: pump.password,
        };
        const publish = async (...to) =>
          (await run("escript", [script, `${amqp}`, "pump", ...to], { env })).stdout;
        expect(await publish("amq.topic", "devices.pump.x")).toBe("confirmed");
        expect(await publish("", "mqtt-subscription-valveqos1")).toBe("403");
        expect(lastQuestion().get("name")).toBe("amq.default");
        expect(lastQuestion().has("client_id")).toBe(false);
      });

      test("a server with another's certificate is not believed", async () => {
        await front.whileForged(async () =>
          expect(await publishes(pump, "devices/pump/x")).toBe(false),
        );
        expect(await publishes(pump, "devices/pump/x")).toBe(true);
      });

      throughABridge(
        () => ({
          host,
          proxy,
          api,
          management,
          add,
          publishes,
          subscriber,
          decidesAsTheApi,
        }),
        version,
      );

      test("an outage and a removed key let nobody in, and the key is in no log", async () => {
        await api.must("DELETE", `/v1/keys/${key.id}`);
        await expect.poll(() => publishes(pump, "devices/pump/x")).toBe(false);
        await host.stop();
        expect(await publishes(pump, "devices/pump/x")).toBe(false);
        expect(broker.stdout + broker.stderr + host.output()).not.toContain(key.key);
      });
    },
  );
}
