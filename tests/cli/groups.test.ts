import { once } from "node:events";
import { serve } from "@hono/node-server";
import { beforeAll, describe, expect, test } from "vitest";
import { PYTHON } from "../../infra/scripts/peers.js";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, DAY, testApp } from "../support/app.ts";
import { defer, tempFile } from "../support/cleanup.ts";
import { damage } from "../support/damage.ts";
import { factory } from "../support/factory.ts";
import { start } from "../support/processes.ts";
import { MAIN, tollgate } from "../support/tollgate.ts";

let app, url;
/** What another operator does just before the command's next write arrives. */
let rival;

beforeAll(async () => {
  app = testApp();
  async function fetch(request) {
    const other = request.method !== "GET" && rival;
    if (other) rival = undefined;
    if (other) await other();
    return app.app.fetch(request);
  }
  const server = serve({ fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  url = `http://127.0.0.1:${server.address().port}`;
});

let made = 0;

/** A new tenant with the group "sensors", and a way to run commands in it. */
async function site() {
  const name = `site-${++made}`;
  const base = `/v1/tenants/${name}`;
  await app.tenant(name);
  const setRules = (pattern) =>
    app.must("PUT", `${base}/groups/sensors`, { rules: [{ level: "write", pattern }] });
  await setRules("tele/#");
  const env = { TOLLGATE_KEY: ADMIN_KEY, TOLLGATE_URL: url, TOLLGATE_TENANT: name };
  const run = (line) => tollgate(line.split(" "), { env });
  async function json(line) {
    const { code, stdout, stderr } = await run(`${line} --json`);
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }
  return { name, base, env, run, json, setRules };
}

test("default groups are set, joined, left out and cleared, and --clear keeps them", async () => {
  const { name, json, run } = await site();
  await json(`tenant set ${name} --default-group sensors`);
  expect((await json(`tenant set ${name} --clear`)).defaultGroups).toEqual(["sensors"]);
  expect((await json("credential add a --group user")).groups).toEqual(["user", "sensors"]);
  expect((await json("credential add b --no-default-groups")).groups).toEqual([]);
  expect((await run("group list")).stdout).toMatch(/^sensors +1 +1 +default$/m);
  expect(await json("group list")).toMatchObject([
    { name: "root", members: 0, default: false },
    { name: "sensors", members: 1, example: "a", default: true },
    { name: "user", members: 1 },
  ]);
  const { stderr } = await run(`tenant set ${name} --no-default-groups`);
  expect(stderr).toContain("no longer join: sensors");
  expect((await json("credential add c")).groups).toEqual([]);
});

test("a misspelt group is saved, with a warning that names the near one", async () => {
  const { name, run } = await site();
  const ca = tempFile((await factory()).pem);
  await app.add({ username: "pump", groups: ["sensors"] }, name);
  for (const line of [
    "gateway add mill --preload senors",
    "credential add valve --group sensor",
    "credential update pump --add-group Sensors",
    "credential update valve --group snesors",
    "credential update pump --remove-group sensros",
    "credential list --group sensorz",
    `group join sensors_ --file ${tempFile("pump\n")}`,
    `authority add factory ${ca} --group censors`,
    "authority set factory --group sensers",
    `tenant set ${name} --default-group sensores`,
  ]) {
    const { code, stderr } = await run(line);
    expect([code, stderr], line).toEqual([0, expect.stringContaining('Did you mean "sensors"?')]);
  }
  expect((await run("group list")).stderr).toContain(
    'The group "snesors" has 1 member(s) and no rules. Did you mean "sensors"?',
  );
});

test("a group with no rules is warned of only until it has a member", async () => {
  const { run } = await site();
  const warning = async (line) => (await run(line)).stderr.match(/^Warning.*/m)?.[0];
  expect(await warning("credential add a --group hall-9")).toMatch(/gives no rights\.$/);
  expect(await warning("credential add b --group hall-9 --group sensors")).toBeUndefined();
  expect(await warning("credential add c --group hall9")).toContain('Did you mean "hall-9"?');
});

test("a flag that takes a time takes a span from now", async () => {
  const { run, json } = await site();
  const before = Date.now();
  const { notBefore, notAfter } = await json("credential add a --not-before 1d --not-after 2w");
  const key = await json("key add --role read --not-after 90d");
  const after = Date.now();
  for (const [time, days] of [
    [notBefore, 1],
    [notAfter, 14],
    [key.notAfter, 90],
  ]) {
    expect(Date.parse(time) - days * DAY).toBeGreaterThanOrEqual(before);
    expect(Date.parse(time) - days * DAY).toBeLessThanOrEqual(after);
  }
  expect(await json("credential list --ends-before 15d --count")).toEqual({ count: 1 });
  expect(await json("credential list --ends-before 13d --count")).toEqual({ count: 0 });
  expect((await run("credential add b --not-after 6m")).stderr).toContain("(6 minutes from now)");
  for (const [span, words] of [
    ["1y", "s, m, h, d or w"],
    ["999999999w", "too far ahead"],
  ]) {
    const { code, stderr } = await run(`credential add c --not-after ${span}`);
    expect([code, stderr]).toEqual([2, expect.stringContaining(words)]);
  }
});

describe("group remove", () => {
  async function withMembers() {
    const own = await site();
    await app.tenant(own.name, { defaultGroups: ["sensors"] });
    for (const username of ["ann", "bob"]) await app.add({ username }, own.name);
    const exists = async () => (await app.call("GET", `${own.base}/groups/sensors`)).status === 200;
    return { ...own, exists };
  }

  test.each(["sensors", "sensors tele/#"])(
    "%s says who loses what, and a script goes on",
    async (what) => {
      const { run, json, exists } = await withMembers();
      const lost = ["write", "read"].map((level) => ({ level, pattern: "tele/#" }));
      expect((await json(`group remove ${what} --dry-run`)).plan.changes).toMatchObject([
        {
          action: "group.remove",
          rights: { gained: [], lost },
          members: { names: ["ann", "bob"] },
        },
        { action: "tenant.update", changes: { defaultGroups: { removed: ["sensors"] } } },
      ]);
      expect(await exists()).toBe(true);
      const { code, stderr } = await run(`group remove ${what}`);
      for (const words of ["ann, bob", "rights lost", "its 2 membership(s)", "no longer join"])
        expect(stderr).toContain(words);
      expect([code, await exists()]).toEqual([0, false]);
    },
  );

  test("asks at a terminal", async () => {
    const { env, exists } = await withMembers();
    const inTerminal = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", process.execPath, MAIN];
    for (const typed of ["y", "sensors"]) {
      const command = start(PYTHON, [...inTerminal, "group", "remove", "sensors"], { env });
      await command.until(() => command.stdout.includes("type the group's name"));
      command.stdin.write(`${typed}\r`);
      await command.exited;
      expect(await exists()).toBe(typed === "y");
    }
  });

  test("stops if the rules have changed since it showed them", async () => {
    const { run, exists, setRules } = await withMembers();
    rival = () => setRules("other/#");
    expect([(await run("group remove sensors")).code, await exists()]).toEqual([2, true]);
  });

  test("still removes a damaged group", async () => {
    const { name, run, base } = await withMembers();
    await damage(app.store, slots.groups(name).at("sensors"));
    const { code, stderr } = await run("group remove sensors");
    expect(code, stderr).toBe(0);
    expect((await app.call("GET", `${base}/groups/sensors`)).status).toBe(404);
  });
});

test("tenant set --clear and issuer set undo no other's change, and mend damage", async () => {
  const { name, base, run } = await site();
  rival = () => app.tenant(name, { deny: ["10.0.0.1"] });
  expect((await run(`tenant set ${name} --clear`)).code).toBe(2);
  expect((await app.must("GET", base)).deny).toEqual(["10.0.0.1"]);

  const issuer = { issuer: "https://127.0.0.1:1", audiences: ["a"], requiredScopes: ["mqtt"] };
  rival = () => app.trust(issuer, name);
  expect((await run(`issuer set idp --issuer ${issuer.issuer} --audience a`)).code).toBe(2);
  expect(await app.must("GET", `${base}/issuers/idp`)).toMatchObject(issuer);

  await damage(app.store, slots.tenants.at(name));
  expect((await run(`tenant set ${name} --clear`)).code).toBe(0);
  expect((await app.must("GET", base)).deny).toEqual([]);
});
