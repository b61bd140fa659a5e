import { describe, expect, test } from "vitest";
import { ACTIVITY } from "../../shared/activity/limits.ts";
import { SOCKET_PATH } from "../../shared/api/push.ts";
import { activitySlots, append } from "../../shared/auth/activity/records.ts";
import { SCRAPE } from "../../shared/auth/metrics/limits.ts";
import { put } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { FEED_HEAD } from "../../shared/store/store.ts";
import { ADMIN_KEY, DAY, failing, HOUR, tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { damage, newer } from "../support/damage.ts";
import { scrapeOf } from "../support/metrics.ts";
import { BEHIND, deployment, MINUTE, refusal, SHADOW, setScrapeLimits } from "./deployment.ts";

const gapsOf = (scrape) => Object.keys(scrape.of("scrape_gap")).sort();
const about = ({ samples }, tenant) => samples.filter(({ labels }) => labels.tenant === tenant);

describe("checks", () => {
  test("are counted in full by result and reason, folded or not, for 15 to 30 minutes", async () => {
    const app = await deployment(["acme"]);
    await app.verify(login(await app.add({ username: "pump" }, "acme")));
    await app.strangers("acme", 70);
    await app.fold();
    app.clock.time += 16 * MINUTE;
    await app.strangers("acme", 60);
    const refusals = [
      ...[refusal("gateway_unavailable", 4, "unavailable"), refusal("throttled", 2, "unavailable")],
      ...[refusal("pump-7", 5), refusal("constructor", 1)],
    ];
    await app.report("acme", "gw", { refusals });
    await app.activity.write();

    const { of, text } = await scrapeOf(app);
    expect(of("recent_checks")).toEqual({
      ...{ "acme allow": 1, "acme deny": 136, "acme unavailable": 4, "acme throttled": 2 },
      ...{
        "default allow": 0,
        "default deny": 0,
        "default unavailable": 0,
        "default throttled": 0,
      },
    });
    expect(of("recent_refusals")).toEqual({
      "acme unknown_credential": 130,
      "acme gateway_unavailable": 4,
      "acme throttled": 2,
      "acme other": 6,
    });
    expect(text).not.toMatch(/pump|stranger/);

    app.clock.time += 14 * MINUTE;
    const later = await scrapeOf(app);
    expect(later.of("recent_refusals")["acme unknown_credential"]).toBe(60);
    expect(later.of("activity_backlog_seconds")).toEqual({ acme: 14 * 60, default: 0 });
  });

  test("of tenants whose names sort otherwise in the log are all found", async () => {
    const names = ["a", "a-b", "a.b", "a0", "b"];
    const app = await deployment(names);
    for (let entry = 0; entry < 20; entry++) {
      await app.report(names, "gw", { refusals: [refusal("no_right", 1)] });
      await app.activity.write();
    }
    const scrape = await scrapeOf(app);
    expect(Object.values(scrape.of("recent_refusals"))).toEqual(Array(5).fill(20));
    expect(gapsOf(scrape)).toEqual([]);
  });

  test("have no gauge where no activity is kept, and that is said", async () => {
    const { of } = await scrapeOf(testApp());
    expect([of("activity_enabled"), of("recent_checks")]).toEqual([{ "": 0 }, {}]);
  });
});

test("a gateway is silent, behind or in shadow as its row says, and present while its socket is", async () => {
  const sockets = [];
  const push = {
    offer: {},
    present: async () => sockets,
    async accept(_, subscriber) {
      sockets.push({ subscriber, heardAt: app.now() });
      return new Response();
    },
  };
  const app = await deployment([], { push });
  const start = app.now() / 1000;
  for (const name of ["gone", "pushed"]) await app.report("default", name, SHADOW);
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, upgrade: "websocket" };
  await app.app.request(SOCKET_PATH, { headers: { ...headers, "x-tollgate-gateway": "pushed" } });
  app.clock.time += HOUR;
  await app.report("default", "slow", BEHIND);
  await app.report("default", "old", { uplink: undefined });
  await app.fold();

  const { of } = await scrapeOf(app);
  expect(of("gateway_silent")).toEqual({
    ...{ "default gone": 1, "default pushed": 0, "default slow": 0, "default old": 0 },
  });
  expect(of("gateway_behind")).toEqual({
    "default gone": 0,
    "default pushed": 0,
    "default slow": 1,
  });
  expect(of("gateway_shadow")).toEqual({
    "default gone": 1,
    "default pushed": 1,
    "default slow": 0,
  });
  expect(of("gateway_last_heard_timestamp_seconds")["default gone"]).toBe(start);

  push.present = failing;
  const blind = await scrapeOf(app);
  expect(blind.of("gateway_silent")).toEqual({});
  expect(gapsOf(blind)).toEqual(["default gateways failed", "gateways failed"]);
});

