import { describe, expect, test } from "vitest";
import { LIMITS } from "../../shared/limits.ts";
import { slots } from "../../shared/store/records.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { failing, HOUR, tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { importRows, newRows } from "../support/imports.ts";
import { beforeNextCommit } from "../support/races.ts";
import { storyOf, trailOf } from "../support/trail.ts";

const GROUP = "/v1/tenants/default/groups/pumps";
const rule = (pattern, level = "write") => ({ pattern, level });
const latest = async (app, tenant = "default") => (await trailOf(app, {}, tenant))[0];

describe("an entry", () => {
  test("says who revoked a device, by the name that the key had, after both have gone", async () => {
    const app = testApp();
    const device = await app.add({ username: "pump" });
    const { id, key } = await app.must("POST", "/v1/keys", { role: "admin", name: "night shift" });
    app.clock.time += HOUR;
    await app.withKey(key).patch(device, { status: "revoked" });
    await app.must("DELETE", `/v1/keys/${id}`);
    await app.remove(device);
    expect(await trailOf(app, { subject: "pump" })).toMatchObject([
      { action: "credential.remove", changes: { status: { from: "revoked" } } },
      {
        at: app.at(0),
        tenant: "default",
        actor: { id, name: "night shift" },
        via: "api",
        action: "credential.revoke",
        subjectId: device.id,
        changes: { status: { from: "active", to: "revoked" } },
      },
      { at: app.at(-HOUR), actor: { id: "root", name: "root" }, action: "credential.create" },
    ]);
  });

  test("names each field that changed, and only those", async () => {
    const app = testApp();
    const device = await app.add({
      username: "pump",
      groups: ["a", "b"],
      attributes: { site: "north", line: "1" },
    });
    const notAfter = app.at(HOUR);
    await app.patch(device, {
      groups: ["b", "c"],
      attributes: { site: "south", line: "1" },
      notAfter,
      generatePassword: true,
      graceSeconds: 60,
    });
    expect((await latest(app)).action).toBe("credential.rotate");
    expect((await latest(app)).changes).toEqual({
      groups: { added: ["c"], removed: ["a"] },
      "attributes.site": { from: "north", to: "south" },
      notAfter: { to: notAfter },
      graceUntil: { to: app.at(60_000) },
      password: {},
    });
  });

  test("shows the line that left a deny list, and the rule that a built-in group lost", async () => {
    const app = testApp();
    await app.tenant("default", { deny: ["10.0.0.1", "10.0.0.2"] });
    await app.tenant("default", { deny: ["10.0.0.2"] });
    await app.must("PUT", "/v1/tenants/default/groups/root", { rules: [rule("a")] });
    expect((await trailOf(app)).map(({ action, changes }) => [action, changes])).toEqual([
      ["group.update", { rules: { added: [rule("a")], removed: [rule("*")] } }],
      ["tenant.update", { deny: { removed: ["10.0.0.1"] } }],
      ["tenant.update", { deny: { added: ["10.0.0.1", "10.0.0.2"] } }],
    ]);
  });

  test("blames nobody for a membership that ended with its group", async () => {
    const app = testApp();
    await app.must("PUT", GROUP, { rules: [rule("a")] });
    const device = await app.add({ username: "pump", groups: ["pumps"] });
    await app.must("DELETE", GROUP);
    await app.patch(device, { clientId: "p" });
    expect((await latest(app)).changes).toEqual({ clientId: { to: "p" } });

    const other = await app.add({ username: "valve", groups: ["pumps"] });
    await app.must("PUT", GROUP, { rules: [rule("a")] });
    await app.must("DELETE", GROUP);
    await app.patch(other, { addGroups: ["pumps"] });
    expect((await latest(app)).changes).toEqual({ groups: { added: ["pumps"] } });
  });

  test("tells of the removal of a group that has members and no rules", async () => {
    const app = testApp();
    const device = await app.add({ username: "pump", groups: ["pumps"] });
    await app.must("DELETE", GROUP);
    expect((await app.must("GET", app.pathOf(device))).groups).toEqual([]);
    expect(await storyOf(app, { subject: "pumps" })).toEqual(["group.remove pumps"]);
  });

  test("takes an issuer with a new URL for one change", async () => {
    const app = testApp();
    for (const issuer of ["https://127.0.0.1/a", "https://127.0.0.1/b"])
      await app.trust({ issuer, audiences: ["x"] });
    await app.must("DELETE", "/v1/tenants/default/issuers/idp");
    const [removal, update] = await trailOf(app);
    expect(removal.action).toBe("issuer.remove");
    expect([update.action, update.changes]).toEqual([
      "issuer.update",
      { issuer: { from: "https://127.0.0.1/a", to: "https://127.0.0.1/b" } },
    ]);
  });

  test("names Credid's user, and the key that carried the request", async () => {
    const app = testApp();
    const boss = await app.add({ username: "boss", groups: ["root"] });
    const { id, key } = await app.must("POST", "/v1/keys", { role: "verify", gateway: "north" });
    const ask = await app.withKey(key).credid(boss);
    expect(await ask("USER ADD : pump chosen-by-the-boss")).toMatch(/^success/);
    expect(await trailOf(app, { actor: "boss" })).toMatchObject([
      { subject: "pump", actor: { id: boss.id }, key: { id, name: "north" }, via: "credid" },
    ]);
  });

  test("tells of an authority, an enrolment, a renewal and bars", async () => {
    const [app, ca] = [testApp(), await factory()];
    await trustAuthority(app, ca);
    const [first, second] = [await ca.issue("pump"), await ca.issue("pump")];
    for (const { check } of [first, second, first]) await app.verify(check);
    const serialNumbers = [first.serialNumber, "77"];
    await app.must("POST", "/v1/tenants/default/authorities/factory/barred-serials", {
      serialNumbers,
    });
    expect(await trailOf(app, { subject: "pump" })).toMatchObject([
      { action: "certificate.bar", changes: { barred: { added: [first.serialNumber] } } },
      { via: "api", changes: { serialNumbers: { removed: [first.serialNumber] } } },
      { via: "enrolment", changes: { serialNumbers: { added: [second.serialNumber] } } },
      { via: "enrolment", action: "credential.create", changes: { authority: { to: "factory" } } },
    ]);
    expect(await trailOf(app, { subject: "CN=Factory CA" })).toMatchObject([
      { changes: { barred: { added: ["77"] } } },
    ]);
    expect(await storyOf(app, { subject: "factory" })).toEqual(["authority.create factory"]);
  });

  test("tells of each download of verifiers, and none is sent without it", async () => {
    const app = testApp();
    await app.tenant("default", { leaseSeconds: 3600 });
    await app.must("PUT", GROUP, { rules: [rule("a")] });
    await app.add({ username: "pump", groups: ["pumps"] });
    const fields = { role: "verify", tenants: ["default"], gateway: "north", preload: ["pumps"] };
    const gateway = app.withKey((await app.must("POST", "/v1/keys", fields)).key);
    const download = () =>
      gateway.call("POST", "/v1/preload", { download: { group: "pumps", limit: 9 } });
    expect((await download()).body.members).toHaveLength(1);
    app.faults.commit = failing;
    expect((await download()).status).toBe(503);
    expect(await storyOf(app, { actor: "north" })).toEqual(["preload.download pumps"]);
  });

  test("is not written for a login, a token, a preview or a change that changes nothing", async () => {
    const app = testApp();
    const hash = "$1$saltsalt$qjXMvbEw8oaL.CzflDtaK/";
    const credentials = [{ type: "password", username: "old", hash, groups: ["user"] }];
    await app.must("POST", "/v1/tenants/default/import", { credentials });
    const before = await trailOf(app);
    expect(before).toMatchObject([{ via: "import", subject: "old" }]);

    const device = {
      tenant: "default",
      id: before[0].subjectId,
      username: "old",
      password: "password",
    };
    expect(await app.outcome(login(device))).toBe("allow");
    expect(await (await app.credid(device))("GEN TOKEN")).toMatch(/^success/);
    await app.patch(device, { status: "active" });
    const preview = { credentials: [{ ...credentials[0], username: "new" }], dryRun: true };
    await app.must("POST", "/v1/tenants/default/import", preview);
    expect(await trailOf(app)).toEqual(before);
  });

  test("describes the attempt that won, and nothing of a commit that failed", async () => {
    const app = testApp();
    const device = await app.add({ username: "pump" });
    beforeNextCommit(app, () => app.patch(device, { status: "suspended" }));
    await app.patch(device, { status: "revoked" });
    app.faults.commit = failing;
    expect((await app.call("DELETE", app.pathOf(device))).status).toBe(503);
    expect((await trailOf(app)).map(({ changes }) => changes.status)).toEqual([
      { from: "suspended", to: "revoked" },
      { from: "active", to: "suspended" },
      { to: "active" },
    ]);
  });

  test("masks a secret that was pasted as a name, and no name that only looks like one", async () => {
    const app = testApp();
    const [secret, alike] = [generateSecret("password"), `tgp_${"a".repeat(32)}`];
    await app.add({ username: alike, attributes: { note: `was ${secret}.` } });
    await app.add({ username: secret });
    const { key } = await app.must("POST", "/v1/keys", { role: "admin", name: secret });
    await app.withKey(key).tenant("plant");
    const trail = await trailOf(app, {}, null);
    expect(JSON.stringify(trail)).not.toContain(secret.slice(4));
    expect(trail.map(({ subject }) => subject)).toContain(alike);
  });

  test("survives damage: a revocation goes through, and a damaged record's removal is told", async () => {
    const app = testApp();
    await app.tenant("plant");
    const [pump, valve] = [
      await app.add({ username: "pump" }, "plant"),
      await app.add({ username: "valve" }, "plant"),
    ];
    const spoil = (key) => app.store.commit([{ op: "put", key, value: "{" }]);
    await spoil(slots.user("plant", "valve"));
    await app.remove(valve);
    await spoil(slots.tenantIds.at("plant"));
    await app.patch(pump, { status: "revoked" });
    expect((await trailOf(app, { tenant: "plant" }, null)).slice(0, 2)).toMatchObject([
      { action: "credential.revoke", subject: "pump" },
      { action: "credential.remove", subject: "valve", subjectId: valve.id },
    ]);
  });

  test.each([
    ["is stored in parts", undefined, 0],
    ["gives up some attributes where commits are small", 100, 2],
  ])("that is too large for one record %s", async (_, maxWrites, omitted) => {
    const app = testApp({ store: { ...tempStore(), maxWrites } });
    const rows = (letter) =>
      Array.from({ length: 20 }, (_, n) => ({
        type: "curve",
        publicKey: `${"0".repeat(38)}${String(n).padStart(2, "0")}`,
        attributes: { a: letter.repeat(8000) },
      }));
    for (const letter of "xy")
      await app.must("POST", "/v1/tenants/default/import", {
        credentials: rows(letter),
        overwrite: true,
      });
    const stored = await app.store.list(slots.audit("default").partition, { limit: 100 });
    for (const { value } of stored)
      expect(value.length).toBeLessThan(LIMITS.auditEntryBytes + 1024);
    const updates = (await trailOf(app))
      .slice(0, 20)
      .map(({ changes }) => changes["attributes.a"] ?? changes.attributes);
    expect(updates.filter((it) => it.omitted)).toHaveLength(omitted);
    expect(updates.filter((it) => it.from?.length === 8000)).toHaveLength(20 - omitted);
  });

  test("fits a record however small the many values of a commit are", async () => {
    const app = testApp({ store: { ...tempStore(), maxWrites: 100 } });
    const attributes = Object.fromEntries(Array.from({ length: 700 }, (_, n) => [`a${n}`, "x"]));
    expect(await importRows(app, newRows(20, "password", { attributes }))).toEqual(["created"]);
    const [{ value }] = await app.store.list(slots.audit("default").partition, { limit: 1 });
    expect(value.length).toBeLessThan(LIMITS.auditEntryBytes + 1024);
    expect((await trailOf(app)).at(-1).changes).toMatchObject({
      status: { to: "active" },
      attributes: { omitted: true },
    });
  });
});
