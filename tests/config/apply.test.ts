import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { jsonSchemaText } from "../../infra/cli/config/schema.ts";
import { PYTHON } from "../../infra/scripts/peers.js";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, failing } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { loadCrl } from "../support/crls.ts";
import { damage } from "../support/damage.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { start } from "../support/processes.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { MAIN, nodeHost } from "../support/tollgate.ts";
import { trailOf } from "../support/trail.ts";
import { commandsAt, deployment, fileOf, rule } from "./support.ts";

const IDP = { issuer: "https://idp.invalid/", audiences: ["gateway"] };
const IMPORTED = `acl-${"0".repeat(24)}`;
const refusal = (text) => ({ code: 2, stderr: expect.stringContaining(text) });
const groupsOf = async ({ app }, tenant) =>
  (await app.must("GET", `/v1/tenants/${tenant}/groups`)).items.map(({ name }) => name);
let ca, otherCa;

beforeAll(async () => {
  [ca, otherCa] = await Promise.all([factory(), factory("Other CA")]);
});

test("an export is in a stable order, with a rule on each line and its schema beside it", async () => {
  const site = await deployment();
  await site.app.tenant("no", {
    deny: ["::1", "10.0.0.1"],
    leaseSeconds: 0,
    defaultGroups: ["007"],
  });
  await site.group("no", "b", rule("write", "#"), rule("none", "\\$SYS/#"));
  await site.group("no", "007", rule("read", "a"));
  await site.app.must("DELETE", "/v1/tenants/no/groups/root");
  await site.app.trust(IDP, "no");
  await site.app.add({ username: "pump" }, "no");
  const folder = tempFolder();
  await site.config(join(folder, "fleet.yaml"));
  expect(readFileSync(join(folder, "fleet.yaml"), "utf8")).toBe(`\
# yaml-language-server: $schema=tollgate.schema.json
tenants:
  default: {}

  "no":
    deny:
      - 10.0.0.1
      - ::1
    defaultGroups:
      - "007"
    groups:
      "007":
        - read: "a"
      b:
        - write: "#"
        - none: '\\$SYS/#'
      root: []
    issuers:
      idp:
        issuer: https://idp.invalid/
        audiences:
          - gateway
`);
  expect(readFileSync(join(folder, "tollgate.schema.json"), "utf8")).toBe(jsonSchemaText());
  expect(readdirSync(folder)).toHaveLength(2);
});