test("credentials that end soon are counted, but not those that have ended or are stopped", async () => {
  const app = await deployment();
  const add = (username, ms) => app.add({ username, notAfter: app.at(ms) });
  for (const hours of [1, 2, 100, 200, 1000]) await add(`pump-${hours}`, hours * HOUR);
  await app.patch(await add("stopped", 3 * HOUR), { status: "suspended" });
  app.clock.time += HOUR;
  const counts = { "default 1d": 1, "default 7d": 2, "default 30d": 3 };
  for (const [endingCredentials, gaps] of [
    [100, []],
    [3, ["default credentials capped"]],
  ]) {
    setScrapeLimits({ endingCredentials });
    const scrape = await scrapeOf(app);
    expect([scrape.of("credentials_ending"), gapsOf(scrape)]).toEqual([counts, gaps]);
  }
});

test("a store that awaits its indexing does not claim that nothing ends", async () => {
  const scrape = await scrapeOf(testApp());
  expect(scrape.of("credentials_ending")).toEqual({});
  expect(gapsOf(scrape)).toEqual(["default credentials indexing"]);
});

test("a key sees only its own tenants, and no other key unless it may list them", async () => {
  const app = await deployment(["ours", "theirs"]);
  await app.report(["ours", "theirs", "default"], "gw", { refusals: [refusal("no_right", 1)] });
  await app.activity.write();
  const add = (fields) => app.must("POST", "/v1/keys", { notAfter: app.at(DAY), ...fields });
  const own = await add({ role: "read", tenants: ["ours", "unmade"] });
  const old = await add({ role: "verify", name: "theirs" });
  const { id } = await app.must("POST", `/v1/keys/${old.id}/rotate`, { graceSeconds: 60 });

  for (const query of ["", "?after=a&through=z"]) {
    const { text, of } = await scrapeOf(app.withKey(own.key), query);
    expect(text).not.toMatch(/theirs|default|unmade/);
    expect(of("recent_refusals")).toEqual({ "ours no_right": 1 });
    expect(Object.keys(of("key_end_timestamp_seconds"))).toEqual([own.id]);
  }
  const end = (app.now() + DAY) / 1000;
  expect((await scrapeOf(app)).of("key_end_timestamp_seconds")).toEqual({
    [own.id]: end,
    [`${id} theirs`]: end,
  });
});

test("a tenant shows nothing of an earlier one of its name", async () => {
  const app = await deployment(["acme"]);
  await app.strangers("acme", 1);
  await app.activity.write();
  await app.must("DELETE", "/v1/tenants/acme");
  await app.tenant("acme");
  expect((await scrapeOf(app)).of("recent_checks")["acme deny"]).toBe(0);
});

test("only a host that can tell says whether writes fail", async () => {
  const gauge = async (host) => (await scrapeOf(testApp(host))).of("store_writes_failing");
  expect(await gauge({})).toEqual({});
  expect(await gauge({ writesFail: () => false })).toEqual({ "": 0 });
});

