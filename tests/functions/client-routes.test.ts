import { expect, test } from "vitest";
import { createClient } from "../../infra/package/client.ts";
import { slots } from "../../shared/store/records.ts";
import * as cap from "../../shared/wire/cap.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { encodeZtnFrame } from "../../shared/wire/ztn.ts";
import { recordingApp } from "../support/activity.ts";
import { ADMIN_KEY, DAY, testApp } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { craftedCrl, entry, longSerials } from "../support/crls.ts";
import { damage } from "../support/damage.ts";
import { serveDocumented } from "../support/documented.ts";
import { factory } from "../support/factory.ts";
import { signer } from "../support/tokens.ts";

/** Why the client has no method for an operation. Any other that it does not reach fails the test. */
function reasonToLack({ operationId, tags }) {
  if (tags.includes("hooks")) return "a broker or a proxy calls it, in its own form";
  return {
    openEventSocket: "it is a WebSocket, and `events` reads the same feed",
    verify: "`verify` sends its checks to /v1/batch, which gives the same verdicts",
  }[operationId];
}

/** The parameters that the client need not offer. It pages by itself, and keeps no leases. */
const OWN_PARAMETERS = /\?(after|limit|basis)$/;

async function all(listing) {
  const found = [];
  for await (const item of listing) found.push(item);
  return found;
}

async function connected(app) {
  const served = await serveDocumented(app);
  const client = createClient({ url: served.url, key: ADMIN_KEY, deadlineMs: 60_000 });
  defer(client.close);
  return { ...served, client };
}

const refusal = (code) => ({ code });
const RULE = { pattern: "pumps/~/*", level: "write" };

