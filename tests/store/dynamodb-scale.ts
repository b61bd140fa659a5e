import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SHARDS, shardedKey } from "../../infra/dynamodb/shards.ts";
import { openSqlite } from "../../infra/local/sqlite.ts";
import { ROOT } from "../../infra/scripts/install.js";
import { checkUse } from "../../shared/store/families.ts";
import { slots } from "../../shared/store/records.ts";
import { DAY, tempStore, testApp } from "../support/app.ts";
import { defer, tempFile } from "../support/cleanup.ts";
import { importRows, newRows } from "../support/imports.ts";
import { setLimits } from "../support/limits.ts";
import { dynamoCeilings, meteredTable } from "../support/meter.ts";
import { beforeNextCommit } from "../support/races.ts";

const FIXTURES = join(ROOT, "tests", "fixtures");
const put = (key, value, expect = undefined) => ({ op: "put", key, value, expect });
const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** What the DynamoDB adapter adds for large fleets. `server` gives the running DynamoDB Local. */
export function dynamoAtScale(server) {
  describe("shards", () => {
    const { at, partition } = slots.names("acme");

    test("are where stored tables have them", () => {
      // SHA-256 of "abc" starts with 0xba.
      expect(shardedKey(at("abc"))).toEqual({ partition: "2+names/acme", name: "abc" });
    });

    test("list in order with the older items, however unevenly the names fall", async () => {
      const table = await server().newTable();
      const store = table.open();
      const all = Array.from({ length: 400 }, (_, n) => `${["a", "\uffee", "😀"][n % 3]}${n}`);
      const crowded = all.filter((name) => shardedKey(at(name)).partition.startsWith("0+"));
      const others = all.filter((name) => !crowded.includes(name));
      const [old, added] = [others.slice(0, 12), [...crowded, ...others.slice(12, 24)]];
      await Promise.all(old.map((name) => table.putAsOld(at(name), name)));
      await store.commit(added.map((name) => put(at(name), name)));
      for (const limit of [7, 30, 100]) {
        const listed = [];
        for (let more = true; more; ) {
          const page = await store.list(partition, { after: listed.at(-1), limit });
          listed.push(...page.map(({ value }) => value));
          more = page.length === limit;
        }
        expect(listed).toEqual([...old, ...added].sort(byBytes));
      }
    });

    test("leave an older item to be read, guarded, replaced and deleted", async () => {
      const table = await server().newTable();
      const store = table.open();
      const keys = [..."abcde"].map(at);
      const listed = async () => (await store.list(partition, { limit: 9 })).map((it) => it.value);
      await Promise.all(keys.map((key) => table.putAsOld(key, "old")));
      const [a, b, c, d, e] = keys;
      const [{ version }] = await store.get(keys);
      expect(await store.commit([put(a, "new", null)])).toBe(false);
      expect(await store.commit([put(b, "new", version)])).toBe(false);
      const removals = [c, d].map((key) => ({ op: "delete", key }));
      expect(await store.commit([put(a, "1", version), put(b, "2"), ...removals])).toBe(true);
      expect(await store.commit([put(d, "4", null)])).toBe(true);
      expect(await listed()).toEqual(["1", "2", "4", "old"]);

      await table.putAsOld(d, "by an older instance");
      expect((await store.get([d]))[0].value).toBe("by an older instance");
      await store.commit([a, b, e].map((key) => ({ op: "delete", key })));
      expect(await listed()).toEqual(["by an older instance"]);
    });

    test.each(readdirSync(FIXTURES))(
      "open a table of %s whole, and carry its feed on",
      async (name) => {
        const file = (it) => readFileSync(join(FIXTURES, name, it));
        const { time } = JSON.parse(file("expected.json"));
        const path = tempFile(file("tollgate.db"), "tollgate.db");
        const [table, sql] = [await server().newTable(), openSqlite(path)];
        defer(sql.close);
        const store = table.open();
        const rows = sql.rows("SELECT part AS partition, name, value FROM records");
        await Promise.all(
          rows.map(({ value, ...key }) =>
            checkUse(key) === "shared"
              ? store.commit([put(key, value)])
              : table.putAsOld(key, value),
          ),
        );
        const [app, reference] = [store, tempStore(path)].map((it) =>
          testApp({ store: it, clock: { time } }),
        );
        expect(await app.exported()).toEqual(await reference.exported());
        const events = await reference.events();
        expect(await app.events()).toEqual(events);

        const listed = async () => (await app.must("GET", "/v1/tenants/default/credentials")).items;
        const before = await listed();
        const active = before.find((it) => it.status === "active" && !it.notAfter && !it.notBefore);
        await app.remove(active);
        expect(await listed()).toEqual(before.filter((it) => it !== active));
        expect(await app.events()).toMatchObject([...events, { credentialId: active.id }]);
      },
    );
  });

  describe("an import's commit, which checks a stripe and not the record,", () => {
    async function importing() {
      const store = (await server().newTable()).open();
      const [app, operator] = [testApp({ store }), testApp({ store })];
      await operator.tenant("acme");
      const key = await operator.must("POST", "/v1/keys", { role: "admin", tenants: ["acme"] });
      const send = (credentials) =>
        app.withKey(key.key).call("POST", "/v1/tenants/acme/import", { credentials });
      const stored = () => store.list(slots.credentials("acme").partition, { limit: 100 });
      return { app, operator, key, send, stored };
    }

    test.each([
      ["key", 401, ({ key }) => `/v1/keys/${key.id}`],
      ["tenant", 404, () => "/v1/tenants/acme"],
    ])("is stopped by the removal of its %s", async (_, status, path) => {
      const it = await importing();
      beforeNextCommit(it.app, () => it.operator.must("DELETE", path(it)));
      expect((await it.send(newRows(24))).status).toBe(status);
      expect(await it.stored()).toEqual([]);
    });

    test("does not bring back a credential that was added and removed meanwhile", async () => {
      const { app, operator, send, stored } = await importing();
      const rows = newRows(24);
      beforeNextCommit(app, async () =>
        operator.remove(await operator.add({ username: rows[0].username }, "acme")),
      );
      expect((await send(rows)).body.results[0].detail).toContain("it was removed");
      expect(await stored()).toHaveLength(23);
    });

    test("goes by the record once a write that then failed has marked the stripes", async () => {
      const store = (await server().newTable()).open();
      const [key, other] = [slots.apiKey("digest"), { partition: "other", name: "" }];
      await store.commit([put(key, "1", null)]);
      const [{ version }] = await store.get([key]);
      const guarded = () => store.commit([{ op: "check", key, expect: version }, put(other, "")]);
      expect(await store.commit([put(key, "2", version), put(other, "", "stale")])).toBe(false);
      expect(await guarded()).toBe(true);
      await store.commit([put(key, "3")]);
      expect(await guarded()).toBe(false);
    });

    test("sees a write that had no condition, also to a record that was absent", async () => {
      const store = (await server().newTable()).open();
      const key = slots.tenantIds.at("acme");
      for (const value of ["1", "2"]) {
        const check = { op: "check", key, expect: (await store.get([key]))[0]?.version ?? null };
        expect(await store.commit([check])).toBe(true);
        await store.commit([put(key, value)]);
        expect(await store.commit([check])).toBe(false);
      }
    });
  });

  test("a first import keeps within the units that a million in ten minutes leave it", async () => {
    // On a busy machine any commit is slow, and would store a hold that the import does not cause.
    setLimits({ crowdedCommitMs: 60_000, storeMs: 50_000 });
    const { store, during } = await meteredTable(server());
    const app = testApp({ store });
    await app.tenant("acme");
    const admin = app.withKey(await app.newKey("admin", ["acme"]));
    const rows = (count) => newRows(count, "certificate", { notAfter: app.at(DAY) });
    await importRows(admin, rows(1), "acme");
    const used = await during(() => importRows(admin, rows(120), "acme"));

    const met = used.partitions.filter(({ meetings, width }) => width === 1 && meetings > 2);
    expect(met).toEqual([]);
    expect(used.partitions.find(({ name }) => name === "changes-head").meetings).toBe(1);
    for (const kind of ["credentials", "names", "ends", "removals", "expiries"]) {
      const shards = used.partitions.find(({ name }) => name.startsWith(`*+${kind}`));
      expect(shards, kind).toMatchObject({ writes: 240, width: SHARDS });
    }
    const { writes, ceilings } = dynamoCeilings(used, 120);
    expect(writes).toBeLessThan(15);
    expect(ceilings[0].rate, ceilings[0].cause).toBeGreaterThan(1667);
  });
}
