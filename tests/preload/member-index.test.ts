import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { LIMITS } from "../../shared/limits.ts";
import { familyOf } from "../../shared/store/families.ts";
import { slots } from "../../shared/store/records.ts";
import { failing, HOUR, tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { following, importRows, newRows } from "../support/imports.ts";
import { describeWith } from "../support/needs.ts";
import { download, downloadedIds, preloadingKey } from "../support/preloading.ts";
import { beforeNextCommit } from "../support/races.ts";

const NORTH = { groups: ["north"] };
const many = (prefix) =>
  Array.from({ length: LIMITS.groupsPerCredential }, (_, n) => `${prefix}${n}`);

function indexTests(openStore) {
  let app, gateway;
  const add = (username, groups, fields = {}) => app.add({ username, groups, ...fields }, "acme");
  const gatewayFor = async (group) => app.withKey((await preloadingKey(app, [group])).key);
  const lines = async () => (await app.exported()).filter(({ kind }) => kind === "credential");
  async function listing(query = "") {
    const { items, next } = await app.must(
      "GET",
      `/v1/tenants/acme/credentials?limit=1000${query}`,
    );
    return next ? [...items, ...(await listing(`&after=${encodeURIComponent(next)}`))] : items;
  }
  const overwrite = (credentials) =>
    app.must("POST", "/v1/tenants/acme/import", { credentials, overwrite: true });

  /** A download must give just what the tenant's whole listing shows. */
  async function expectWhole(count, group = "north", api = gateway) {
    const ids = await downloadedIds(api, group, 50);
    const members = (await listing()).filter(({ groups }) => groups.includes(group));
    expect([ids, ids.length]).toEqual([members.map(({ id }) => id).sort(), count]);
  }

  /** Begins the index. The function then gives the members that the feed has announced since. */
  async function followJoins(api = gateway) {
    const [{ name, joins }] = (await api.must("POST", "/v1/preload", {})).grant.groups;
    await download(api, name);
    const follow = await following(api);
    return async () => {
      const members = (await follow())
        .filter((it) => it.startsWith(joins))
        .map((it) => it.slice(joins.length));
      const answer = await api.must("POST", "/v1/preload", { members });
      return answer.members.map(({ credential }) => credential?.username ?? credential?.type);
    };
  }

  beforeEach(async () => {
    app = testApp({ store: await openStore() });
    await app.tenant("acme", { leaseSeconds: 3600 });
    gateway = await gatewayFor("north");
  });

  test("every way to join is indexed and announced, and every way to leave takes effect", async () => {
    const root = await app.credid(await add("admin", ["root"]));
    await app.must("PUT", "/v1/tenants/acme/groups/north", {
      rules: [{ pattern: "x", level: "read" }],
    });
    const joined = await followJoins();
    const [row] = newRows(1, "password", { username: "imported", groups: ["south"] });
    const [created, patched] = [await add("created", ["north"]), await add("patched", [])];
    await add("queried", []);
    await app.patch(patched, NORTH);
    expect(await root("USER ADD GROUP : queried north")).toMatch(/^success/);
    await importRows(app, [row, ...newRows(1, "certificate", NORTH)], "acme");
    await overwrite([{ ...row, ...NORTH }]);
    const all = ["certificate", "created", "imported", "patched", "queried"];
    expect((await joined()).sort()).toEqual(all);
    await expectWhole(5);

    const exported = await lines();
    await app.remove(created);
    await app.patch(patched, { groups: [] });
    await root("USER REMOVE GROUP : queried north");
    await overwrite([row]);
    expect(await joined()).toEqual([]);
    await expectWhole(1);

    expect(await app.restore(exported, { overwrite: true, revive: true })).toEqual([]);
    expect((await joined()).sort()).toEqual(all.slice(1));
    await expectWhole(5);
  });

  test("an authority with the most groups and CAs is replaced, and its devices come and go", async () => {
    const [old, next] = await Promise.all(
      ["Old", "New"].map((age) =>
        Promise.all(
          Array.from({ length: LIMITS.certificatesPerAuthority }, (_, n) => factory(`${age} ${n}`)),
        ),
      ),
    );
    const admin = app.withKey(await app.newKey("admin", ["acme"]));
    const settings = { tenant: "acme", groups: ["north", ...many("g").slice(1)] };
    await followJoins();
    for (const cas of [old, next]) await trustAuthority(admin, cas, settings);
    const checks = await Promise.all(["a", "b"].map(async (it) => (await next[0].issue(it)).check));
    const { results } = await admin.must("POST", "/v1/batch", { checks });
    expect(results.map(({ result }) => result)).toEqual(["allow", "allow"]);
    await admin.must("DELETE", `/v1/tenants/acme/credentials/${results[0].credentialId}`);
    await expectWhole(1);
  });

  test("a login that upgrades a weak hash announces its member, with the most groups", async () => {
    const groups = ["north", ...many("g").slice(1)];
    const [row] = newRows(1, "password", { hash: FOREIGN_HASHES[0], groups });
    await importRows(app, [row], "acme");
    const joined = await followJoins();
    expect(await app.outcome(login({ ...row, tenant: "acme", password: "pä ss" }))).toBe("allow");
    expect(await joined()).toEqual([row.username]);
  });

  test("one who leaves keeps an entry, and one who is removed does not", async () => {
    const [left, removed] = [await add("left", ["north"]), await add("removed", ["north"])];
    await download(gateway, "north");
    await app.patch(left, { groups: [] });
    await app.remove(removed);
    const { partition } = slots.members("acme", { name: "north", epoch: 0 });
    const entries = await app.store.list(partition, { limit: 10 });
    expect(entries.map(({ value }) => JSON.parse(value).record)).toEqual([
      { id: left.id, leftAt: app.now() },
    ]);
  });

  test("a credential with the most groups is indexed, made, moved and removed", async () => {
    const admin = app.withKey(await app.newKey("admin", ["acme"]));
    const [first, last] = [await gatewayFor("a0"), await gatewayFor("b63")];
    const fields = { groups: many("a"), notAfter: app.at(HOUR) };
    await importRows(admin, newRows(2, "certificate", fields), "acme");
    await expectWhole(2, "a0", first);
    await importRows(admin, newRows(2, "certificate", fields), "acme");
    const made = await admin.add(
      { ...newRows(1, "certificate", fields)[0], issuer: "CN=B" },
      "acme",
    );
    await expectWhole(5, "a0", first);
    const joined = await followJoins(last);
    await admin.patch(made, { groups: many("b"), notAfter: app.at(2 * HOUR) });
    expect(await joined()).toEqual(["certificate"]);
    await expectWhole(4, "a0", first);
    await admin.remove(made);
    await expectWhole(0, "b63", last);
  });

  test("a Credid user with the most groups changes and removes another", async () => {
    const ask = await app.credid(await add("admin", ["root", ...many("a").slice(1)]));
    const groups = [...many("b").slice(1), "north"];
    await Promise.all([add("removed", groups), add("moved", many("c"))]);
    await expectWhole(1);
    expect(await ask("USER REMOVE : removed")).toMatch(/^success/);
    await expectWhole(0);
    // Its next change also drops the memberships that have ended with their groups.
    for (const name of many("c").slice(40))
      await app.must("DELETE", `/v1/tenants/acme/groups/${name}`);
    expect(await ask("USER ADD GROUP : moved north")).toMatch(/^success/);
    await expectWhole(1);
  });

  test("an import of many commits announces every join", async () => {
    const joined = await followJoins();
    const rows = newRows(60, "password", NORTH);
    await importRows(app, rows, "acme");
    expect((await joined()).sort()).toEqual(rows.map(({ username }) => username).sort());
  });

  test.each([
    ["a creation", () => add("new", ["north"])],
    ["a patch", (outsider) => app.patch(outsider, NORTH)],
    ["an import", () => importRows(app, newRows(1, "curve", NORTH), "acme")],
  ])("%s that was planned before the index, and is committed after it", async (_, join) => {
    const outsider = await add("outsider", ["south"]);
    beforeNextCommit(app, () => download(gateway, "north"));
    await join(outsider);
    await expectWhole(1);
  });

  test("changes that come between the indexing's reads and its commit", async () => {
    const [joins, leaves, goes] = [
      await add("joins", []),
      await add("leaves", ["north"]),
      await add("goes", ["north"]),
    ];
    beforeNextCommit(app, () =>
      beforeNextCommit(app, async () => {
        await app.patch(joins, NORTH);
        await app.patch(leaves, { groups: [] });
        await app.remove(goes);
        await add("new", ["north"]);
      }),
    );
    await expectWhole(2);
    const { partition } = slots.members("acme", { name: "north", epoch: 0 });
    const entries = await app.store.list(partition, { limit: 10 });
    expect(entries.filter(({ value }) => JSON.parse(value).record.to)).toHaveLength(2);
  });

  test("indexing that fails half way carries on, also in two requests at once", async () => {
    const count = app.store.maxWrites ? 110 : 1100;
    await importRows(app, newRows(count, "password", NORTH), "acme");
    let commits = 0;
    app.faults.commit = () => ++commits === 3 && failing();
    await expect(download(gateway, "north")).rejects.toThrow("503");
    await Promise.all([expectWhole(count), expectWhole(count)]);
  });

  test("once it is whole, a download reads only the group, and its one commit is for the audit trail", async () => {
    await importRows(app, [...newRows(3, "password", NORTH), ...newRows(20)], "acme");
    await download(gateway, "north");
    const [listed, read] = [[], []];
    app.faults.list = (partition) => listed.push(partition);
    app.faults.get = (keys) => read.push(...keys.filter((it) => familyOf(it) === "password"));
    const { commit } = await app.cost(() => download(gateway, "north"));
    expect([listed, read.length, commit]).toEqual([["members/acme/0/north"], 3, 1]);
  });

  test("a tenant that no gateway has asked for writes no entry", async () => {
    await download(gateway, "north");
    const written = new Set();
    app.faults.commit = (writes) => {
      for (const { op, key } of writes) if (op !== "check") written.add(familyOf(key));
    };
    const device = await app.add({ username: "pump", ...NORTH });
    await app.patch(device, { groups: ["south"] });
    await app.remove(device);
    await importRows(app, newRows(2, "curve", NORTH));
    expect([...written].filter((it) => /member|password/.test(it))).toEqual(["password"]);
  });
}

describe("the index of members on SQLite", () => indexTests(() => tempStore()));

describeWith(JAVA, "the index of members on DynamoDB", () => {
  let dynamo;
  beforeAll(async () => {
    dynamo = await startDynamo();
  });
  indexTests(async () => (await dynamo.newTable()).open());
});
