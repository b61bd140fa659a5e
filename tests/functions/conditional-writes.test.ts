import { describe, expect, test } from "vitest";
import { slots } from "../../shared/store/records.ts";
import { HOUR, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { importRows } from "../support/imports.ts";
import { describeWith } from "../support/needs.ts";
import { beforeNextCommit } from "../support/races.ts";
import { signer } from "../support/tokens.ts";

const [{ pinned }, ca] = [await signer(), await factory()];
const BASE = "/v1/tenants/default";
const rule = (pattern) => ({ pattern, level: "read" });

/** For each kind: where it is, how it is written, and its nth state. */
const KINDS = {
  tenant: ["/v1/tenants/acme", "PUT", (n) => ({ deny: [`10.0.0.${n}`] })],
  group: [`${BASE}/groups/g`, "PUT", (n) => ({ rules: [rule(`t/${n}`)] })],
  rule: [`${BASE}/groups/g`, "PATCH", (n) => rule(`t/${n}`)],
  issuer: [`${BASE}/issuers/idp`, "PUT", (n) => ({ ...pinned, audiences: [`a${n}`] })],
  authority: [
    `${BASE}/authorities/ca`,
    "PUT",
    (n) => ({ certificates: [ca.pem], groups: [`g${n}`] }),
  ],
  credential: [undefined, "PATCH", (n) => ({ clientId: `c${n}` })],
};

const etagAt = async (app, path) => (await app.call("GET", path)).headers.get("etag");
const ifMatch = (etag) => ({ "if-match": etag });
const CHANGED = { status: 412, body: { code: "changed" } };

async function recordOf(kind, app = testApp()) {
  const [fixed, method, state] = KINDS[kind];
  const path = fixed ?? app.pathOf(await app.add({ username: "pump" }));
  const write = (n, headers = {}) => app.call(method, path, state(n), headers);
  const remove = (headers = {}) => app.call("DELETE", path, undefined, headers);
  const etag = (await write(0)).headers.get("etag");
  return { app, path, write, remove, etag, now: () => etagAt(app, path) };
}

function races(open, kinds = Object.keys(KINDS)) {
  test.each(kinds)("a %s changed just before the commit is kept", async (kind) => {
    const { app, write, remove, now } = await recordOf(kind, testApp({ store: await open() }));
    for (const [n, mine] of [(headers) => write(9, headers), remove].entries()) {
      const [etag, theirs] = [await now(), Promise.withResolvers<string>()];
      beforeNextCommit(app, async () => theirs.resolve((await write(n + 1)).headers.get("etag")));
      expect(await mine(ifMatch(etag))).toMatchObject(CHANGED);
      expect(await now()).toBe(await theirs.promise);
    }
  });
}

describe("on SQLite", () => races(() => undefined));
describeWith(JAVA, "on DynamoDB", () =>
  races(async () => (await (await startDynamo()).newTable()).open(), ["tenant", "issuer"]),
);

describe.each(Object.keys(KINDS))("a %s", (kind) => {
  test("has one ETag in a write's answer, a GET and a listing", async () => {
    const { app, path, etag, now } = await recordOf(kind);
    expect(etag).toMatch(/^"[0-9a-f]{32}"$/);
    expect(await now()).toBe(etag);
    const shown = await app.must("GET", path);
    expect(shown).not.toHaveProperty("etag");
    const { items } = (await app.call("GET", path.replace(/\/[^/]+$/, ""))).body;
    expect(items).toContainEqual({ ...shown, etag });
  });

  test("is changed or removed only as it was read", async () => {
    const { app, write, remove, etag, now } = await recordOf(kind);
    const latest = (await write(1, ifMatch(etag))).headers.get("etag");
    const refusals = async () => {
      for (const headers of [ifMatch(etag), { "if-none-match": "*" }, { "if-none-match": latest }])
        for (const answer of [write(1, headers), write(2, headers), remove(headers)])
          expect(await answer).toMatchObject(CHANGED);
    };
    expect(await app.cost(refusals)).toMatchObject({ commit: 0 });
    expect(await now()).toBe(latest);
    expect(await remove(ifMatch(latest))).toMatchObject({ status: 204 });
  });

  test("takes one of three changes that are sent together", async () => {
    const { write, etag, now } = await recordOf(kind);
    const answers = await Promise.all([4, 5, 6].map((n) => write(n, ifMatch(etag))));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 412, 412]);
    expect(await now()).toBe(answers.find(({ status }) => status === 200).headers.get("etag"));
  });

  test("does not come back by a change that was meant for it", async () => {
    const { write, remove, etag, now } = await recordOf(kind);
    await remove();
    for (const tag of [etag, "*"])
      expect((await write(1, ifMatch(tag))).status).toBe(kind === "credential" ? 404 : 412);
    expect(await now()).toBeNull();
  });
});

test.each(["tenant", "group", "issuer", "authority"])(
  "of two who add one %s, the second is refused",
  async (kind) => {
    const { app, write, remove, now } = await recordOf(kind);
    await remove();
    const add = (n) => write(n, { "if-none-match": "*" });
    let first;
    beforeNextCommit(app, async () => {
      first = await add(1);
    });
    expect(await add(2)).toMatchObject(CHANGED);
    expect([first.status, await now()]).toEqual([200, first.headers.get("etag")]);
  },
);

