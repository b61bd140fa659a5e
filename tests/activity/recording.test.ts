import { describe, expect, test } from "vitest";
import { ACTIVITY } from "../../shared/activity/limits.ts";
import { foldActivity } from "../../shared/auth/activity/fold.ts";
import { writeAfterResponse, writeBeforeResponse } from "../../shared/auth/activity/pacing.ts";
import { activitySlots } from "../../shared/auth/activity/records.ts";
import { chunks } from "../../shared/chunks.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { recordingApp, setActivityLimits, totals } from "../support/activity.ts";
import { ADMIN_KEY, DAY, failing, HOUR, SECOND, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";

const WRONG = generateSecret("password");
const wrong = (device, fields = {}) => login({ ...device, password: WRONG }, fields);
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const toSecond = (app) => app.at(-(app.now() % 1000));
const rows = (app, partition) => app.store.list(partition, { limit: 10_000 });
const kept = (app, tenant = "default") => rows(app, activitySlots.partitionOf({ tenant }));
const report = (api, tenants) =>
  api.must("POST", "/v1/gateway-reports", {
    ...{ name: "gw", version: "1.0.0", leases: 3, everySeconds: 60 },
    tenants: tenants.map((it) => ({ logins: [], counts: [], ...it })),
  });

test("a credential's last allow and refusal read the same before and after a fold", async () => {
  const app = recordingApp();
  const [pump, idle] = [await app.add({ username: "pump" }), await app.add({ username: "idle" })];
  const feed = await app.must("GET", "/v1/events?changes=true");
  await app.verify(login(pump));
  const lastAllowedAt = toSecond(app);
  app.clock.time += HOUR;
  const fields = { protocol: "zap", address: "10.0.0.7" };
  await app.app.request("/v1/batch", {
    method: "POST",
    headers: {
      authorization: `Bearer ${ADMIN_KEY}`,
      "x-tollgate-gateway": "plant-1",
      "user-agent": "tollgate/9.1.0",
    },
    body: JSON.stringify({ checks: times(3, () => wrong(pump, fields)) }),
  });
  const cause = { reason: "wrong_password", gateway: "plant-1", ...fields };
  const expected = { lastAllowedAt, lastRefusal: { at: toSecond(app), ...cause } };
  for (const _ of ["before", "after"]) {
    expect(await app.of(pump)).toEqual(expected);
    const path = `/v1/tenants/default/activity/credentials?ids=${idle.id},${pump.id}`;
    expect((await app.must("GET", path)).items).toEqual([
      { id: idle.id },
      { id: pump.id, ...expected },
    ]);
    const { counts, refusals } = await app.overview();
    expect(counts).toHaveLength(96);
    expect([counts.at(-5).allow, counts.at(-1).deny]).toEqual([1, 3]);
    const about = { type: "password", username: "pump", credentialId: pump.id };
    expect(refusals).toEqual([{ at: app.at(0), result: "deny", count: 3, ...cause, ...about }]);
    expect(await app.gateways()).toEqual([
      {
        name: "plant-1",
        version: "9.1.0",
        lastHeardAt: app.at(0),
        silent: false,
        idleUntil: app.at(ACTIVITY.silentMs),
      },
    ]);
    await app.fold();
  }
  expect(await rows(app, activitySlots.log.partition)).toEqual([]);
  expect((await app.must("GET", "/v1/events?changes=true")).next).toBe(feed.next);
  app.clock.time += DAY;
  expect(totals(await app.overview())).toEqual({ allow: 0, deny: 0, unavailable: 0 });
});

test("a refusal that comes before the proof is still the credential's, at one read", async () => {
  const app = recordingApp();
  await app.tenant("acme", { deny: ["10.9.0.0/16"], minSeclevel: 56 });
  const pump = await app.add({ username: "pump" }, "acme");
  for (const [reason, fields] of Object.entries({
    address_denied: { address: "10.9.0.1" },
    seclevel_too_low: { seclevel: 0 },
  })) {
    const cost = await app.cost(() => app.verify(login(pump, fields)));
    expect(cost).toMatchObject({ get: 1, list: 0, commit: 0 });
    expect((await app.of(pump)).lastRefusal.reason).toBe(reason);
  }
});

test("secrets that are typed as names are masked", async () => {
  const app = recordingApp();
  await app.batch([
    login({ username: WRONG, password: "pump" }),
    login({ username: "hunter2", password: "hunter2" }),
    wrong({ username: "pmup\n" }, { address: WRONG }),
  ]);
  await app.fold();
  const { refusals } = await app.overview();
  expect(refusals.map((it) => [it.username, it.count])).toEqual([
    ["pmup\ufffd", 1],
    ["[secret]", 2],
  ]);
  expect(JSON.stringify(await kept(app))).not.toMatch(/tgp_|hunter2/);
});

test("a bridge's own questions are not logins, and a refused topic is a refusal", async () => {
  const app = recordingApp();
  const pump = await app.add({ username: "pump" });
  const user = { tenant: "default", username: "pump" };
  await app.batch([
    login(pump, { protocol: "recheck" }),
    { type: "session", ...user, credentialId: pump.id, generation: 0 },
    { type: "member", ...user },
    { type: "rules", tenant: "default", group: "user" },
  ]);
  expect(app.activity.waiting()).toBe("nothing");
  await app.verify({ type: "topic", ...user, level: "write", topic: "t" });
  expect(await app.of(pump)).toEqual({
    lastRefusal: expect.objectContaining({ reason: "no_right" }),
  });
});

test("a flood of wrong names and tenants is counted, stays small, and hides no device", async () => {
  const app = recordingApp();
  await app.tenant("acme");
  const pump = await app.add({ username: "pump" }, "acme");
  for (let round = 0; round < 4; round++) {
    await app.batch(times(250, (n) => wrong({ tenant: `t${round}-${n}`, username: "x" })));
    if (round === 0) await app.verify(wrong(pump));
    await app.activity.write();
    app.clock.time += SECOND;
    for (const half of "ab")
      await app.batch(
        times(250, (n) => wrong({ tenant: "acme", username: `${half}${round}-${n}` })),
      );
    await app.fold();
  }
  const overview = await app.overview("acme");
  expect(totals(overview).deny).toBe(2001);
  expect(overview.refusals).toHaveLength(ACTIVITY.refusals + 1);
  expect(overview.refusals.at(-1).credentialId).toBe(pump.id);
  expect(app.activityCommits.flat()).toHaveLength(5);
  expect((await kept(app, "acme")).map(({ name }) => name)).toEqual(["refused/", "summary"]);
});

describe("a large fleet", () => {
  const ids = times(9000, (n) => `device-${n}`);
  async function seen(app, wanted) {
    const path = `/v1/tenants/default/activity/credentials?ids=${wanted}`;
    return (await app.must("GET", path)).items.map((it) => it.lastAllowedAt);
  }
  async function logIn(app, fleet) {
    for (const some of chunks(fleet, 4000))
      await report(app, [
        { name: "default", logins: some.map((credentialId) => ({ credentialId, ageMs: 0 })) },
      ]);
    await app.fold();
  }

  test("is written in one commit, and each device is found with its latest time", async () => {
    const app = recordingApp();
    await logIn(app, ids);
    expect(app.activityCommits).toHaveLength(1);
    const first = toSecond(app);
    app.clock.time += HOUR;
    await logIn(app, ids.slice(0, 50));
    expect((await kept(app)).length).toBeLessThan(30);
    const found = [];
    for (const some of chunks(ids, 100)) found.push(...(await seen(app, some)));
    expect(found).toEqual(ids.map((_, n) => (n < 50 ? toSecond(app) : first)));
  });

  test("has its allows kept to the minute, once they lie deep", async () => {
    setActivityLimits({ coarseDepth: 1 });
    const app = recordingApp({ clock: { time: Date.parse("2030-01-01T10:20:30Z") } });
    await logIn(app, ids);
    await logIn(app, ids.slice(0, 1));
    expect(await seen(app, ids.slice(0, 2))).toEqual([app.at(0), app.at(-30 * SECOND)]);
  });

  test("loses its oldest once the tree is full", async () => {
    setActivityLimits({ treeDepth: 1, nodeChars: 1024 });
    const app = recordingApp();
    await logIn(app, ids.slice(0, 3000));
    app.clock.time += HOUR;
    await logIn(app, ids.slice(-200));
    expect(await kept(app)).toHaveLength(6);
    expect(await seen(app, ids.slice(-100))).toEqual(Array(100).fill(toSecond(app)));
  });
});

test("instances that write, fold and read at once count each check once", async () => {
  const first = recordingApp();
  const apps = [first, recordingApp(first), recordingApp(first)];
  for (let round = 0; round < 15; round++) {
    for (const app of apps) {
      await app.verify(wrong({ username: "x" }));
      await app.activity.write();
    }
  }
  const [during] = await Promise.all([first.overview(), ...apps.map((app) => app.fold())]);
  expect([totals(during).deny, totals(await first.overview()).deny]).toEqual([45, 45]);
  expect(await foldActivity(first)).toBe(false);
});

test("what happens during an outage of the store is written after it", async () => {
  const app = recordingApp();
  const pump = await app.add({ username: "pump" });
  await app.verify(login(pump));
  app.faults.get = app.activityFaults.commit = failing;
  expect(await app.outcome(login(pump))).toBe("unavailable");
  await app.activity.write();
  app.faults.get = app.activityFaults.commit = undefined;
  expect(totals(await app.overview())).toEqual({ allow: 1, deny: 0, unavailable: 1 });
  expect(await app.of(pump)).toEqual({ lastAllowedAt: toSecond(app) });
});

test("a key leaves no trace in a tenant that it does not cover", async () => {
  const app = recordingApp();
  await app.tenant("theirs");
  const certificate = { type: "certificate", issuer: "CN=Root", serialNumber: "1" };
  const [pump, sensor] = [await app.add({ username: "pump" }), await app.add(certificate)];
  const outsider = app.withKey(await app.newKey("verify", ["theirs"]));
  await outsider.must("POST", "/v1/batch", {
    checks: [wrong(pump), certificate, { ...certificate, serialNumber: "2" }],
  });
  await report(outsider, [{ name: "default", logins: [{ credentialId: pump.id, ageMs: 0 }] }]);
  expect([await app.of(pump), await app.of(sensor)]).toEqual([{}, {}]);
  expect([(await app.overview()).refusals, await app.gateways()]).toEqual([[], []]);
  expect((await app.overview("theirs")).refusals).toMatchObject([
    { reason: "unknown_credential", username: "2" },
  ]);
});

test("a removed tenant's activity is cleared, and none of it reaches the next of its name", async () => {
  const app = recordingApp();
  const other = recordingApp(app);
  const refuse = (at, username) => at.verify(wrong({ tenant: "acme", username }));
  await app.tenant("acme");
  await refuse(app, "folded");
  await app.fold();
  await refuse(app, "written");
  await app.activity.write();
  await refuse(other, "still in memory");
  app.clock.time += SECOND;
  await app.must("DELETE", "/v1/tenants/acme");
  await app.tenant("acme");
  app.clock.time += SECOND;
  await other.activity.write();
  await report(other, [{ name: "acme", counts: [{ allow: 7, ageMs: HOUR }] }]);
  await other.activity.write();
  await refuse(app, "new");
  for (const _ of ["before", "after"]) {
    const overview = await app.overview("acme");
    expect(overview.refusals.map((it) => it.username)).toEqual(["new"]);
    expect(totals(overview)).toEqual({ allow: 0, deny: 1, unavailable: 0 });
    await app.fold();
  }
  expect(await kept(app, "acme")).toEqual([]);
});

test("a gateway is silent once it has missed three reports", async () => {
  const app = recordingApp();
  await report(app, [{ name: "default" }]);
  const gateway = { name: "gw", version: "1.0.0", leases: 3, lastHeardAt: app.at(0) };
  app.clock.time += 180 * SECOND;
  expect(await app.gateways()).toEqual([{ ...gateway, silent: false }]);
  app.clock.time += SECOND;
  expect(await app.gateways()).toEqual([{ ...gateway, silent: true }]);
});

describe("a host that is frozen between requests", () => {
  test("writes seldom in a storm, and still writes a refusal at once", async () => {
    const app = recordingApp();
    const pump = await app.add({ username: "pump" });
    const settle = writeBeforeResponse(app.activity, app.now);
    for (let n = 0; n < 50; n++) await app.verify(login(pump)).then(settle);
    expect(app.activityCommits).toHaveLength(ACTIVITY.burstWrites - ACTIVITY.writesForRefusals);
    await app.verify(wrong(pump)).then(settle);
    expect(totals(await recordingApp(app).overview())).toMatchObject({ allow: 50, deny: 1 });
  });

  test("writes a busy hour's allows each minute, and a report at once", async () => {
    const app = recordingApp();
    const pump = await app.add({ username: "pump" });
    const settle = writeBeforeResponse(app.activity, app.now);
    for (let n = 0; n < 360; n++, app.clock.time += 10 * SECOND)
      await app.verify(login(pump)).then(settle);
    expect(app.activityCommits.length).toBeLessThanOrEqual(ACTIVITY.writesForAllows + 60);
    await report(app, [{ name: "default" }]).then(settle);
    expect(totals(await recordingApp(app).overview()).allow).toBe(360);
  });

  test("answers though the write hangs", async () => {
    const app = recordingApp();
    app.activityFaults.commit = () => new Promise(() => {});
    await app.verify(wrong({ username: "x" }));
    await expect(writeBeforeResponse(app.activity, app.now)()).resolves.toBeUndefined();
  });
});

test("a busy host that works on after its answers gathers allows for longer, but no refusal", async () => {
  const app = recordingApp();
  const pump = await app.add({ username: "pump" });
  const waits = [];
  const wait = (ms) => new Promise((end) => waits.push({ ms, end }));
  const settle = writeAfterResponse(app.activity, app.now, wait);
  async function request(check) {
    await app.verify(check);
    return { done: settle() };
  }
  for (let n = 0; n < ACTIVITY.writesForAllows; n++) {
    const { done } = await request(login(pump));
    waits.pop().end();
    await done;
  }
  const requests = [];
  for (const check of [login, login, wrong, wrong, login])
    requests.push(await request(check(pump)));
  expect(waits.map((it) => it.ms)).toEqual([ACTIVITY.longGatherMs, ACTIVITY.gatherMs]);
  waits[1].end();
  await requests[2].done;
  expect(totals(await recordingApp(app).overview())).toMatchObject({ allow: 13, deny: 2 });
});

test("without a recorder, the routes say that activity is off", async () => {
  const app = testApp();
  const pump = await app.add({ username: "pump" });
  await app.verify(login(pump));
  expect(await app.must("GET", `${app.pathOf(pump)}/activity`)).toEqual({});
  expect(await app.must("GET", "/v1/tenants/default/activity")).toMatchObject({ enabled: false });
  expect(await report(app, [])).toEqual({ enabled: false });
});

test.each([
  ["nobody/activity", 404],
  ["nobody/gateways", 404],
  ["default/credentials/nobody/activity", 404],
  ["default/activity/credentials", 400],
  [`default/activity/credentials?ids=${times(101, (n) => n)}`, 400],
])("a bad question is refused (%#)", async (path, status) => {
  expect((await recordingApp().call("GET", `/v1/tenants/${path}`)).status).toBe(status);
});
