import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { nameOf } from "../../shared/api/credential-name.ts";
import { migrateIndexes } from "../../shared/auth/credentials/index-migration.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { chunks } from "../../shared/chunks.ts";
import { LIMITS } from "../../shared/limits.ts";
import { read, remove } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, DAY, failing, SECOND, tempStore, testApp } from "../support/app.ts";
import { tempFile } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { importRows, newRows } from "../support/imports.ts";
import { lambdaHost } from "../support/lambda.ts";
import { setLimits } from "../support/limits.ts";
import { describeWith } from "../support/needs.ts";
import { beforeNextCommit } from "../support/races.ts";
import { expiring, indexEntries, namesFound, search } from "../support/search.ts";
import { workerdHost } from "../support/workerd.ts";

const FIXTURES = join(ROOT, "tests", "fixtures");
const byName = (a, b) => Buffer.compare(Buffer.from(nameOf(a)), Buffer.from(nameOf(b)));

describe.each(readdirSync(FIXTURES))("%s", (name) => {
  test.each(["the schedule", "a search"])("is indexed whole by %s", async (by) => {
    const file = (it) => readFileSync(join(FIXTURES, name, it));
    const { time } = JSON.parse(file("expected.json"));
    const store = tempStore(tempFile(file("tollgate.db"), "tollgate.db"));
    const app = testApp({ store, clock: { time } });
    if (by === "the schedule") {
      await upkeep(app, SECOND);
      expect(app.log.lines).toContainEqual({ level: "info", event: "indexed" });
      app.faults.commit = failing;
    }
    const counts = { all: 0, ending: 0 };
    for (const { name: tenant } of (await app.must("GET", "/v1/tenants")).items) {
      const { items } = await app.must("GET", `/v1/tenants/${tenant}/credentials`);
      expect(await search(app, "", { tenant })).toEqual(items.toSorted(byName));
      const ending = items
        .filter((it) => it.status === "active" && Date.parse(it.notAfter) > time)
        .sort((a, b) => Date.parse(a.notAfter) - Date.parse(b.notAfter));
      expect(await expiring(app, tenant)).toEqual(ending.map(nameOf));
      counts.all += items.length;
      counts.ending += ending.length;
    }
    expect(Math.min(counts.all, counts.ending)).toBeGreaterThan(0);
  });
});

/** Credentials with both entries missing, which is the most that a step can have to write. */
async function unindexed(store, count) {
  const app = testApp({ store });
  const names = Array.from({ length: count }, (_, n) => `d${n + 100}`);
  const credentials = names.map((clientId, n) => ({
    ...{ type: "certificate", issuer: "CN=Root", serialNumber: `${n + 1}` },
    ...{ clientId, notAfter: app.at(DAY + n) },
  }));
  await app.must("POST", "/v1/tenants/default/import", { credentials });
  for (const keys of chunks(await indexEntries(store), 100))
    await store.commit(keys.map((key) => remove(key)));
  const { items } = await app.must("GET", "/v1/tenants/default/credentials");
  return { app, names, items };
}

function indexingOn(newStore) {
  test("a search is unavailable until its own tenant is indexed, and resumes the work", async () => {
    const { app, names } = await unindexed(await newStore(), 60);
    await app.tenant("small");
    await app.add({ username: "pump" }, "small");
    setLimits({ stepsPerRun: 1 });
    for (const path of ["credentials?prefix=d", "expiring"]) {
      const restarted = testApp({ store: app.store });
      const { status, body } = await restarted.call("GET", `/v1/tenants/default/${path}`);
      expect([status, body.detail]).toEqual([503, expect.stringContaining("still indexing")]);
      expect(await namesFound(app, "", { tenant: "small" })).toEqual(["pump"]);
    }
    expect([await namesFound(app, "d"), await expiring(app)]).toEqual([names, names]);
  });

  test("changes between a step's reads and its commit leave no wrong entry", async () => {
    const { app, items } = await unindexed(await newStore(), 4);
    beforeNextCommit(app, async () => {
      await app.patch(items[0], { clientId: "renamed", notAfter: null });
      await app.remove(items[1]);
      await app.patch(items[2], { groups: ["user"] });
    });
    expect(await namesFound(app, "")).toEqual(["d102", "d103", "renamed"]);
    expect(await expiring(app)).toEqual(["d102", "d103"]);
    expect(await indexEntries(app.store)).toHaveLength(5);
  });
}

describe("on SQLite", () => indexingOn(() => ({ ...tempStore(), maxWrites: 100 })));

describeWith(JAVA, "on DynamoDB", () =>
  indexingOn(async () => (await (await startDynamo()).newTable()).open()),
);

test("instances that migrate at once finish the job, and one says so", async () => {
  const { app } = await unindexed({ ...tempStore(), maxWrites: 100 }, 80);
  const migrateAll = async () => {
    while (await migrateIndexes(app));
  };
  await Promise.all([migrateAll(), migrateAll(), migrateAll()]);
  expect(await indexEntries(app.store)).toHaveLength(160);
  expect(app.log.lines.filter(({ event }) => event === "indexed")).toHaveLength(1);
});

describe("a new store", () => {
  test("on a Durable Object, a large import can be searched before any schedule", async () => {
    const api = httpClient((await workerdHost(ADMIN_KEY)).url, ADMIN_KEY);
    // One request could index this many less one.
    const rows = newRows(LIMITS.stepsPerRun * 200 + 1);
    await importRows(api, rows);
    const { username } = rows.at(-1);
    expect([await namesFound(api, username), await expiring(api)]).toEqual([[username], []]);
  });

  test.each(["default", "acme"])("is not one that holds a credential of %s", async (tenant) => {
    const app = testApp();
    if (tenant !== "default") await app.tenant(tenant);
    await app.add({ username: "pump" }, tenant);
    await skipMigrationsIfNew(app.store);
    expect(await app.store.get([slots.migration, slots.indexMigration])).toEqual([
      undefined,
      undefined,
    ]);
  });
});

describeWith(JAVA, "a new table", () => {
  test("needs no migration after Lambda's first write", async () => {
    const table = await (await startDynamo()).newTable();
    const { url } = await lambdaHost({ ...table.env, TOLLGATE_ADMIN_KEY: ADMIN_KEY });
    await httpClient(url, ADMIN_KEY).add({ username: "pump" });
    for (const slot of [slots.migration, slots.indexMigration])
      expect((await read(table.open(), slot))?.record).toEqual({ done: true });
  });
});
