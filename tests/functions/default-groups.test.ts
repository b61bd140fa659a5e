import { describe, expect, test } from "vitest";
import { removalSlot } from "../../shared/auth/tenants/removal-slot.ts";
import { slots } from "../../shared/store/records.ts";
import { testApp } from "../support/app.ts";
import { damage } from "../support/damage.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { following, importRows, newRows } from "../support/imports.ts";
import { beforeNextCommit } from "../support/races.ts";
import { trailOf } from "../support/trail.ts";

const BASE = "/v1/tenants/default";
const [PATTERNS, OWN_BLOCK] = ["a", "b"].map((digit) => `acl-${digit.repeat(24)}`);

const putGroup = (app, name) =>
  app.must("PUT", `${BASE}/groups/${name}`, { rules: [{ level: "write", pattern: `${name}/#` }] });
const listed = async (app) => (await app.must("GET", `${BASE}/credentials?limit=500`)).items;
const defaultsOf = async (app) => (await app.must("GET", BASE)).defaultGroups;
const names = (count) => Array.from({ length: count }, (_, n) => `g${n}`);

async function withDefaults(...defaultGroups) {
  const app = testApp();
  for (const name of defaultGroups) await putGroup(app, name);
  await app.tenant("default", { defaultGroups });
  return app;
}

describe("a new device", () => {
  test("joins the defaults beside its own groups, however it is added", async () => {
    const app = await withDefaults("all");
    const boss = await app.add({ username: "boss", groups: ["root"] });
    await importRows(app, [...newRows(1), ...newRows(1, "curve", { groups: ["x", "all"] })]);
    const ca = await factory();
    await trustAuthority(app, ca, { groups: ["pumps"] });
    expect(await app.outcome((await ca.issue("pump")).check)).toBe("allow");
    await (await app.credid(boss))("USER ADD : ann quince-4417");
    await app.add({ username: "apart", groups: ["x"], joinDefaults: "none" });
    expect((await listed(app)).map(({ groups }) => groups.join(" "))).toEqual([
      ...["root all", "all", "x all", "pumps all", "user all", "x"],
    ]);
    const check = { type: "topic", tenant: "default", level: "write", topic: "all/1" };
    expect(await app.outcome({ ...check, username: "pump" })).toBe("allow");
    expect(await app.outcome({ ...check, username: "apart" })).toBe("not_authorized");
  });

  test("is refused if they do not fit, but one that enrols leaves out the rest", async () => {
    const app = await withDefaults("all", "more");
    const body = { type: "password", username: "full", groups: names(63) };
    const { status, body: problem } = await app.call("POST", `${BASE}/credentials`, body);
    expect([status, problem.detail]).toEqual([409, expect.stringContaining("tenant's defaults")]);
    expect(await importRows(app, newRows(1, "password", { groups: names(63) }))).toEqual([
      "refused",
    ]);
    const ca = await factory();
    await trustAuthority(app, ca, { groups: names(63) });
    await app.verify((await ca.issue("pump")).check);
    expect(await listed(app)).toMatchObject([{ groups: [...names(63), "all"] }]);
  });

  test("takes an imported default only if the broker would have applied the patterns", async () => {
    const app = await withDefaults(PATTERNS, "all");
    await app.remove(await app.add({ username: "limited", groups: [OWN_BLOCK] }));
    await app.remove(await app.add({ username: "plain" }));
    const [certificate, named] = newRows(2, "certificate");
    const takes = async (fields) => (await app.add(fields)).groups.includes(PATTERNS);
    for (const fields of [{ username: "plain" }, { ...named, clientId: "gw" }])
      expect(await takes(fields)).toBe(true);
    for (const username of ["a+b", "#", "$SYS", "limited"])
      expect(await takes({ username }), username).toBe(false);
    expect(await takes(certificate)).toBe(false);
    expect(await takes({ username: "copy", groups: [OWN_BLOCK] })).toBe(false);
    expect(await takes({ username: "later", joinDefaults: "not-imported" })).toBe(false);
    for (const { groups } of await listed(app)) expect(groups).toContain("all");
  });

  test("takes none under a name whose user has, or had, other rights", async () => {
    const app = await withDefaults(PATTERNS);
    await app.add({ username: "plain" });
    await app.add({ username: "limited, north", groups: [OWN_BLOCK] });
    await app.remove(await app.add({ username: "left", groups: [OWN_BLOCK] }));
    await app.remove(await app.add({ username: "apart", joinDefaults: "none" }));
    const named = [
      { clientId: "plain" },
      { clientId: "new", attributes: { cn: "Gateway 7" } },
      { clientId: "limited, north" },
      { clientId: "other", attributes: { cn: "limited\\, north" } },
      { clientId: "left" },
    ];
    const rows = newRows(10, "certificate").map((row, at) => ({ ...row, ...named[at % 5] }));
    for (const row of rows.slice(0, 5)) await app.add(row);
    await importRows(app, rows.slice(5));
    await app.add({ username: "apart" });
    const ca = await factory();
    await trustAuthority(app, ca);
    for (const name of ["left", "pump"])
      expect(await app.outcome((await ca.issue(name)).check)).toBe("allow");
    const all = await listed(app);
    const members = all.filter(({ groups }) => groups.includes(PATTERNS));
    expect([all.length, members.map((it) => it.clientId ?? it.username)]).toEqual([
      15,
      ["plain", "plain", "new", "plain", "new", "pump"],
    ]);
  });

  test("takes none under a name whose removal cannot be read", async () => {
    const app = await withDefaults(PATTERNS, "all");
    const [added, imported] = newRows(2);
    for (const { username } of [added, imported]) {
      await app.remove(await app.add({ username, groups: [OWN_BLOCK] }));
      await damage(app.store, removalSlot("default", undefined, slots.user("default", username)));
    }
    await app.add({ username: added.username });
    await app.must("POST", `${BASE}/import`, { credentials: [imported], revive: true });
    expect((await listed(app)).map(({ groups }) => groups)).toEqual([["all"], ["all"]]);
  });
});