/** Each uses some of the client's methods, in a tenant that has its name. */
const TOURS = {
  async service({ client, tenant }) {
    await client.health();
    expect((await client.openapi()).info.title).toBe("Tollgate");
    expect(await client.whoami({ tenant })).toMatchObject({ role: "admin", leaseSeconds: 60 });
  },

  async tenants({ client: { tenants, groups }, tenant }) {
    const { etag } = await tenants.get(tenant);
    await tenants.set(tenant, { deny: ["10.0.0.1"] }, { ifMatch: etag });
    await expect(tenants.set(tenant, {}, { ifMatch: etag })).rejects.toMatchObject(
      refusal("changed"),
    );
    await groups(tenant).set("pumps", { rules: [RULE] });
    expect((await tenants.previewRemoval(tenant)).groups).toContain("pumps");
    await tenants.remove(tenant);
    expect((await all(tenants.list())).map(({ name }) => name)).not.toContain(tenant);
  },

  async credentials({ app, client, tenant }) {
    const devices = client.credentials(tenant);
    const pump = { type: "password", username: "pump/1" };
    const { id, etag } = await devices.add(pump);
    await expect(devices.add(pump)).rejects.toMatchObject(refusal("taken"));
    await devices.update(id, { notAfter: app.at(DAY) }, { ifMatch: etag });
    const stored = await devices.get(id);
    expect(await devices.find("pump/1")).toEqual(stored);
    expect(await devices.find("pump")).toBeUndefined();
    await expect(devices.find(undefined)).rejects.toMatchObject(refusal("malformed"));
    expect(await devices.expiring(1)).toEqual([stored]);
    const [{ credential }] = (await devices.lookUp([pump])).results;
    const fresh = { id, ifMatch: credential.etag, password: generateSecret("password") };
    const changed = [{ id, outcome: "changed" }];
    expect(await devices.rotate({ graceUntil: app.at(DAY), credentials: [fresh] })).toEqual(
      changed,
    );
    expect(await devices.count({ oldPassword: "true" })).toBe(1);
    expect(await all(devices.list({ oldPassword: "true" }))).toMatchObject([{ id }]);
    expect(await devices.setGrace({ graceUntil: null, credentials: [{ id }] })).toEqual(changed);
    const [{ outcome }] = await devices.setStatus({ status: "suspended", credentials: [pump] });
    expect([outcome, await devices.count({ status: "suspended" })]).toEqual(["changed", 1]);
    const ends = { endsAfter: app.at(0), endsBefore: app.at(2 * DAY) };
    const passed = { prefix: "pu", status: "suspended", kind: "password", ...ends };
    for (const [filter, count] of [
      [passed, 1],
      [{ ...passed, group: "root" }, 0],
      [{ ...passed, authority: "line" }, 0],
    ]) {
      expect(await all(devices.list(filter))).toHaveLength(count);
      expect(await devices.count(filter)).toBe(count);
    }
    await devices.remove(id);
    await expect(devices.get(id)).rejects.toMatchObject(refusal("not_found"));
  },

  async groups({ client, tenant }) {
    const groups = client.groups(tenant);
    const { etag } = await groups.set("pumps", { rules: [RULE] }, { ifNew: true });
    await groups.setRule("pumps", { pattern: "news", level: "read" }, { ifMatch: etag });
    expect((await groups.get("pumps")).rules).toHaveLength(2);
    const trial = { level: "write", topic: "pumps/a/flow", username: "a", groups: ["pumps"] };
    expect(await groups.tryTopic(trial)).toMatchObject({ granted: true, rule: RULE });
    await groups.remove("pumps");
    expect((await all(groups.list())).map(({ name }) => name)).not.toContain("pumps");
  },

  async issuers({ client, tenant }) {
    const [issuers, idp] = [client.issuers(tenant), await signer()];
    await issuers.set("idp", idp.pinned);
    expect(await all(issuers.list())).toEqual([await issuers.get("idp")]);
    expect(await issuers.tryKeys("idp")).toEqual({ keys: 1 });
    const frame = encodeZtnFrame(await idp.sign());
    const peer = { tenant, address: "10.0.0.1", maxTokenBytes: 2000 };
    expect(await client.protocols.ztn(frame, peer)).toMatchObject({ subject: "alice" });
    await issuers.remove("idp");
    expect(await client.protocols.ztn(frame, { tenant })).toMatchObject({ result: "deny" });
  },

  async authorities({ client, tenant }) {
    const [authorities, ca] = [client.authorities(tenant), await factory()];
    await authorities.set("line", { certificates: [ca.pem] });
    expect(await all(authorities.list())).toEqual([await authorities.get("line")]);
    const { pem } = await ca.crl([7]);
    expect(await authorities.loadCrl("line", pem, { holds: "skip" })).toMatchObject({
      entries: 1,
      barred: 1,
    });
    expect(await authorities.bar("line", { serialNumbers: ["7", "8"] })).toMatchObject({
      barred: 1,
    });
    expect(await all(authorities.barred("line"))).toHaveLength(2);
    expect(await all(authorities.barred("line", { serialNumber: "8" }))).toMatchObject([
      { by: "operator" },
    ]);
    await authorities.remove("line");
    const held = await client.certificateIssuers.set("CN=Other", [tenant]);
    expect(await all(client.certificateIssuers.list())).toContainEqual(held);
  },

  async keys({ client: { keys }, tenant }) {
    const first = await keys.add({ role: "read", name: "report", tenants: [tenant] });
    const second = await keys.rotate(first.id, { graceSeconds: 60 });
    await keys.remove(first.id);
    const left = (await all(keys.list())).filter(({ name }) => name === "report");
    expect(left).toMatchObject([{ id: second.id, tenants: [tenant] }]);
  },

  async transfer({ app, client, tenant }) {
    const devices = client.credentials(tenant);
    const rows = [{ type: "password", username: "a", password: "chosen by its owner" }];
    const preview = { dryRun: true, plan: true };
    const planned = (action) => [{ change: { action, subject: "a" } }];
    expect(await devices.import(rows, preview)).toMatchObject(planned("credential.create"));
    expect(await devices.import(rows)).toEqual([{ outcome: "created" }]);
    const { id } = await devices.find("a");
    await client.groups(tenant).set("pumps", { rules: [RULE] });
    const moves = [{ id, addGroups: ["pumps"] }];
    expect(await devices.changeGroups(moves, preview)).toMatchObject(planned("credential.update"));
    expect(await devices.changeGroups(moves)).toEqual([{ outcome: "updated" }]);
    const stop = { status: "revoked", credentials: [{ type: "id", id }], ...preview };
    expect(await devices.setStatus(stop)).toMatchObject(planned("credential.revoke"));
    expect((await client.groups(tenant).memberCounts()).get("pumps").count).toBe(1);
    const isEntry = ({ kind }) => kind === "audit";
    const lines = await all(client.export());
    expect(lines.some(isEntry)).toBe(true);
    expect(await all(client.export({ audit: false }))).toEqual(lines.filter((it) => !isEntry(it)));
    const own = (await all(client.export({ tenant }))).filter((it) => it.kind === "credential");
    await devices.remove(id);
    const [{ mark }] = await client.restore(own, { revive: true, ...preview });
    const restored = async (marks) =>
      (await client.restore(own, { revive: true, marks }))[0].outcome;
    expect([await restored(["another"]), await restored([mark])]).toEqual(["refused", "created"]);
    expect((await devices.get(id)).groups).toEqual(["pumps"]);
    const span = { since: app.at(-DAY), until: app.at(DAY) };
    const filter = { tenant, subject: "a", subjectId: id, actor: "root", ...span };
    const trail = await all(client.audit(filter));
    expect(trail.at(-1)).toMatchObject({ action: "credential.create", via: "import" });
    expect(await all(client.audit({ ...filter, removedToo: true }))).toEqual(trail);
  },

  async checks({ app, client, tenant }) {
    const devices = client.credentials(tenant);
    const pump = await devices.add({ type: "password", username: "pump" });
    expect(await client.verify(login(pump))).toMatchObject({ credentialId: pump.id });
    const header = { correlationId: "c", timestamp: app.now(), timeout: 0 };
    const basic = cap.basicRequest.encode({ ...header, ...pump, tenantId: tenant });
    const unknown = cap.certificateRequest.encode({ ...header, issuer: "CN=A", serialNumber: "1" });
    const { protocols } = client;
    expect(cap.basicResponse.decode(await protocols.cap("basic", basic)).statusCode).toBe(200);
    const refused = cap.certificateResponse.decode(await protocols.cap("certificate", unknown));
    expect(refused.statusCode).toBe(401);
    const query = `AUTH : pump ${pump.password}`;
    expect((await protocols.credid({ tenant, query })).reply).toBe("success");

    await app.fold();
    const activity = client.activity(tenant);
    const own = await activity.of(pump.id);
    expect(own).toHaveProperty("lastAllowedAt");
    const ids = [...Array.from({ length: 100 }, (_, at) => `none-${at}`), pump.id];
    expect((await activity.ofMany(ids)).slice(99)).toEqual([
      { id: "none-99" },
      { id: pump.id, ...own },
    ]);
    expect((await activity.summary()).counts.at(-1).allow).toBe(3);
  },

  async feed({ client, tenant }) {
    const devices = client.credentials(tenant);
    const { id } = await devices.add({ type: "password", username: "pump" });
    const { next: position, feed, mark } = await client.events({ start: "end" });
    expect(await client.setCursor("relay", { position, feed, mark })).toBe(position);
    await devices.remove(id);
    expect((await client.events({ cursor: "relay" })).events).toMatchObject([{ credentialId: id }]);
    expect((await client.events({ after: position, feed, mark })).events).toHaveLength(1);
    expect(await client.events({ changes: true })).toHaveProperty("changes");
  },

  async gateways({ app, client, tenant, url }) {
    await client.groups(tenant).set("pumps", { rules: [RULE] });
    const { id } = await app.add({ username: "pump", groups: ["pumps"] }, tenant);
    const rights = { tenants: [tenant], gateway: "site", preload: ["pumps"] };
    const { key } = await client.keys.add({ role: "verify", ...rights });
    const site = createClient({ url, key, deadlineMs: 60_000 });
    defer(site.close);
    expect((await site.gateways.preload({ groups: ["pumps"] })).grant.tenant).toBe(tenant);
    const tenants = [{ name: tenant, logins: [], counts: [] }];
    await site.gateways.report({ name: "site", version: "1.0.0", everySeconds: 60, tenants });
    await app.fold();
    expect(await client.activity(tenant).gateways()).toMatchObject([{ name: "site" }]);
    const [{ preload, createdAt: since }] = await all(client.gateways.keys("site"));
    const members = client
      .groups(tenant)
      .pastMembers("pumps", { epoch: preload[0].epoch, since, until: app.at(DAY) });
    expect(await all(members)).toMatchObject([{ id }]);
    expect(await client.tenants.reindex(tenant)).toBe("whole");
  },

  async metrics({ client, tenant }) {
    const text = await client.metrics({ after: tenant.slice(0, -1), through: tenant });
    expect(text).toContain("\ntollgate_scrape_tenants 1\n");
  },

  async damage({ app, client, tenant }) {
    await client.groups(tenant).set("pumps", { rules: [RULE] });
    await damage(app.store, slots.groups(tenant).at("pumps"));
    await expect(all(client.groups(tenant).list())).rejects.toThrow("cannot be read");
    await expect(all(client.export())).rejects.toThrow("cannot be read");
    const [found] = await all(client.damage.list({ tenant }));
    await client.damage.repair(found, { remove: true });
    expect(await all(client.damage.list({ tenant }))).toEqual([]);
  },
};

