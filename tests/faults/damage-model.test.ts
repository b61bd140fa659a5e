import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { createMirror } from "../../infra/cloudflare/kv-mirror.ts";
import { kvReader } from "../../infra/cloudflare/kv-reader.ts";
import { shardedKey } from "../../infra/dynamodb/shards.ts";
import { openSqlite } from "../../infra/local/sqlite.ts";
import { certificateIssuerSlot } from "../../shared/auth/certificate-issuers/names.ts";
import { digest } from "../../shared/auth/secrets/digests.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { slots } from "../../shared/store/records.ts";
import { CHANGES, feedKey, REVOCATIONS } from "../../shared/store/store.ts";
import { HOUR, memoryLog, SECOND, tempStore, testApp } from "../support/app.ts";
import { defer, tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { damage, damageIn, WAYS } from "../support/damage.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { factory, productionLine, trustAuthority } from "../support/factory.ts";
import { gateway } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { holds, LONG } from "../support/property.ts";
import { bearer, signer } from "../support/tokens.ts";
import { workerdHost } from "../support/workerd.ts";

// A deployment with a record of every family, some of which are then damaged. Only what rests on
// those may become unavailable. All else must go on, and an operator must be able to put it right.

const ACME = "/v1/tenants/acme";
const firstIn = async (store, { partition }) => ({
  partition,
  name: (await store.list(partition, { limit: 1 }))[0].name,
});
const pointedTo = async (store, key) => JSON.parse((await store.get([key]))[0].value).record.to;
const lastIn = async (store, feed) =>
  feedKey(Number((await store.list(feed.partition, { limit: 1000 })).at(-1).name), feed);

/** Each family: where one of its records is, and the checks that rest on it. */
const LISTED = {
  password: [() => slots.user("acme", "pump"), ["pump", "topic"]],
  certificate: [
    ({ store, cert }) => pointedTo(store, slots.credentials("acme").at(cert.id)),
    ["cert"],
  ],
  pointer: [({ pump }) => slots.credentials("acme").at(pump.id), []],
  "name entry": [({ pump }) => slots.names("acme").at(`pump\x01${pump.id}`), []],
  "end entry": [({ store }) => firstIn(store, slots.ends("acme")), []],
  "expiry entry": [({ store }) => firstIn(store, slots.expiries), []],
  removal: [({ store, pump }) => firstIn(store, slots.removals("acme", pump.tenantId)), []],
  tenant: [() => slots.tenants.at("acme"), ["address"]],
  "tenant id": [() => slots.tenantIds.at("acme"), ["key"]],
  group: [() => slots.groups("acme").at("pumps"), ["topic"]],
  issuer: [({ store }) => pointedTo(store, slots.issuers("acme").at("idp")), ["token"]],
  "issuer pointer": [() => slots.issuers("acme").at("idp"), []],
  "certificate issuer": [() => certificateIssuerSlot("CN=Root"), []],
  authority: [() => slots.authorities("acme").at("factory"), ["newcomer"]],
  trust: [({ ca }) => slots.trust(ca.issuerId), ["device", "newcomer"]],
  "authority key": [({ ca }) => slots.authorityKey(ca.keyId), []],
  serial: [({ store, pump }) => firstIn(store, slots.serials("acme", pump.tenantId)), ["device"]],
  key: [({ key }) => slots.apiKey(digest(key.key)), ["key"]],
  "key pointer": [({ key }) => slots.apiKeys.at(key.id), []],
  "retired key": [({ store }) => firstIn(store, slots.retiredKeys), []],
  revocation: [({ store }) => lastIn(store, REVOCATIONS), []],
  change: [({ store }) => lastIn(store, CHANGES), []],
  "head of revocations": [() => REVOCATIONS.head, []],
  "head of changes": [() => CHANGES.head, []],
  floor: [() => slots.floorOf(CHANGES), []],
  "feed id": [() => slots.feedId, []],
};
/** Bookkeeping, which mends itself, and which no scan looks for. */
const UNLISTED = {
  hold: [() => slots.hold("single"), []],
  bars: [() => slots.bars("acme"), []],
  cursor: [() => slots.cursor("all", "relay"), []],
  "expiry turn": [() => slots.expiryTurn, []],
  "expiry news": [() => slots.expiryNews, []],
  migration: [() => slots.migration, []],
  indexing: [() => slots.indexing("acme"), []],
};
const FAMILIES = { ...LISTED, ...UNLISTED };

let [authority, mint] = [];
beforeAll(async () => {
  authority = await factory();
  mint = await productionLine(authority);
});

async function createWorld({ settle = async () => {}, ...host }) {
  const app = testApp(host);
  const idp = await signer();
  // The tenant is the second of its name, so that it has an id.
  await app.tenant("acme");
  await app.must("DELETE", ACME);
  await app.tenant("acme", { allow: ["10.0.0.0/8"] });
  await app.tenant("default", { leaseSeconds: 3600 });
  await app.trust(idp.pinned, "acme");
  await app.must("PUT", `${ACME}/groups/pumps`, { rules: [{ pattern: "x", level: "write" }] });
  const pump = await app.add(
    { username: "pump", groups: ["pumps"], notAfter: app.at(HOUR) },
    "acme",
  );
  const valve = await app.add(
    { username: "valve", groups: ["valves"], notAfter: app.at(2 * HOUR) },
    "acme",
  );
  const cert = await app.add({ type: "certificate", issuer: "CN=Root", serialNumber: "1" }, "acme");
  await app.must("PUT", "/v1/certificate-issuers", { issuer: "CN=Root", tenants: ["acme"] });
  await app.remove(await app.add({ username: "gone" }, "acme"));
  await trustAuthority(app, authority, { tenant: "acme" });
  const device = mint("device", 1).check;
  await settle();
  await app.verify(device);
  // Closed, so that a newcomer's check reads the authority each time.
  await trustAuthority(app, authority, { tenant: "acme", closed: true });
  const [stored] = await app.store.get([slots.authorities("acme").at("factory")]);
  const [ca] = JSON.parse(stored.value).record.certificates;
  const [old, key] = [
    await app.must("POST", "/v1/keys", { role: "verify" }),
    await app.must("POST", "/v1/keys", { role: "admin", tenants: ["acme"] }),
  ];
  await app.must("DELETE", `/v1/keys/${old.id}`);
  const stolen = [await app.add({ username: "first" }), await app.add({ username: "second" })];

  const token = await idp.sign({ exp: Math.floor(app.now() / 1000) + 9 * 3600 });
  const checks = {
    pump: () => app.outcome(login(pump)),
    valve: () => app.outcome(login(valve)),
    cert: () => app.outcome({ type: "certificate", issuer: "CN=Root", serialNumber: "1" }),
    device: () => app.outcome(device),
    async newcomer() {
      const outcome = await app.outcome(mint("newcomer", 2).check);
      return { authority_closed: "allow", ok: "wrongly enrolled" }[app.reason()] ?? outcome;
    },
    topic: () =>
      app.outcome({
        type: "access",
        tenant: "acme",
        username: "pump",
        level: "write",
        resource: "x",
      }),
    address: () => app.outcome({ type: "address", tenant: "acme", address: "10.0.0.1" }),
    token: () => app.outcome(bearer(token, "acme")),
    key: async () =>
      (await app.withKey(key.key).call("GET", "/v1/tenants/acme/topic-trials")).status === 503
        ? "unavailable"
        : "allow",
  };
  async function unavailable() {
    app.clock.time += 10 * SECOND;
    await settle();
    const names = [];
    for (const [name, check] of Object.entries(checks)) {
      const outcome = await check();
      expect(outcome, name).toMatch(/^(allow|unavailable)$/);
      if (outcome === "unavailable") names.push(name);
    }
    return names;
  }
  const backup = await app.exported();
  const { tenantId } = backup.find(({ id }) => id === pump.id);
  return {
    app,
    store: app.store,
    pump: { ...pump, tenantId },
    valve,
    cert,
    ca,
    key,
    stolen,
    backup,
    unavailable,
  };
}

async function play(host, faults) {
  const world = await createWorld(host);
  const { app, store, pump, valve, stolen, backup, unavailable } = world;
  const bridge = await gateway(app);
  for (const device of stolen) await bridge.verify(login(device));
  await bridge.catchUp();
  expect(await bridge.offline(login(stolen[0]))).toBe("allow");

  // The bridge has yet to read this revocation, whose entries may be among the damaged.
  await app.patch(stolen[0], { status: "revoked" });
  const keys = await Promise.all(faults.map(([family]) => FAMILIES[family][0](world)));
  for (const [at, [, way]] of faults.entries())
    await (WAYS[way] ? damage(store, keys[at], WAYS[way]) : host.ways[way](keys[at]));
  const families = faults.map(([family]) => family);
  const resting = families.flatMap((family) => FAMILIES[family][1]);
  expect((await unavailable()).sort()).toEqual([...new Set(resting)].sort());
  if (families.some((it) => it in LISTED)) expect(await damageIn(app)).not.toEqual([]);

  await bridge.catchUp();
  expect(await bridge.offline(login(stolen[0]))).toBe("unavailable");
  expect(await bridge.outcome(login(stolen[1]))).toBe("allow");
  await app.patch(stolen[1], { status: "revoked" });
  await bridge.catchUp();
  expect(await bridge.offline(login(stolen[1]))).toBe("unavailable");
  const relayed = await app.must("GET", "/v1/events?cursor=relay");
  const heard = relayed.events.map(({ credentialId }) => credentialId);
  expect(heard).toContain(stolen[1].id);
  expect(heard.includes(stolen[0].id) || relayed.missed).toBe(true);
  await app.must("PUT", "/v1/cursors/relay", { position: relayed.next });

  for (const list of [
    "credentials",
    "credentials?prefix=v",
    "credentials?group=valves",
    "expiring",
  ])
    expect(
      (await app.must("GET", `${ACME}/${list}`)).items.map(({ id }) => id),
      list,
    ).toContain(valve.id);
  for (const list of [
    "tenants",
    "keys",
    "certificate-issuers",
    "tenants/acme/groups",
    "tenants/acme/issuers",
    "tenants/acme/authorities",
  ])
    await app.must("GET", `/v1/${list}`);
  const credentials = [{ type: "certificate", issuer: "CN=Other", serialNumber: "2" }];
  await app.must("POST", "/v1/tenants/default/import", { credentials });
  const partial = await app.exported();
  expect(partial.map(({ id }) => id)).toContain(valve.id);
  const lost = backup.filter(
    (line) =>
      !partial.some((it) => ["kind", "id", "name"].every((field) => it[field] === line[field])),
  );
  if (lost.length > 0) expect(partial.map(({ kind }) => kind)).toContain("unreadable");

  if (host.expires) {
    app.clock.time += 3 * HOUR;
    while (await upkeep(app, SECOND));
    // A user of which nothing is left has a second event, in case it was an authority's device.
    const expired = (await app.events()).filter(
      (it) => it.cause === "expired" && it.type === "password",
    );
    expect(expired.map(({ credentialId }) => credentialId)).toEqual([pump.id, valve.id]);
    return;
  }
  // One repair can uncover what lay behind the record that it mended.
  for (const _ of [1, 2]) {
    for (const { record, page } of await damageIn(app))
      await app.call("POST", "/v1/repairs", { record, page });
  }
  const others = backup.filter(({ id }) => !stolen.some((it) => it.id === id));
  // With both of these lost, nothing may say whether the export's CA has been retired since.
  const revive = families.includes("authority") && families.includes("trust");
  expect(await app.restore(others, { overwrite: true, revive })).toEqual([]);
  expect(await damageIn(app)).toEqual([]);
  expect(await unavailable()).toEqual([]);
}

/** Damage to several records at once, in any of the store's ways, and then the expiries or a repair. */
function staysWhereItIs(open, runs, ownWays = []) {
  const fault = fc.tuple(
    fc.constantFrom(...Object.keys(FAMILIES)),
    fc.constantFrom(...Object.keys(WAYS), ...ownWays),
  );
  // An entry of an index or the queue is what leads to a credential whose pointer is lost.
  const isMendable = (faults) => {
    const has = (...any) => faults.some(([family]) => any.includes(family));
    return !has("pointer") || !has("name entry");
  };
  const faults = fc
    .uniqueArray(fault, { minLength: 3, maxLength: 6, selector: ([family]) => family })
    .filter(isMendable);
  test("damage to several records stays where it is", LONG, () =>
    holds(
      fc.asyncProperty(fc.noShrink(faults), fc.boolean(), async (some, expires) =>
        play({ ...(await open()), expires }, some),
      ),
      runs,
    ),
  );
}

/** Every family at once but the one that another's repair needs, so that a slow store meets them all. */
const allBut = (spared, ways) =>
  Object.keys(FAMILIES)
    .filter((it) => it !== spared)
    .map((family, n) => [family, ways[n % ways.length]]);

describe("on SQLite", () => {
  test.each(Object.keys(FAMILIES))("a damaged %s stops only what rests on it", async (family) => {
    await play({ store: tempStore(), expires: true }, [[family, "wrong types"]]);
    await play({ store: tempStore() }, [[family, "cut short"]]);
  });

  staysWhereItIs(
    () => {
      const path = join(tempFolder(), "tollgate.db");
      const [store, sql] = [tempStore(path), openSqlite(path)];
      defer(sql.close);
      const blob = ({ partition, name }) =>
        sql.run("INSERT OR REPLACE INTO records VALUES (?, ?, 'v', x'00ff80')", partition, name);
      return { store, ways: { blob } };
    },
    10,
    ["blob"],
  );
});

describe("with a copy in Workers KV", () => {
  function open() {
    const clock = { time: Date.now() };
    const sql = openSqlite(join(tempFolder(), "object.db"));
    defer(sql.close);
    const values = new Map();
    const kv = {
      get: async (keys) =>
        Array.isArray(keys)
          ? new Map(keys.map((key) => [key, values.get(key) ?? null]))
          : (values.get(keys) ?? null),
      put: async (key, value) => void values.set(key, value),
      delete: async (key) => void values.delete(key),
    };
    const parts = { kv, lagMs: SECOND, now: () => clock.time, log: memoryLog() };
    const mirror = createMirror({ sql, ...parts });
    async function settle() {
      for (const _ of [1, 2, 3, 4, 5]) {
        clock.time += SECOND;
        await mirror.round();
      }
      expect(sql.rows("SELECT * FROM kv_outbox")).toEqual([]);
    }
    // Damage comes about with no commit, so the copy is filled anew to let it reach KV too.
    const spoil = ({ partition, name }) => {
      sql.run("INSERT OR REPLACE INTO records VALUES (?, ?, 'v', '{')", partition, name);
      sql.run("UPDATE kv_state SET state = '{'");
    };
    const replica = kvReader({ origin: mirror.store, ...parts });
    return { store: mirror.store, clock, replica, settle, values, ways: { spoil } };
  }

  staysWhereItIs(open, 6, ["spoil"]);

  test("damage in KV alone changes no answer, and its heartbeat comes back", async () => {
    const { values, ...host } = open();
    const { unavailable } = await createWorld(host);
    await unavailable();
    for (const [key, value] of values) if (key !== "heartbeat") values.set(key, value.slice(0, -9));
    expect(await unavailable()).toEqual([]);
    values.set("heartbeat", "{");
    expect(await unavailable()).toEqual([]);
    expect(JSON.parse(values.get("heartbeat"))).toHaveProperty("generation");
  });
});

describe("on a Durable Object", () => {
  let namespace;
  beforeAll(async () => {
    namespace = await (await workerdHost()).miniflare.getDurableObjectNamespace("STORE");
  });

  test.each([false, true])(
    "damage to every family stays where it is (expiries: %s)",
    LONG,
    (expires) => {
      const stub = namespace.get(namespace.newUniqueId());
      // Miniflare hands back a proxy for each result, and JSON has no undefined.
      const call =
        (name) =>
        async (...args) =>
          JSON.parse(JSON.stringify(await stub[name](...args)));
      const get = async (keys) => (await call("get")(keys)).map((entry) => entry ?? undefined);
      const store = { get, list: call("list"), commit: call("commit") };
      return play(
        { store, expires },
        allBut(expires ? "name entry" : "pointer", Object.keys(WAYS)),
      );
    },
  );
});

describeWith(JAVA, "on DynamoDB", () => {
  test("a tenant's record and its copies stand in for each other", async () => {
    const table = await (await startDynamo()).newTable();
    const app = testApp({ store: table.open() });
    const tenant = await app.tenant("acme", { allow: ["10.0.0.0/8"] });
    async function spoil(partitions) {
      for (const { version: _, ...item } of await table.items())
        if (partitions.test(item.pk.S)) await table.putItem(item);
    }
    await spoil(/^tenants$/);
    const [{ record, page }] = await damageIn(app);
    expect(await app.must("POST", "/v1/repairs", { record, page })).toEqual({
      outcome: "repaired",
    });
    await spoil(/^\d\/tenants\//);
    expect(await app.must("GET", ACME)).toEqual(tenant);
  });

  test.each([false, true])(
    "damage to every family stays where it is (expiries: %s)",
    LONG,
    async (expires) => {
      const table = await (await startDynamo()).newTable();
      const store = table.open();
      /** Takes an attribute from a record's item, and from those of its copies. */
      const without = (attribute) => async (key) => {
        await damage(store, key, (value) => value);
        const { partition, name } = shardedKey(key);
        const isOwn = ({ pk, sk }) =>
          (pk.S === partition && sk.S === `.${name}`) || pk.S.slice(1) === `/${partition}/${name}`;
        for (const { [attribute]: _, ...item } of (await table.items()).filter(isOwn))
          await table.putItem(item);
      };
      const ways = { "no version": without("version"), "no value": without("value") };
      const names = expires
        ? ["no version", "no value", "null"]
        : ["no value", "wrong types", "no version"];
      await play({ store, ways, expires }, allBut(expires ? "name entry" : "pointer", names));
    },
  );
});