test("a repeated import changes nothing, and brings no older device into a default", async () => {
  const app = testApp();
  const rows = [...newRows(1, "password", { groups: ["x"] }), ...newRows(1)];
  await importRows(app, rows);
  await app.tenant("default", { defaultGroups: ["all", PATTERNS] });
  rows.push(...newRows(1, "password", { groups: ["x"] }), ...newRows(1));
  await importRows(app, rows);
  const repeat = async () => expect(await importRows(app, rows)).toEqual(["unchanged"]);
  expect(await app.cost(repeat)).toMatchObject({ commit: 0 });
  expect((await listed(app)).map(({ groups }) => groups.length)).toEqual([1, 0, 3, 2]);
});

describe("the setting", () => {
  test("outlasts a client that does not know it, is in the trail, and ends no lease", async () => {
    const app = testApp();
    const changed = await following(app);
    await app.tenant("default", { defaultGroups: ["b", "a", "b"] });
    expect(await changed()).toEqual([]);
    const [{ changes }] = await trailOf(app);
    expect(changes).toEqual({ defaultGroups: { added: ["a", "b"] } });
    await app.tenant("default", { leaseSeconds: 60 });
    expect(await defaultsOf(app)).toEqual(["a", "b"]);
    expect(await app.tenant("default", { defaultGroups: [] })).not.toHaveProperty("defaultGroups");
  });

  test.each(["root", "user"])("cannot name the built-in group %s", async (name) => {
    const { status, body } = await testApp().call("PUT", BASE, { defaultGroups: [name] });
    expect([status, body.detail]).toEqual([400, expect.stringContaining("built-in")]);
  });

  test("comes back with a restore, whose devices join nothing", async () => {
    const app = await withDefaults("all");
    await app.add({ username: "apart", joinDefaults: "none" });
    const [lines, other] = [await app.exported(), testApp()];
    expect(await other.restore(lines)).toEqual([]);
    expect(await other.exported()).toEqual(lines);
    expect(await defaultsOf(other)).toEqual(["all"]);
    const earlier = await testApp().exported();
    expect(await other.restore(earlier)).toEqual([expect.stringContaining("defaultGroups")]);
    await other.restore(earlier, { overwrite: true });
    expect(await defaultsOf(other)).toBeUndefined();
  });
});

describe("a default group that is removed", () => {
  test("stops being one, also by its last rule, and a later group of its name is none", async () => {
    const app = await withDefaults("a", "b");
    await app.must("DELETE", `${BASE}/groups/a`);
    expect(await defaultsOf(app)).toEqual(["b"]);
    await app.must("PATCH", `${BASE}/groups/b`, { pattern: "b/#", level: null });
    for (const name of ["a", "b"]) await putGroup(app, name);
    expect((await app.add({ username: "ann" })).groups).toEqual([]);
    expect(await trailOf(app, { subject: "default" })).toMatchObject([
      { changes: { defaultGroups: { removed: ["b"] } } },
      { changes: { defaultGroups: { removed: ["a"] } } },
      { changes: { defaultGroups: { added: ["a", "b"] } } },
    ]);
  });

  test.each([
    ["added", (app) => app.add({ username: "ann" })],
    ["imported", (app) => importRows(app, newRows(1))],
  ])("leaves no member that was being %s", async (_, add) => {
    const app = await withDefaults("all");
    // The removal falls between the reads of the tenant and of the group.
    app.faults.get = async (keys) => {
      if (!keys.some(({ name }) => name === "all")) return;
      app.faults.get = undefined;
      await app.must("DELETE", `${BASE}/groups/all`);
    };
    await add(app);
    expect(app.faults.get).toBeUndefined();
    expect(await listed(app)).toMatchObject([{ groups: [] }]);
  });

  test("is not put back by a change of other settings that was under way", async () => {
    const app = await withDefaults("all");
    beforeNextCommit(app, () => app.must("DELETE", `${BASE}/groups/all`));
    expect(await app.tenant("default", { leaseSeconds: 60 })).not.toHaveProperty("defaultGroups");
  });
});
