import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { totals } from "../support/activity.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { mqttClient, PASSWORD, startMosquitto } from "../support/mosquitto.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import { startUp } from "../support/tollgate.ts";
import { PEERS, paho, sanitizedPlugin, startBroker } from "./broker.ts";
import { lineOf, passwordFile, SHADOW } from "./shadow-site.ts";
import { tlsListener } from "./tls-listener.ts";

const ACL = "pattern readwrite devices/%u/#\nuser pump\ntopic readwrite old/#\n";
const WAIT = { timeout: 40_000 };
const is2_0 = (broker) => /version 2\.0/.test(broker.stderr);

/** What a broker answers to each kind of client. */
async function answersAt(port) {
  const logins = [
    { username: "pump" },
    { username: "pump", password: "wrong" },
    { username: "stranger" },
  ];
  const answers = [];
  for (const login of logins) {
    const client = await mqttClient(port, login).catch(() => undefined);
    await client?.subscribe("#");
    const published = client && [await client.publish("old/1"), await client.publish("locks/1")];
    answers.push(client ? [published, [...(await client.delivered())]] : "refused");
  }
  const args = ["-h", "127.0.0.1", "-p", `${port}`, "-t", "t", "-n"];
  return [...answers, (await run("mosquitto_pub", args)).code];
}

describeWith(PEERS, "Mosquitto in shadow mode, with no bridge", () => {
  let plugin, passwords, acl, nowhere;
  beforeAll(async () => {
    plugin = await sanitizedPlugin();
    [passwords, acl] = [
      `password_file ${await passwordFile(["pump"])}`,
      `acl_file ${tempFile(ACL)}`,
    ];
    nowhere = join(tempFolder(), "socket");
  });

  test("answers as it does without the plugin, whichever files it has", async () => {
    const anyone = "allow_anonymous true";
    const all = [[passwords, acl], [passwords], [acl, anyone], [anyone], ["allow_anonymous false"]];
    const seen = new Set();
    for (const settings of all) {
      const [stock, broker] = await Promise.all([
        startMosquitto(settings),
        startBroker(plugin, nowhere, [SHADOW, ...settings]),
      ]);
      const answers = await answersAt(stock.port);
      expect(await answersAt(broker.port), `${settings}`).toEqual(answers);
      seen.add(JSON.stringify(answers));
    }
    expect(seen.size).toBe(all.length);
  });

  test("takes no files for its listener's that Mosquitto does not", async () => {
    const folder = tempFolder();
    for (const [name, file, text] of [
      ["site", "files.conf", `${passwords}\n${acl}`],
      ["site two", ".hidden.conf", "max_queued_messages 10"],
      ["first", ".hidden.conf", "per_listener_settings true"],
    ]) {
      mkdirSync(join(folder, name));
      writeFileSync(join(folder, name, file), `${text}\n`);
    }
    const another = () => [`listener 0 ${join(tempFolder(), "mqtt")}`, passwords, acl];
    for (const [first, last] of [
      [["per_listener_settings 1"], another()],
      [[`include_dir ${folder}/first`], another()],
      [[], [`include_dir ${folder}/site two`]],
    ]) {
      const settings = [SHADOW, "allow_anonymous true", ...last];
      const { port } = await startBroker(plugin, nowhere, settings, first);
      const client = await mqttClient(port, { username: "stranger" });
      expect(await client.publish("locks/1"), `${first} ${last}`).toBe(true);
    }
  });

  /** A broker whose files are named in `included`. `reload` gives what a client from before may then publish. */
  async function reloading(lines) {
    const folder = tempFolder();
    const included = join(folder, "files.conf");
    writeFileSync(included, `${lines.join("\n")}\n`);
    const settings = [SHADOW, "allow_anonymous true", `include_dir ${folder}`];
    const broker = await startBroker(plugin, nowhere, settings);
    const client = await mqttClient(broker.port, { username: "pump" });
    const count = (text) => broker.stderr.split(text).length - 1;
    async function reload() {
      const before = count("Reloading config");
      broker.signal("SIGHUP");
      await broker.until(() => count("Reloading config") > before);
      return [await client.publish("old/1"), await client.publish("locks/1")];
    }
    return { broker, included, reload, count };
  }

  test("follows a reload that takes its acl_file away, and keeps its clients", async () => {
    const { included, reload } = await reloading([passwords, acl]);
    expect(await reload()).toEqual([true, false]);
    writeFileSync(included, `${passwords}\n`);
    expect(await reload()).toEqual([true, true]);
    writeFileSync(included, `${passwords}\n${acl}\n`);
    expect(await reload()).toEqual([true, false]);
  });

  test("keeps its clients at a reload whose configuration names files, but is rejected", async () => {
    const { included, reload } = await reloading([]);
    writeFileSync(included, `${passwords}\n${acl}\nmisspelt true\n`);
    expect(await reload()).toEqual([true, true]);
  });

  test("refuses nothing where Mosquitto carries on without a file that it cannot load", async ({
    skip,
  }) => {
    const [users, rights] = [await passwordFile(["pump"]), tempFile(ACL)];
    const site = await reloading([`password_file ${users}`, `acl_file ${rights}`]);
    skip(!is2_0(site.broker), "only Mosquitto 2.0 is known to carry on");
    const faults = ["topik old/#", "topic raed old/#", "topic old/#/1", "user ", " # indented"];
    for (const line of faults) {
      writeFileSync(rights, `${ACL}${line}\n`);
      expect(await site.reload(), line).toEqual([true, true]);
    }
    writeFileSync(rights, `# mended\r\n\r\n${ACL} topic  deny  a b \r\ntopic plain/+\n`);
    renameSync(users, `${users}.away`);
    expect(await site.reload()).toEqual([true, true]);
    renameSync(`${users}.away`, users);
    expect(await site.reload()).toEqual([true, false]);
    expect(await site.broker.stop()).toBe(0);
    expect(site.count("sees less until the next reload")).toBe(faults.length + 1);
  });

  test.each([
    ["plugin_opt_mode shaddow", "must be guard or shadow"],
    [`${SHADOW}\nplugin_opt_mode guard`, "is given twice"],
  ])("does not start with %j", async (lines, fault) => {
    const settings = [`user ${userInfo().username}`, `plugin ${plugin.file}`, lines];
    const file = tempFile(`${[...settings, `plugin_opt_socket ${nowhere}`].join("\n")}\n`);
    const { code, stderr } = await run("mosquitto", ["-c", file], { env: plugin.env });
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(`plugin_opt_mode ${fault}`)]);
  });
});