test("the client reaches every route and parameter, and each exchange is as the document says", async () => {
  const app = recordingApp();
  const { client, url, operations, reached, faults } = await connected(app);
  for (const [tenant, tour] of Object.entries(TOURS)) {
    await app.tenant(tenant, { leaseSeconds: 60 });
    await tour({ app, client, tenant, url });
  }
  const wanted = operations
    .filter((it) => !reasonToLack(it))
    .flatMap(({ operationId, parameters = [] }) => [
      operationId,
      ...parameters.filter((it) => it.in === "query").map(({ name }) => `${operationId}?${name}`),
    ]);
  expect(wanted.filter((it) => !reached.has(it) && !OWN_PARAMETERS.test(it))).toEqual([]);
  expect(faults).toEqual([]);
});

test("a CRL that takes many requests is loaded whole", async () => {
  const app = testApp();
  const { client, faults } = await connected(app);
  const [authorities, ca] = [client.authorities("default"), await factory()];
  await authorities.set("line", { certificates: [ca.pem] });
  // Each commit uses up the request's time.
  app.faults.commit = () => {
    app.clock.time += 60_000;
  };
  const crl = await craftedCrl(
    ca,
    longSerials(1200).map((it) => entry(it)),
  );
  expect(await authorities.loadCrl("line", crl)).toMatchObject({ entries: 1200, barred: 1200 });
  expect(app.log.lines.filter(({ action }) => action === "authority.crl").length).toBeGreaterThan(
    1,
  );
  expect(await all(authorities.barred("line"))).toHaveLength(1200);
  expect(faults).toEqual([]);
});

test("a name cannot lead to another route, and a bad key denies nobody", async () => {
  const { client, url, reached } = await connected(testApp());
  await expect(all(client.audit({ tenant: ".." }))).rejects.toThrow("are not names");
  await expect(client.groups("default").remove("..")).rejects.toThrow("are not names");
  await expect(client.tenants.get("default/groups")).rejects.toMatchObject(refusal("malformed"));
  const stranger = createClient({ url, key: "wrong" });
  defer(stranger.close);
  expect(await stranger.protocols.ztn(encodeZtnFrame("a"))).toMatchObject({
    result: "unavailable",
  });
  expect([...reached]).toEqual([]);
});
