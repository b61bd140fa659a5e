import { beforeAll, describe, expect, test, vi } from "vitest";
import { curveKeyPair } from "zeromq";
import { invocationLog } from "../../infra/cloudflare/invocation-log.ts";
import { TARGETS_PER_REQUEST } from "../../shared/api/mass-changes.ts";
import { chunks } from "../../shared/chunks.ts";
import { LIMITS } from "../../shared/limits.ts";
import { slots } from "../../shared/store/records.ts";
import { DAY, failing, HOUR, tempStore, testApp } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { gateway } from "../support/gateway.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { setLimits } from "../support/limits.ts";
import { importMany } from "../support/mass.ts";
import { describeWith } from "../support/needs.ts";
import { beforeNextCommit } from "../support/races.ts";

const named = (name) => ({ type: "any", name });
const routeOf = (tenant = "default") => `/v1/tenants/${tenant}/status-changes`;
const change = async (app, status, credentials, { tenant = "default", ...options } = {}) =>
  (await app.must("POST", routeOf(tenant), { status, credentials, ...options })).results;
const outcomes = (results) => results.map(({ outcome }) => outcome);
const audited = (app) => app.log.lines.filter(({ action }) => action === "credential.update");
const limited = () => testApp({ store: { ...tempStore(), maxWrites: 100 } });

async function fleet(app, count, { tenant = "default", fieldsOf = (_) => ({}) } = {}) {
  const rows = Array.from({ length: count }, (_, n) => ({
    type: "password",
    username: `device-${n}`,
    hash: FOREIGN_HASHES[0],
    ...fieldsOf(n),
  }));
  for (const credentials of chunks(rows, LIMITS.bulkItems))
    await app.must("POST", `/v1/tenants/${tenant}/import`, { credentials });
  return rows.map(({ username }) => named(username));
}

test("each kind is stopped, with the event and the audit line of a single revocation", async () => {
  const app = testApp();
  const [single, a, b, c] = await Promise.all(
    ["single", "a", "b", "zoë"].map((username) => app.add({ username })),
  );
  const certificate = await app.add({ type: "certificate", issuer: "CN=Root", serialNumber: "26" });
  const keys = await Promise.all(
    [1, 2].map(() => app.add({ type: "curve", publicKey: curveKeyPair().publicKey })),
  );
  await app.patch(single, { status: "revoked" });
  const results = await change(app, "revoked", [
    { type: "id", id: a.id },
    { type: "password", username: "b" },
    named("zoë".normalize("NFD")),
    { type: "certificate", issuer: "cn = Root", serialNumber: "0x1A" },
    { type: "curve", publicKey: keys[0].publicKey },
    named(keys[1].publicKey),
  ]);
  const stopped = [a, b, c, certificate, ...keys];
  expect(results).toEqual(stopped.map(({ id }) => ({ outcome: "changed", id, was: "active" })));
  expect(await app.outcome(login(a))).toBe("disabled");

  const [line, ...lines] = audited(app);
  expect(lines).toEqual(stopped.map(({ id }) => ({ ...line, credentialId: id })));
  expect((await app.events()).slice(1)).toMatchObject(
    stopped.map(({ id }) => ({ credentialId: id, cause: "revoked" })),
  );
});

test("a repeat, in a request or of one, changes and logs nothing more", async () => {
  const app = limited();
  const targets = await fleet(app, 60);
  const results = await change(app, "suspended", [targets[0], ...targets, targets[0]]);
  expect(outcomes(results).filter((it) => it === "changed")).toHaveLength(60);
  expect(outcomes([results[1], results[61]])).toEqual(["unchanged", "unchanged"]);
  expect((await app.cost(() => change(app, "suspended", targets))).commit).toBe(0);
  expect([(await app.events()).length, audited(app).length]).toEqual([60, 60]);
});

test("a suspension can be undone, and a revocation cannot", async () => {
  const app = testApp();
  const device = await app.add({ username: "pump" });
  for (const [status, outcome, verdict] of [
    ["suspended", "changed", "disabled"],
    ["active", "changed", "allow"],
    ["revoked", "changed", "disabled"],
    ["revoked", "unchanged", "disabled"],
    ["suspended", "refused", "disabled"],
    ["active", "refused", "disabled"],
  ]) {
    expect(outcomes(await change(app, status, [named("pump")]))).toEqual([outcome]);
    expect(await app.outcome(login(device))).toBe(verdict);
  }
});

test("a dry run answers as the real one, and leaves no trace", async () => {
  const app = limited();
  const targets = [...(await fleet(app, 60)), named("nobody"), named("device-0")];
  const before = await app.exported();
  const tried = await change(app, "revoked", targets, { dryRun: true });
  expect([await app.exported(), await app.events(), audited(app)]).toEqual([before, [], []]);
  expect(await change(app, "revoked", targets)).toEqual(tried);
});