describeWith([...PEERS, "openssl"], "Mosquitto in shadow mode, with a bridge", () => {
  let up, api, plugin, socket, broker, connect, ca, secure;
  const activity = () => api.must("GET", "/v1/tenants/default/activity");
  const shadowOfRow = async () =>
    (await api.must("GET", "/v1/tenants/default/gateways")).items[0]?.shadow;
  const logged = () => up.lines().filter(({ event }) => event === "difference");
  const doctor = async () => {
    const { stdout } = await up.cli(["doctor", "--json", "--plugins", socket]);
    return JSON.parse(stdout).filter(({ check }) => check === "shadow");
  };
  const as = (username, options) => connect(broker.port, { username, password: PASSWORD }, options);

  beforeAll(async () => {
    socket = join(tempFolder(), "socket");
    [up, plugin, ca] = await Promise.all([
      startUp(["--plugins", socket, "--feed-interval", "100ms"]),
      sanitizedPlugin(),
      factory("Factory CA"),
    ]);
    [api, connect] = [up.api, paho()];
    const imported = await passwordFile(["pump", "same", "revoked", "rotated", "panel"]);
    const rights = "pattern readwrite devices/%u/#\nuser pump\ntopic write new/#\n";
    for (const file of [imported, tempFile(rights)])
      expect((await up.cli(["import", file])).code).toBe(0);
    expect((await up.cli(["credential", "revoke", "revoked"])).code).toBe(0);
    expect((await up.cli(["credential", "rotate", "rotated", "--grace", "0"])).code).toBe(0);
    await api.add({ username: "added", password: PASSWORD });
    const rules = [{ pattern: "devices/~/#", level: "write" }];
    await api.must("PUT", "/v1/tenants/default/groups/devices", { rules });
    await trustAuthority(api, ca, { groups: ["devices"] });

    secure = await tlsListener([ca], ["use_identity_as_username true"]);
    const users = ["pump", "same", "revoked", "rotated", "panel", "forgotten"];
    const acl = `${ACL}user panel\ntopic read old/#\nuser boiler\ntopic write old/#\n`;
    broker = await startBroker(plugin, socket, [
      ...[SHADOW, `password_file ${await passwordFile(users)}`, `acl_file ${tempFile(acl)}`],
      ...["allow_anonymous true", ...secure.lines],
    ]);
    await broker.said(/connected to the bridge, in shadow mode/);
  });

  test("shows each difference and nothing else, and changes no credential and no count", async () => {
    const before = await api.wholeExport();
    expect(JSON.stringify(before)).toContain("$7$");

    // Both sides agree on all of this. The will is of a client that is replaced.
    for (const username of ["same", "stranger"])
      expect((await connect(broker.port, { username, password: "wrong" })).connack).toBe(5);
    await as("same", { id: "same", will: "devices/same/will" });
    const same = await as("same", { id: "same" });
    await same.subscribe("#");
    for (const topic of ["devices/same/1", "locks/1"]) await same.publish(topic);
    broker.signal("SIGHUP");
    await broker.said(/Reloading config/);
    await same.publish("devices/same/2");

    const [panel, pump] = [await as("panel"), await as("pump")];
    expect(await panel.subscribe("old/#")).toBe(1);
    for (const topic of ["new/1", "old/1"]) await pump.publish(topic);
    await expect.poll(panel.topics).toEqual(["old/1"]);
    const admitted = [await connect(broker.port, {})];
    for (const name of ["revoked", "rotated", "forgotten"]) admitted.push(await as(name));
    await admitted.at(-1).publish("devices/forgotten/1");
    expect((await as("added")).connack).toBe(5);
    const boiler = await connect(broker.port, {}, secure.as(await ca.issue("boiler")));
    for (const topic of ["devices/boiler/1", "old/2"]) await boiler.publish(topic);

    const expected = [
      "(none) login: deny no_username",
      "added login: allow",
      "boiler publish old/2: deny no_right",
      "forgotten login: deny unknown_credential",
      "panel subscribe old/#: deny no_right",
      "pump publish new/1: allow",
      "pump publish old/1: deny no_right",
      "revoked login: deny disabled",
      "rotated login: deny wrong_password",
      ...(is2_0(broker) ? [] : [1, 2].map((n) => `panel receive old/${n}: deny no_right`)),
    ].sort();
    await expect
      .poll(async () => (await activity()).differences?.map(lineOf).sort(), WAIT)
      .toEqual(expected);
    expect(logged().map(lineOf).sort()).toEqual(expected);
    const open = [...admitted, same, pump].map((it) => [it.connack, it.isClosed()]);
    expect(open).toEqual(open.map(() => [0, false]));

    expect(totals(await activity())).toMatchObject({ allow: 0, deny: 0, unavailable: 0 });
    expect((await activity()).refusals).toEqual([]);
    expect(await api.wholeExport()).toEqual(before);
    expect(up.stdout + up.stderr + broker.stderr).not.toContain(PASSWORD);
  });

  test("says in the command, the gateway's row and doctor that the site is not guarded", async () => {
    const unseen = is2_0(broker) ? ["deliveries"] : [];
    await expect.poll(shadowOfRow, WAIT).toEqual({ missed: 0, unseen });
    const { stdout } = await up.cli(["activity"]);
    expect(stdout).toMatch(/is not guarded: Mosquitto is in shadow mode/);
    expect(stdout).toMatch(/ pump +publish +old\/1 +allow +deny +no_right +127\.0\.0\.1 /);
    expect(stdout).toContain("shadow (not guarded)");
    const warning = { state: "warning", detail: expect.stringContaining("is not guarded") };
    expect(await doctor()).toMatchObject([{ ...warning, mend: expect.stringMatching(/^When /) }]);
    expect((await up.cli(["doctor"])).stdout).toMatch(/warning +shadow +\S+ is not guarded/);
  });

  test("serves on while the bridge hangs, and then says how much it could not compare", async () => {
    const client = await as("same");
    up.signal("SIGSTOP");
    try {
      // These are more than the plugin has room for.
      for (let n = 0; n < 170; n++)
        expect(await client.publish(`devices/same/${n}/${"x".repeat(60_000)}`)).toBe(true);
      expect((await as("pump")).connack).toBe(0);
    } finally {
      up.signal("SIGCONT");
    }
    await broker.said(/\d+ logins and topics have not been compared/);
    const detail = async () => (await doctor())[0].detail;
    await expect
      .poll(detail, WAIT)
      .toMatch(/incomplete: \d+ logins or topics could not be compared/);
    expect((await doctor())[0].mend).toContain("do not cut over");
    expect(logged().filter(({ username }) => username === "same")).toEqual([]);
  });

  test("stops saying so after the cut-over, and keeps the differences", async () => {
    expect(await broker.stop()).toBe(0);
    broker = await startBroker(plugin, socket, ["plugin_opt_mode guard"]);
    await broker.said(/connected to the bridge/);
    expect([(await as("forgotten")).connack, (await as("added")).connack]).toEqual([5, 0]);
    await expect.poll(shadowOfRow, WAIT).toBeUndefined();
    expect(await doctor()).toEqual([]);
    const { stdout } = await up.cli(["activity"]);
    expect([stdout.includes("not guarded"), stdout.includes("old/1")]).toEqual([false, true]);
  });
});