describe("one tenant's trouble is said, shows as no zero, and leaves the others as they were", () => {
  const summary = activitySlots.summary({ tenant: "hurt" });
  const firstIn = async ({ store }, { partition }, after = "") => ({
    partition,
    name: (await store.list(partition, { after, limit: 1 }))[0].name,
  });
  const ACTIVITY_GAPS = ["checks damaged", "gateways damaged"];

  async function twoTenants() {
    const app = await deployment(["hurt", "well"]);
    for (const tenant of ["hurt", "well"])
      await app.add({ username: "pump", notAfter: app.at(DAY) }, tenant);
    for (const finish of [app.fold, app.activity.write]) {
      await app.report(["hurt", "well"], "gw", { refusals: [refusal("no_right", 1)] });
      await finish();
    }
    return [app, await scrapeOf(app)];
  }

  test.each([
    ["its settings", () => slots.tenants.at("hurt"), ["settings damaged"]],
    ["its id", () => slots.tenantIds.at("hurt"), ACTIVITY_GAPS],
    ["its activity", () => summary, ACTIVITY_GAPS],
    ["its activity, of a later version", () => summary, ACTIVITY_GAPS, newer],
    ["an entry of the log", (app) => firstIn(app, activitySlots.log, "hurt"), ACTIVITY_GAPS],
    ["an entry of the index", (app) => firstIn(app, slots.ends("hurt")), ["credentials damaged"]],
    ["an authority", () => slots.authorities("hurt").at("factory"), ["authorities damaged"]],
  ])("damage to %s", async (_, keyIn, gaps, way = undefined) => {
    const [app, before] = await twoTenants();
    await damage(app.store, await keyIn(app), way);
    const after = await scrapeOf(app);
    expect(gapsOf(after)).toEqual(gaps.map((it) => `hurt ${it}`));
    expect(after.of("unreadable_records")).toEqual({ "": 0, default: 0, hurt: 1, well: 0 });
    expect(after.of("recent_checks")["hurt unavailable"]).toBe(gaps.length > 1 ? undefined : 0);
    expect(about(after, "well")).toEqual(about(before, "well"));
  });

  test("a read that fails", async () => {
    const [app, before] = await twoTenants();
    app.faults.list = (partition) => partition.endsWith("/hurt") && failing();
    const after = await scrapeOf(app);
    expect(gapsOf(after)).toEqual(["hurt authorities failed", "hurt credentials failed"]);
    expect(after.text).not.toMatch(/(unreadable_records|credentials_ending)\{tenant="hurt"/);
    expect(about(after, "well")).toEqual(about(before, "well"));
    expect(app.log.lines.at(-1)).toMatchObject({ event: "scrape_gap", error: "injected fault" });
  });

  test("a flood in the log", async () => {
    const [app, before] = await twoTenants();
    setScrapeLimits({ logPages: 1 });
    const entries = Array.from({ length: 100 }, () => append({ tenant: "hurt" }, app.now()));
    await app.store.commit(entries);
    const after = await scrapeOf(app);
    expect(gapsOf(after)).toEqual(["hurt checks capped", "hurt gateways capped"]);
    expect(after.of("recent_checks")["hurt unavailable"]).toBeUndefined();
    expect(about(after, "well")).toEqual(about(before, "well"));
  });
});

test("damage to the feed or to a key is said without a tenant", async () => {
  const app = await deployment();
  const { id } = await app.must("POST", "/v1/keys", { role: "verify" });
  for (const key of [FEED_HEAD, slots.feedId, slots.apiKeys.at(id)]) await damage(app.store, key);
  const scrape = await scrapeOf(app);
  expect(scrape.of("unreadable_records")).toEqual({ "": 3, default: 0 });
  expect(gapsOf(scrape)).toEqual(["feed damaged", "keys damaged"]);
});

test("a scrape fails as a whole if the tenants cannot be listed", async () => {
  const app = await deployment();
  app.faults.list = failing;
  expect((await app.call("GET", "/v1/metrics")).status).toBe(503);
});

describe("a scrape's bounds", () => {
  test("it reads no more for 1,000 devices than for 250, and writes nothing", async () => {
    const sqlite = tempStore();
    let records = 0;
    const counted =
      (read) =>
      async (...given) => {
        const found = await read(...given);
        records += found.length;
        return found;
      };
    const store = { ...sqlite, get: counted(sqlite.get), list: counted(sqlite.list) };
    const app = await deployment([], { store });
    const costs = [];
    for (let part = 0; part < 4; part++) {
      const credentials = Array.from({ length: 250 }, (_, at) => ({
        ...{ type: "certificate", issuer: "CN=Line", serialNumber: String(1 + 250 * part + at) },
        notAfter: app.at(DAY),
      }));
      await app.must("POST", "/v1/tenants/default/import", { credentials });
      await app.batch(credentials.map(({ notAfter: _, ...check }) => check));
      await app.fold();
      // What this instance has gathered would be written by a read of activity.
      await app.strangers("default", 1);
      [records, app.activityCommits.length] = [0, 0];
      costs.push({ ...(await app.cost(() => scrapeOf(app))), records });
      expect(app.activityCommits).toEqual([]);
    }
    expect((await scrapeOf(app)).of("recent_checks")["default allow"]).toBe(1000);
    expect(costs).toEqual(Array(4).fill({ ...costs[0], commit: 0 }));
    expect(costs[0].records).toBeLessThan(SCRAPE.endingCredentials + 15);
  });

  test("with too many busy tenants it fits a Worker and Lambda, says so, and ranges give the rest", async () => {
    const app = await deployment();
    const long = (name) => name.padEnd(128, "x");
    const names = Array.from({ length: SCRAPE.tenants + 30 }, (_, at) => long(`t${100 + at}`));
    const gateways = Array.from({ length: 40 }, (_, at) => ({
      name: long(`gw${10 + at}`),
      at: at === 39 ? app.now() - 2 * DAY : app.now(),
    }));
    await app.store.commit(
      names.flatMap((tenant) => [
        put(slots.tenants.at(tenant), { name: tenant, allow: [], deny: [] }),
        put(activitySlots.summary({ tenant }), { counts: [], refusals: [], gateways }),
        ...Array.from({ length: ACTIVITY.entriesPerList }, () => append({ tenant }, app.now())),
      ]),
    );
    let first;
    const { get, list } = await app.cost(async () => {
      first = await scrapeOf(app);
    });
    expect(get + list).toBeLessThan(1000);
    expect(JSON.stringify(first.text).length).toBeLessThan(5e6);
    expect(first.of("scrape_gap")).toMatchObject({
      "tenants capped": 1,
      [`${names[0]} gateways capped`]: 1,
    });
    // Each tenant but the default one has a silent gateway, which is the last by name.
    const silent = Object.values(first.of("gateway_silent")).filter(Boolean);
    expect(silent).toHaveLength(SCRAPE.tenants - 1);

    const range = await scrapeOf(app, `?after=${names[198]}&through=${names[220]}`);
    expect(Object.keys(range.of("activity_backlog_seconds"))).toEqual(names.slice(199, 221));
    expect(gapsOf(range)).toEqual([]);
  });

  test("on a slow store it gives what it has read in time, and names the rest", async () => {
    const app = await deployment(Array.from({ length: 20 }, (_, at) => `t${10 + at}`));
    app.faults.list = (partition) => {
      if (partition === "authorities/t26") app.clock.time += SCRAPE.ms + 1;
    };
    const { of } = await scrapeOf(app);
    expect(of("credentials_ending")["t10 1d"]).toBe(0);
    expect(of("credentials_ending")["t29 1d"]).toBeUndefined();
    expect(of("scrape_gap")["t29 credentials late"]).toBe(1);
  });
});