test("nobody diverts a revocation by taking an id or a key for a name", async () => {
  const app = testApp();
  const device = await app.add({ username: "pump" });
  const key = await app.add({ type: "curve", publicKey: curveKeyPair().publicKey });
  const decoy = await app.add({ username: device.id });
  await app.add({ username: key.publicKey });
  expect(await change(app, "revoked", [named(device.id), named(key.publicKey)])).toMatchObject([
    { id: device.id },
    { id: key.id },
  ]);
  expect(await change(app, "revoked", [{ type: "password", username: device.id }])).toMatchObject([
    { id: decoy.id },
  ]);
});

test("another tenant's credentials are not found, its certificates included", async () => {
  const app = testApp();
  await app.tenant("theirs");
  const certificate = { type: "certificate", issuer: "CN=Root", serialNumber: "1" };
  const { id } = await app.add(certificate, "theirs");
  await app.add({ username: "pump" }, "theirs");
  expect(await change(app, "revoked", [certificate, named(id), named("pump")])).toEqual(
    Array(3).fill({ outcome: "not_found" }),
  );
  expect(await app.outcome(certificate)).toBe("allow");
  expect(
    (await app.call("POST", routeOf("none"), { status: "revoked", credentials: [] })).status,
  ).toBe(404);
});

test("a bad issuer or a damaged record fails alone, and never as not found", async () => {
  const app = testApp();
  const targets = await fleet(app, 2);
  await app.store.commit([{ op: "put", key: slots.user("default", "device-0"), value: "{" }]);
  const certificate = { type: "certificate", issuer: "nonsense", serialNumber: "1" };
  expect(await change(app, "revoked", [certificate, ...targets])).toMatchObject([
    { outcome: "refused", detail: expect.stringContaining("issuer") },
    { outcome: "refused", detail: expect.stringContaining("damaged") },
    { outcome: "changed" },
  ]);
});

test("an outage is a 503, and what was committed before it has its audit lines", async () => {
  const app = limited();
  const body = { status: "revoked", credentials: await fleet(app, 60) };
  app.faults.get = failing;
  expect((await app.call("POST", routeOf(), body)).status).toBe(503);
  app.faults.get = undefined;
  let commits = 0;
  app.faults.commit = () => ++commits === 2 && failing();
  expect((await app.call("POST", routeOf(), body)).status).toBe(503);
  expect([(await app.events()).length, audited(app).length]).toEqual([30, 30]);
  await app.must("POST", routeOf(), body);
  expect([(await app.events()).length, audited(app).length]).toEqual([60, 60]);
});

test("a commit whose answer is lost is logged as unconfirmed, since a repeat logs nothing", async () => {
  const sound = limited();
  const body = { status: "revoked", credentials: await fleet(sound, 60) };
  const commit = (...args) => sound.store.commit(...args).then(failing);
  const app = testApp({ store: { ...sound.store, commit }, clock: sound.clock });
  expect((await app.call("POST", routeOf(), body)).status).toBe(503);
  await sound.must("POST", routeOf(), body);
  const unconfirmed = app.log.lines.filter((it) => it.action === "credential.update_unconfirmed");
  const ids = (items) => items.map(({ credentialId }) => credentialId);
  expect([audited(app).length, unconfirmed.length]).toEqual([0, 30]);
  expect(ids([...unconfirmed, ...audited(sound)])).toEqual(ids(await sound.events()));
});

test("audit lines do not wait for a mass change's pace, during which the process may be killed", async () => {
  const app = testApp();
  const targets = await fleet(app, 60);
  setLimits({ bulkEventsPerSecond: 1 });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  defer(() => void vi.useRealTimers());
  const changing = change(app, "revoked", targets);
  while ((await app.events()).length === 0) await new Promise(setImmediate);
  expect(audited(app)).toHaveLength(60);
  await vi.runAllTimersAsync();
  await changing;
});

test("changes that get in between are neither lost nor undone", async () => {
  const app = limited();
  const targets = await fleet(app, 60);
  const { items } = await app.must("GET", "/v1/tenants/default/credentials");
  const [edited, revoked, removed] = [items[0], items[50], items[51]];
  beforeNextCommit(app, async () => {
    await app.patch(edited, { clientId: "kept" });
    await app.patch(revoked, { status: "revoked" });
    await app.remove(removed);
  });
  const results = await change(app, "suspended", targets);
  expect(outcomes(results).slice(49, 53)).toEqual(["changed", "refused", "not_found", "changed"]);
  expect(await app.must("GET", app.pathOf(edited))).toMatchObject({
    clientId: "kept",
    status: "suspended",
  });
  expect(await app.events()).toHaveLength(60);
});

