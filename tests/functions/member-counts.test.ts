import { beforeAll, expect, test } from "vitest";
import { addMemberCounts } from "../../shared/api/member-counts.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { slots } from "../../shared/store/records.ts";
import { tempStore, testApp } from "../support/app.ts";
import { damage } from "../support/damage.ts";
import { importRows, newRows } from "../support/imports.ts";
import { fileAll } from "../support/search.ts";

const BASE = "/v1/tenants/default";
/** More groups than one request takes, and more devices than one step reads. */
const [OWN, OTHERS] = [900, 200];
let app;

/** The counts, and how many parts and reads of credentials they took. `between` runs after each part. */
async function counted(between = async () => {}) {
  const totals = new Map();
  const cost = { parts: 0, reads: 0 };
  for (let query = ""; query !== undefined; cost.parts++) {
    app.faults.get = (keys) => {
      cost.reads += keys.filter(({ partition }) => partition.startsWith("password/")).length;
    };
    const part = await app.must("GET", `${BASE}/member-counts${query}`);
    app.faults.get = undefined;
    addMemberCounts(totals, part);
    query = part.next && `?after=${encodeURIComponent(part.next)}`;
    await between();
  }
  const counts = Object.fromEntries([...totals].map(([group, { count }]) => [group, count]));
  return { counts, totals, ...cost };
}

const expected = {
  all: OWN + OTHERS,
  ...Object.fromEntries(Array.from({ length: OWN }, (_, n) => [`own-${n}`, 1])),
};
let rows;

beforeAll(async () => {
  const store = tempStore();
  await skipMigrationsIfNew(store);
  app = testApp({ store });
  rows = newRows(OWN + OTHERS).map((row, n) => ({
    ...row,
    groups: ["all", n < OWN ? `own-${n}` : "gone"],
  }));
  await importRows(app, rows);
  await app.must("DELETE", `${BASE}/groups/gone`);
  await fileAll(app);
});

test("the index counts every group in a few parts, and reads one member of each", async () => {
  const { counts, totals, parts, reads } = await counted();
  expect(counts).toEqual(expected);
  expect(totals.get("own-7").example).toBe(rows[7].username);
  expect(parts).toBe(2);
  // One member may stand for its own group and for "all".
  expect([OWN, OWN + 1]).toContain(reads);
});

test("changes that the index has yet to take in are counted once", async () => {
  for (const n of [0, 99]) {
    const query = new URLSearchParams({ username: rows[n].username });
    const [device] = (await app.must("GET", `${BASE}/credentials?${query}`)).items;
    await app.patch(device, { groups: ["all", "own-1", "zz"] });
    delete expected[`own-${n}`];
  }
  Object.assign(expected, { "own-1": 3, zz: 2 });
  expect((await counted()).counts).toEqual(expected);
  expect((await counted(() => fileAll(app))).counts).toEqual(expected);
});

test("if the index fails half way, or from the start, the credentials give the same", async () => {
  const lists = await app.store.list(slots.facets("default").partition, {
    after: "group:0:zz",
    limit: 1,
  });
  await damage(app.store, slots.facets("default").at(lists[0].name));
  const halfWay = await counted();
  expect(halfWay.counts).toEqual(expected);
  expect(halfWay.reads).toBeGreaterThan(2 * OWN);

  app = testApp();
  await importRows(app, rows.slice(-3));
  expect((await counted()).counts).toEqual({ all: 3, gone: 3 });
});
