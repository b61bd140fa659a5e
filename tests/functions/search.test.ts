import { describe, expect, test } from "vitest";
import { nameOf } from "../../shared/api/credential-name.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { DAY, HOUR, SECOND, tempStore, testApp } from "../support/app.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { describeWith } from "../support/needs.ts";
import { expiring, indexEntries, namesFound, search } from "../support/search.ts";

const certificate = (serial, fields = {}) => ({
  type: "certificate",
  issuer: "CN=Root",
  serialNumber: `${serial}`,
  ...fields,
});

function searchOn(newStore) {
  test("names come in UTF-8 order at every page size, and equal ones by age", async () => {
    const app = testApp({ store: await newStore() });
    // UTF-16 would put the emoji before U+FFFD.
    const names = ["Pump", "pump", "pump 2", "pump+1%", "pump/1", "pumpé", "pump\ufffd", "pump😀"];
    for (const username of names.toReversed()) await app.add({ username });
    const twins = [];
    for (const serial of [1, 2, 3])
      twins.push(await app.add(certificate(serial, { clientId: "q" })));
    await app.tenant("other");
    await app.add({ username: "pump 3" }, "other");

    for (const limit of [1, 2, 7, 100]) {
      expect(await namesFound(app, "", { limit })).toEqual([...names, "q", "q", "q"]);
      expect(await namesFound(app, "pump", { limit })).toEqual(names.slice(1));
      expect(await search(app, "q", { limit })).toEqual(twins);
    }
    for (const prefix of ["pump+", "pumpe\u0301", "pump😀", "pump "])
      expect(await namesFound(app, prefix), prefix).toHaveLength(1);
    expect(await namesFound(app, "pumps")).toEqual([]);
  });

  test("a cn is found in NFC, however long it is", async () => {
    const app = testApp({ store: await newStore() });
    const cn = "e\u0301".repeat(2000);
    const added = [];
    for (const serial of [1, 2])
      added.push(await app.add(certificate(serial, { attributes: { cn: [cn, "other"] } })));
    await app.add(certificate(77, { attributes: { cn: "" } }));
    expect(await search(app, "é".repeat(127), { limit: 1 })).toEqual(added);
    expect(await namesFound(app, "7")).toEqual(["77"]);
  });

  test("the largest changes that an import and an expiry can make fit their commits", async () => {
    const app = testApp({ store: await newStore() });
    await app.tenant("acme");
    const api = app.withKey(await app.newKey("admin", ["acme"]));
    const importAll = async (row, overwrite) => {
      const credentials = Array.from({ length: 46 }, (_, n) => row(n));
      const body = { credentials, overwrite };
      const { results } = await api.must("POST", "/v1/tenants/acme/import", body);
      return [...new Set(results.map(({ outcome }) => outcome))];
    };
    const rows = (name, fields) => (n) =>
      certificate(n + 1, { issuer: `CN=Root ${n}`, clientId: `${name}${n}`, ...fields });
    expect(await importAll(rows("old", { notAfter: app.at(DAY) }))).toEqual(["created"]);
    // Each moves in both indexes and in the queue, and has an event.
    const later = { notBefore: app.at(DAY), notAfter: app.at(2 * DAY) };
    expect(await importAll(rows("new", later), true)).toEqual(["updated"]);
    expect(await app.events()).toHaveLength(46);
    const user = (n) => ({
      type: "password",
      username: `u${n}`,
      hash: FOREIGN_HASHES[0],
      notAfter: later.notAfter,
    });
    expect(await importAll(user)).toEqual(["created"]);

    const tenant = "acme";
    expect(await namesFound(app, "old", { tenant })).toEqual([]);
    expect(await namesFound(app, "new", { tenant })).toHaveLength(46);
    expect(await expiring(app, tenant)).toHaveLength(92);
    app.clock.time += 2 * DAY;
    await upkeep(app, SECOND);
    expect(await app.events()).toHaveLength(46 + 92);
    expect(await expiring(app, tenant)).toEqual([]);
  });
}

describe("on SQLite", () => searchOn(() => ({ ...tempStore(), maxWrites: 100 })));

describeWith(JAVA, "on DynamoDB", () =>
  searchOn(async () => (await (await startDynamo()).newTable()).open()),
);

test("a name is the first of user name, client id, cn, and serial number or key, but a certificate's cn wins", () => {
  const all = { username: "u", clientId: "c", attributes: { cn: "n" }, serialNumber: "1" };
  const fields = Object.entries(all);
  const names = fields.map((_, at) => nameOf(Object.fromEntries(fields.slice(at))));
  expect([...names, nameOf({ publicKey: "k" })]).toEqual(["u", "n", "n", "1", "k"]);
  expect(nameOf({ clientId: "c", attributes: { cn: "n" }, publicKey: "k" })).toBe("c");
  expect(nameOf({ clientId: "c", serialNumber: "1" })).toBe("c");
});

test("the indexes follow a change and a restore, and keep nothing of a removed credential", async () => {
  const app = testApp();
  const device = await app.add(certificate(5, { clientId: "valve", notAfter: app.at(DAY) }));
  await app.patch(device, { clientId: "gate", notAfter: app.at(HOUR) });
  const restored = testApp();
  await restored.restore(await app.exported());
  for (const it of [app, restored])
    expect([await namesFound(it, ""), await expiring(it)]).toEqual([["gate"], ["gate"]]);
  await app.remove(device);
  expect(await indexEntries(app.store)).toEqual([]);
});

test("expiring lists the active credentials whose end lies ahead, soonest first", async () => {
  const app = testApp();
  const add = (username, ms) => app.add({ username, notAfter: ms && app.at(ms) });
  const late = await add("late", DAY);
  await Promise.all([add("soon", HOUR), add("past", -HOUR), add("never")]);
  expect(await expiring(app)).toEqual(["soon", "late"]);
  expect(await expiring(app, "default", 1)).toEqual(["soon"]);
  await app.patch(late, { status: "suspended" });
  app.clock.time += HOUR - 1;
  expect(await expiring(app)).toEqual(["soon"]);
  await app.patch(late, { status: "active" });
  app.clock.time += 1;
  expect(await expiring(app)).toEqual(["late"]);
});

test("a page reads no more of a large tenant than it shows", async () => {
  const app = testApp();
  const credentials = Array.from({ length: 300 }, (_, n) =>
    certificate(n + 1, { notAfter: app.at(DAY) }),
  );
  await app.must("POST", "/v1/tenants/default/import", { credentials });
  await upkeep(app, SECOND);
  let asked = 0;
  app.faults.get = (keys) => (asked += keys.length);
  // "2" may be a serial number, so the one issuer is listed too.
  app.faults.list = (partition, { limit }) =>
    (asked += partition === "certificate-issuers" ? 1 : limit);
  for (const path of ["credentials?prefix=2&limit=5", "expiring?limit=5"]) {
    asked = 0;
    expect((await app.must("GET", `/v1/tenants/default/${path}`)).items).toHaveLength(5);
    expect(asked).toBeLessThan(20);
  }
});

test.each([
  ["prefix=%01", "control characters"],
  [`prefix=${"é".repeat(128)}`, "255 bytes"],
  ["prefix=a&username=a", "not both"],
  ["prefix=a&after=Yg", "same prefix"],
  ["prefix=&after=***", "same prefix"],
  ["after=***", "page before"],
])("a search with %s is refused", async (query, why) => {
  const { status, body } = await testApp().call("GET", `/v1/tenants/default/credentials?${query}`);
  expect([status, body.detail]).toEqual([400, expect.stringContaining(why)]);
});