test("a preview names a new tenant, and who gains which right", async () => {
  const site = await deployment();
  await site.group("default", "g", rule("read", "a"));
  await site.app.add({ username: "pump-7", groups: ["g"] });
  const file = { default: { groups: { g: [{ write: "#" }] } }, fresh: { defaultGroups: ["typo"] } };
  const { code, stdout, stderr } = await site.apply(file, "--dry-run");
  expect([code, site.writes]).toEqual([0, []]);
  expect(stdout).toMatch(/members \(1\): pump-7\n.*rights gained: write #.*add tenant fresh/s);
  expect(stderr).toMatch(/fleet.yaml:8:9: warning: there is no group "typo"/);
});

test("--check keeps drift, a bad file, damage and an outage apart", async () => {
  const site = await deployment();
  const file = { default: { groups: { g: [{ read: "a" }] } } };
  const check = async (...flags) => (await site.apply(file, "--check", ...flags)).code;
  expect(await check()).toBe(1);
  await site.group("default", "g", rule("read", "a"));
  await site.group("default", "extra", rule("read", "a"));
  await site.app.tenant("unnamed");
  expect([await check(), await check("--prune", "--yes")]).toEqual([0, 1]);
  expect((await site.apply("tenants: {default: {alow: []}}", "--check")).code).toBe(2);
  const backup = (await site.run(["export"])).stdout;
  expect(await site.apply(backup, "--check")).toMatchObject(refusal('"tollgate restore" reads'));
  site.app.faults.list = failing;
  expect(await check()).toBe(3);
  site.app.faults.list = undefined;
  await damage(site.app.store, slots.groups("default").at("extra"));
  expect(await check()).toBe(2);
  const path = join(tempFolder(), "fleet.yaml");
  expect(await site.run(["export", "--format", "config", path])).toMatchObject(refusal("damage"));
  expect([existsSync(path), site.writes]).toEqual([false, []]);
});

describe("--prune", () => {
  test("alone removes, after saying what that costs, and spares what is not the file's", async () => {
    const site = await deployment();
    const { app } = site;
    await app.tenant("a", { keepHashes: "mosquitto" });
    await app.tenant("b");
    for (const [tenant, name] of [
      ["a", "old"],
      ["a", IMPORTED],
      ["b", "old"],
    ])
      await site.group(tenant, name, rule("read", "a"));
    await app.must("POST", "/v1/keys", {
      role: "verify",
      tenants: ["a"],
      gateway: "mill",
      preload: ["old"],
    });
    await app.trust(IDP, "a");
    await trustAuthority(app, ca, { tenant: "a" });
    expect(await app.outcome((await ca.issue("pump")).check)).toBe("allow");

    const { plan } = await site.applied({ a: {} });
    const missing = plan.missing.map(({ subject }) => subject);
    expect(missing).toEqual(["keepHashes", "old", "idp", "factory"]);
    const file = { a: { groups: { fresh: [{ read: "a" }] } } };
    const unasked = await site.apply(file, "--prune");
    expect(unasked).toMatchObject(refusal("4 change(s) would remove something"));
    expect(unasked.stderr).toMatch(/kept hashes.*preloading at: mill.*tokens.*shuts out 1 active/s);
    expect(site.writes).toEqual([]);

    await site.applied(file, "--prune", "--yes");
    expect(await groupsOf(site, "a")).toEqual([IMPORTED, "fresh", "root", "user"]);
    expect(await groupsOf(site, "b")).toEqual(["old", "root", "user"]);
    expect(await site.config("--tenant", "a")).not.toMatch(/keepHashes|issuers|authorities/);
  });

  test("neither resets nor removes a changed built-in group, and --check shows it", async () => {
    const site = await deployment();
    await site.group("default", "root", rule("read", "a"));
    expect((await site.apply({ default: {} }, "--check", "--prune")).code).toBe(1);
    expect(await site.apply({ default: {} }, "--prune", "--yes")).toMatchObject(refusal('"root"'));
    expect(site.writes).toEqual([]);
  });

  test("at a terminal, goes on once the count is typed", async () => {
    const site = await deployment();
    await site.group("default", "old", rule("read", "a"));
    const args = [MAIN, "apply", fileOf({ default: {} }), "--prune"];
    const inTerminal = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", process.execPath];
    const env = { TOLLGATE_URL: site.url, TOLLGATE_KEY: ADMIN_KEY, HOME: tempFolder() };
    const command = start(PYTHON, [...inTerminal, ...args], { env });
    await command.until(() => command.stdout.includes("type that number"));
    expect([command.stdout, site.writes]).toEqual([
      expect.stringContaining("remove group old"),
      [],
    ]);
    command.stdin.write("1\r");
    await command.exited;
    expect(site.writes).toEqual(["DELETE default/groups/old"]);
  });
});

test("a run asks before it drops the only CA of a device", async () => {
  const site = await deployment();
  await trustAuthority(site.app, [ca, otherCa]);
  await site.app.outcome((await ca.issue("pump")).check);
  const only = ({ pem }) => ({ default: { authorities: { factory: { certificates: [pem] } } } });
  expect(await site.apply(only(otherCa))).toMatchObject(refusal("shuts out 1 active device"));
  await loadCrl(site.app, (await otherCa.crl([7])).der);
  site.app.clock.time += 1000;
  const { plan, losses } = await site.applied(only(ca));
  const [{ changes }] = await trailOf(site.app);
  expect([losses, Object.keys(changes)]).toEqual([[], ["certificates", "crls"]]);
  expect(plan.changes[0].changes).toEqual(changes);
});

test("what the functions would refuse is found at its line, before any write", async () => {
  const site = await deployment();
  await site.app.trust(IDP);
  await site.group("default", "old", rule("read", "a"));
  await trustAuthority(site.app, ca);
  await trustAuthority(site.app, otherCa, { name: "second" });
  const authorities = {
    factory: { certificates: [ca.pem], nameFrom: "dns", groups: ["old"] },
    renamed: { certificates: [otherCa.pem] },
  };
  const issuers = { idp: { ...IDP, issuer: "https://new.invalid/" }, twin: IDP };
  const groups = { g: [{ read: "*a".repeat(60) }] };
  const file = { a: {}, default: { groups, issuers, authorities } };
  const { code, stderr } = await site.apply(file, "--prune", "--yes");
  expect([code, site.writes]).toEqual([2, []]);
  expect(stderr).toMatch(/:6:17: .*costly.*as "idp".*by cn.*remove "old".*as "second".*5 error/s);
});

test("a key does what its role and its tenants allow, and nothing of the rest", async () => {
  const site = await deployment();
  await site.app.tenant("b");
  const [own, reader] = [await site.as("admin", ["a"]), await site.as("read", ["a"])];
  const file = { a: { deny: ["::1"], groups: { g: [{ read: "a" }] } } };
  expect(await own.apply({ ...file, b: {} })).toMatchObject(
    refusal(':8:3: the key does not cover "b"'),
  );
  expect(await reader.apply(file)).toMatchObject(refusal("only --check and --dry-run"));
  expect((await reader.apply(file, "--check")).code).toBe(1);
  expect(site.writes).toEqual([]);
  await own.applied(file);
  const exported = await reader.config();
  expect([await own.config(), await site.config("--tenant", "a")]).toEqual([exported, exported]);
  expect((await reader.run(["apply", "-", "--check"], exported)).code).toBe(0);
  const { losses } = await reader.applied({ a: {} }, "--dry-run", "--prune");
  expect(losses).toEqual([expect.stringContaining("any gateway's right to preload it")]);
});

test.each([
  ["changes", "g", { groups: { g: [{ read: "mine" }], z: [{ read: "z" }] } }],
  ["adds", "h", { groups: { g: [{ read: "a" }], h: [{ read: "mine" }], z: [{ read: "z" }] } }],
  ["removes", "g", {}],
])("a run stops where another has just written what it %s", async (_, name, tenant) => {
  const site = await deployment();
  await site.group("default", "g", rule("read", "a"));
  site.beforeWrite = async () => void (await site.group("default", name, rule("none", "theirs")));
  const result = await site.apply({ default: tenant }, "--prune", "--yes");
  expect(result).toMatchObject(refusal(`somebody else has changed the group "${name}"`));
  expect(await site.config()).toContain('none: "theirs"');
  expect(site.writes.at(-1)).toContain(`groups/${name}`);
});

test("a run that is cut off at any write allows nothing new, and the next finishes it", async () => {
  const site = await deployment();
  const side = (allow, topic) => ({ a: { allow: [allow], groups: { g: [{ write: topic }] } } });
  const [first, end] = [side("10.1.0.0/16", "old"), side("10.2.0.0/16", "new")];
  await site.applied(first);
  const device = await site.app.add(
    { username: "pump", password: "x".repeat(20), groups: ["g"] },
    "a",
  );
  async function allowed() {
    const found = [];
    for (const address of ["10.1.0.1", "10.2.0.1"]) {
      if (
        (await site.app.outcome(login({ ...device, password: "x".repeat(20) }, { address }))) !==
        "allow"
      )
        continue;
      for (const topic of ["old", "new"]) {
        const check = { type: "topic", tenant: "a", username: "pump", level: "write", topic };
        if ((await site.app.outcome(check)) === "allow") found.push(`${address} ${topic}`);
      }
    }
    return found;
  }
  const seen = [await allowed()];
  for (const code of [3, 3, 0]) {
    const last = site.writes.length;
    site.beforeWrite = (count) => (count > last ? new Response("", { status: 502 }) : undefined);
    expect((await site.apply(end)).code).toBe(code);
    seen.push(await allowed());
  }
  expect(seen).toEqual([["10.1.0.1 old"], [], [], ["10.2.0.1 new"]]);
});

describeWithReleased([], "with the functions of 0.3.0", () => {
  test("what they have is applied and exported, and what they lack stops the run", async () => {
    const { url } = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    const old = commandsAt(url);
    const lacking = {
      defaultGroups: ["g"],
      keepHashes: "mosquitto",
      groups: { g: [{ none: "+{clientid}" }] },
      authorities: { factory: { certificates: [ca.pem] } },
    };
    const { code, stderr } = await old.apply({ a: {}, b: lacking });
    expect([code, stderr.match(/upgrade them/g).length]).toEqual([2, 4]);
    expect((await httpClient(url, ADMIN_KEY).call("GET", "/v1/tenants/a")).status).toBe(404);

    const issuers = { idp: IDP };
    await old.applied({
      a: { allow: ["::1"], groups: { g: [{ read: "a" }], root: [{ read: "a" }] }, issuers },
    });
    const next = { a: { allow: ["::2"], defaultGroups: [], groups: { root: [] }, issuers } };
    const warned = { code: 0, stderr: expect.stringContaining("no conditional writes") };
    expect(await old.apply(next, "--prune", "--yes")).toMatchObject(warned);
    const exported = await old.config();
    expect(exported).toMatch(/- ::2\n {4}groups:\n {6}root: \[\]\n {4}issuers/);
    expect((await old.apply(exported, "--check", "--prune")).code).toBe(0);
  });
});