test("a request is bounded, so that a Worker's log keeps each of its lines whole", async () => {
  const [app, tenant] = [testApp(), "t".repeat(128)];
  await app.tenant(tenant);
  const credentials = await fleet(app, TARGETS_PER_REQUEST + 1, { tenant });
  expect((await app.call("POST", routeOf(tenant), { status: "revoked", credentials })).status).toBe(
    400,
  );
  await change(app.withKey(await app.newKey("admin")), "suspended", credentials.slice(1), {
    tenant,
  });
  const printed = [];
  const log = invocationLog((line) => printed.push(JSON.parse(line)), LIMITS.batchChecks, 32_000);
  for (const entry of audited(app)) log.info(entry);
  expect(printed).toMatchObject(audited(app));
  expect(printed).toHaveLength(TARGETS_PER_REQUEST);
});

/** Revokes credentials that take `each` writes, with a key that adds the most conditions. Gives its commits' sizes. */
async function commitSizes(app, count, each) {
  await app.tenant("acme");
  const fieldsOf = () => (each > 3 ? { notAfter: app.at(HOUR) } : {});
  const targets = await fleet(app, count, { tenant: "acme", fieldsOf });
  const { items } = await app.must("GET", "/v1/tenants/acme/credentials");
  for (const it of each > 5 ? items : [])
    await app.patch(it, { generatePassword: true, graceSeconds: DAY / 1000 });
  const admin = app.withKey(await app.newKey("admin", ["acme"]));

  const sizes = [];
  // Each commit also writes the heads of two feeds.
  app.faults.commit = (writes, events) =>
    events?.length && sizes.push(writes.length + events.length + 2);
  await change(admin, "revoked", targets, { tenant: "acme" });
  expect(await app.events()).toHaveLength(count);
  expect((await app.must("GET", "/v1/tenants/acme/expiring")).items).toEqual([]);
  return sizes;
}

test.each([
  [30, "no end date", 3],
  [18, "end dates", 5],
  [15, "end dates and graces", 6],
])("a commit of 100 writes stops %i credentials with %s", async (count, _kind, each) => {
  expect(await commitSizes(limited(), count + 1, each)).toEqual([8 + count * each, 8 + each]);
  expect(LIMITS.fewStatuses).toBeLessThanOrEqual(count);
});

describeWith(JAVA, "on DynamoDB", () => {
  let table;
  beforeAll(async () => {
    table = await (await startDynamo()).newTable();
  });

  test("the fullest commit is one transaction", async () => {
    expect(await commitSizes(testApp({ store: table.open() }), 16, 6)).toEqual([98, 14]);
  });
});

test("leases and live sessions end with every commit of a request, and only theirs", async () => {
  const app = limited();
  await app.tenant("default", { leaseSeconds: 3600 });
  const [spared, ...checks] = await importMany(app, "default", 61);
  const bridge = await gateway(app);
  const ended = new Set();
  const watcher = bridge.sessions.watcher((ticket) => ended.add(ticket));
  await watcher.verify(spared);
  const tickets = (await Promise.all(checks.map(watcher.verify))).map(({ ticket }) => ticket);
  await bridge.catchUp();
  expect(await bridge.offline(checks[59])).toBe("allow");

  await change(app, "suspended", checks);
  await bridge.catchUp();
  await expect.poll(() => ended).toEqual(new Set(tickets));
  for (const check of checks) expect(await bridge.offline(check)).toBe("unavailable");
  expect(await bridge.offline(spared)).toBe("allow");
});

describe("a group's members", () => {
  async function pagesOf(app, query) {
    const pages = [];
    for (let after = ""; after !== undefined; ) {
      const page = await app.must(
        "GET",
        `/v1/tenants/default/credentials?${query}${after && `&after=${after}`}`,
      );
      pages.push(page.items.map(({ username }) => Number(username.slice("device-".length))));
      after = page.next;
    }
    return pages;
  }

  test("are found in pages that each look through a bounded number", async () => {
    const app = testApp();
    const groupsOf = (n) => (n < 5 ? ["first"] : n === 5001 ? ["last"] : []);
    await fleet(app, 5002, { fieldsOf: (n) => ({ groups: groupsOf(n) }) });
    expect(await pagesOf(app, "group=last")).toEqual([[], [5001]]);
    expect(await pagesOf(app, "group=first&limit=3")).toEqual([
      [0, 1, 2],
      [3, 4],
    ]);
  });

  test("are not those of a removed group of the same name", async () => {
    const app = testApp();
    await app.must("PUT", "/v1/tenants/default/groups/g", {
      rules: [{ pattern: "x", level: "read" }],
    });
    await app.add({ username: "device-1", groups: ["g"] });
    await app.must("DELETE", "/v1/tenants/default/groups/g");
    await app.add({ username: "device-2", groups: ["g"] });
    expect(await pagesOf(app, "group=g")).toEqual([[2]]);
    expect(await pagesOf(app, "group=g&prefix=")).toEqual([[2]]);
  });
});