test.each([
  ["*", 200],
  ['"a,b", TAG', 200],
  [', TAG ,, W/"x",', 200],
  ["W/TAG", 200],
  ['"a", "b"', 412],
  ['""', 412],
  ["", 400],
  [",", 400],
  ["BARE", 400],
  ["TAG TAG", 400],
  ["TAG, *", 400],
  ["w/TAG", 400],
  ['TAG, "open', 400],
  ["undefined", 400],
])("If-Match: %s gives %i", async (header, status) => {
  const { write, etag, now } = await recordOf("tenant");
  const value = header.replaceAll("TAG", etag).replace("BARE", etag.slice(1, -1));
  expect((await write(1, ifMatch(value))).status).toBe(status);
  expect((await now()) === etag).toBe(status !== 200);
  if (status === 400) expect((await write(1, { "if-none-match": value })).status).toBe(400);
});

test("what exists without a record counts as existing, and so does a damaged record", async () => {
  const { app, write, etag } = await recordOf("tenant");
  const none = { "if-none-match": "*" };
  expect(await app.call("PUT", BASE, {}, none)).toMatchObject(CHANGED);
  expect(await app.call("PATCH", `${BASE}/groups/root`, rule("a"), none)).toMatchObject(CHANGED);
  await damage(app.store, slots.tenants.at("acme"));
  for (const headers of [none, ifMatch(etag)])
    expect(await write(1, headers)).toMatchObject(CHANGED);
  expect(await write(1, ifMatch("*"))).toMatchObject({ status: 200 });
});

test.each([1, 2, 3])("a tenant that is set before commit %i of its removal stays", async (at) => {
  const { app, path, write, remove, etag } = await recordOf("tenant");
  await app.must("PATCH", `${path}/groups/g`, rule("a"));
  let commits = 0;
  app.faults.commit = () => ++commits === at && write(1);
  expect(await remove(ifMatch(etag))).toMatchObject(CHANGED);
  expect(await app.must("GET", path)).toMatchObject({ deny: ["10.0.0.1"] });
  await app.add({ username: "pump" }, "acme");
});

test("two who each remove one of two rules leave the group and its members", async () => {
  const { app, path, write, now } = await recordOf("rule");
  await write(1);
  const [device, etag] = [await app.add({ username: "pump", groups: ["g"] }), await now()];
  const drop = (pattern, tag) => app.call("PATCH", path, { pattern, level: null }, ifMatch(tag));
  beforeNextCommit(app, () => drop("t/0", etag));
  expect(await drop("t/1", etag)).toMatchObject(CHANGED);
  expect(await app.must("GET", app.pathOf(device))).toMatchObject({ groups: ["g"] });

  const last = await drop("t/1", await now());
  expect([last.body.rules, last.headers.get("etag")]).toEqual([[], null]);
  const left = await etagAt(app, app.pathOf(device));
  expect((await app.call("DELETE", app.pathOf(device), undefined, ifMatch(left))).status).toBe(204);
});

describe("a credential's ETag", () => {
  test("outlasts an upgraded hash and a Credid token, even just before the commit", async () => {
    const app = testApp();
    const [password, hash] = ["pä ss", FOREIGN_HASHES[0]];
    await importRows(app, [{ type: "password", username: "pump", hash, groups: ["user"] }]);
    const [device] = (await app.call("GET", `${BASE}/credentials`)).body.items;
    let stored;
    beforeNextCommit(app, async () => {
      app.clock.time += 1000;
      await app.verify(login({ username: "pump", password }));
      await (await app.credid({ ...device, password }))("GEN TOKEN");
      [stored] = await app.store.get([slots.user("default", "pump")]);
    });
    const change = { clientId: "c" };
    const { status } = await app.call("PATCH", app.pathOf(device), change, ifMatch(device.etag));
    expect(JSON.parse(stored.value).record).toMatchObject({ upgraded: true, temporary: {} });
    expect(status).toBe(200);
  });

  test("changes with each password though the clock stands, and not at a grace's end", async () => {
    const app = testApp();
    const created = await app.call("POST", `${BASE}/credentials`, {
      type: "password",
      username: "pump",
    });
    const path = app.pathOf(created.body);
    const tags = [created.headers.get("etag")];
    for (const graceSeconds of [0, 0, 60]) {
      const change = { generatePassword: true, graceSeconds };
      tags.push((await app.call("PATCH", path, change, ifMatch(tags.at(-1)))).headers.get("etag"));
    }
    expect(new Set(tags).size).toBe(4);
    app.clock.time += HOUR;
    await app.events();
    expect(await app.must("GET", path)).not.toHaveProperty("graceUntil");
    expect(await etagAt(app, path)).toBe(tags.at(-1));
  });

  test("outlasts a renewed certificate, and is the same for an old client", async () => {
    const app = testApp();
    await trustAuthority(app, ca);
    await app.verify((await ca.issue("pump")).check);
    const [device] = (await app.call("GET", `${BASE}/credentials`)).body.items;
    app.clock.time += 1000;
    await app.verify((await ca.issue("pump")).check);
    const old = await app.call("GET", app.pathOf(device), undefined, { "x-tollgate-kinds": "" });
    expect(old.body).toMatchObject({ type: "certificate", certificates: [{}, {}] });
    expect(old.headers.get("etag")).toBe(device.etag);
  });
});
