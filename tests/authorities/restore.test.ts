import { beforeAll, describe, expect, test } from "vitest";
import { chunks } from "../../shared/chunks.ts";
import { DAY, tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, productionLine, trustAuthority } from "../support/factory.ts";
import { following } from "../support/imports.ts";

const AUTHORITY = "/v1/tenants/default/authorities/factory";
const FORCE = { overwrite: true, revive: true };

let [ca, next, mint] = [];
beforeAll(async () => {
  [ca, next] = [await factory(), await factory("Factory CA 2")];
  mint = await productionLine(ca);
});

const named = async (app, name) =>
  (await app.must("GET", `/v1/tenants/default/credentials?username=${name}`)).items[0];
const bar = (app, ...serialNumbers) =>
  app.must("POST", `${AUTHORITY}/barred-serials`, { serialNumbers });
const bySerial = (serialNumber) => ({ type: "certificate", issuer: "CN=Factory CA", serialNumber });
const outcomes = async (app, records, options = {}) => {
  const { results } = await app.must("POST", "/v1/restore", { format: 2, records, ...options });
  return [...new Set(results.map(({ outcome }) => outcome))].sort();
};

/** A fleet with a device in each state, and the checks that must not be allowed. */
async function fleet() {
  const app = testApp();
  await trustAuthority(app, ca, { groups: ["pumps"] });
  await app.add(bySerial("6"));
  const all = { good: 1, renewed: 2, revoked: 3, removed: 4, barred: 5, registered: 6, unseen: 7 };
  const holders = { renewed: "good", barred: "good", registered: "revoked" };
  const checks = Object.fromEntries(
    Object.entries(all).map(([it, serial]) => [it, mint(holders[it] ?? it, serial).check]),
  );
  for (const [it, check] of Object.entries(checks))
    if (it !== "unseen") expect(await app.outcome(check)).toBe("allow");
  await app.patch(await named(app, "revoked"), { status: "revoked" });
  await app.remove(await named(app, "removed"));
  await bar(app, "5");
  await app.must("POST", `${AUTHORITY}/crl`, (await ca.crl([7])).pem);
  const { good, renewed, ...stopped } = checks;
  return { app, good, stopped: { ...stopped, "registered, by serial": bySerial("6") } };
}

describe("a restore into a new store", () => {
  test("gives the same authority, devices and bars, and changes nothing when repeated", async () => {
    const { app, good, stopped } = await fleet();
    const key = deviceKey();
    const ending = { pem: deviceKey("EdDSA").pem, notAfter: app.at(DAY) };
    await app.add(key.credential("meter", { publicKeys: [key.pem, ending] }));
    const publicKeys = [key.pem, ending, deviceKey().pem];
    await app.remove(await app.add(key.credential("gone", { publicKeys })));
    const [backup, copy] = [await app.exported(), testApp()];

    expect(await outcomes(copy, backup, { dryRun: true })).not.toContain("refused");
    expect(await copy.exported()).toEqual(await testApp().exported());
    expect(await copy.restore(backup)).toEqual([]);
    expect(await copy.exported()).toEqual(backup);
    expect(await copy.must("GET", AUTHORITY)).toEqual(await app.must("GET", AUTHORITY));
    const listed = async (it) =>
      (await named(it, "good")).certificates.map((it) => it.serialNumber);
    expect((await listed(copy)).sort()).toEqual(["1", "2"]);
    expect(await copy.cost(() => outcomes(copy, backup))).toMatchObject({ commit: 0 });
    expect(await outcomes(copy, backup)).toEqual(["unchanged"]);

    const token = login({ username: "meter", password: key.token() });
    for (const check of [bySerial("2"), good, token, mint("new", 8).check])
      expect(await copy.outcome(check)).toBe("allow");
    const reasons = [];
    for (const check of Object.values(stopped))
      reasons.push((await copy.verify(check)) && copy.reason());
    expect(reasons).toEqual([
      ...["revoked", "device_removed", "barred_serial", "revoked", "barred_serial", "revoked"],
    ]);
    expect(JSON.stringify(backup.filter(({ kind }) => kind === "removal"))).not.toContain(
      '"removed"',
    );
  });

  test("admits no stopped peer, and denies no device, wherever it breaks off", async () => {
    const { app, good, stopped } = await fleet();
    const [backup, copy] = [await app.exported(), testApp()];
    const held = backup.findIndex(({ kind }) => kind === "authority");
    for (const [at, line] of backup.entries()) {
      expect(await copy.restore([line])).toEqual([]);
      for (const [it, check] of Object.entries(stopped))
        expect(await copy.outcome(check), `${it} after line ${at}`).not.toBe("allow");
      if (at < held) continue;
      const isOpen = !(await copy.must("GET", AUTHORITY)).restoring;
      expect(await copy.outcome(good)).toBe(isOpen ? "allow" : "unavailable");
      // An operator's edit does not open it early.
      if (!isOpen) await trustAuthority(copy, ca, { groups: ["pumps"] });
    }
    expect(await copy.outcome(good)).toBe("allow");
  });

  test("packs serial numbers into few commits, and names no unseen one in the feed", async () => {
    const app = testApp();
    await trustAuthority(app, ca);
    const checks = Array.from({ length: 60 }, (_, at) => mint(`pump-${at % 30}`, at + 1).check);
    for (const some of chunks(checks, 30)) await app.must("POST", "/v1/batch", { checks: some });
    await bar(app, ...Array.from({ length: 400 }, (_, at) => `${1000 + at}`));
    const backup = await app.exported();
    const serials = backup.filter(({ kind }) => kind === "serial");
    expect(serials).toHaveLength(460);

    const copy = testApp({ store: { ...tempStore(), maxWrites: 100 } });
    copy.faults.commit = (writes, events) =>
      expect(writes.length + events.length).toBeLessThanOrEqual(98);
    await copy.restore(backup.slice(0, backup.indexOf(serials[0])));
    const announced = await following(copy);
    const { commit } = await copy.cost(() => copy.restore(serials));
    expect(commit).toBeLessThanOrEqual(12);
    expect((await announced()).filter((it) => it.startsWith("serials"))).toEqual([]);
    await copy.restore(backup.slice(backup.indexOf(serials.at(-1))));
    expect(await copy.exported()).toEqual(backup);
  });
});

describe("a restore over a store that has moved on", () => {
  async function exported() {
    const app = testApp();
    await trustAuthority(app, ca);
    const pump = mint("pump", 1).check;
    await app.verify(pump);
    return { app, pump, backup: await app.exported() };
  }

  test("never lifts a bar, nor lists its certificate again", async () => {
    const { app, pump, backup } = await exported();
    await bar(app, "1");
    expect(await app.restore(backup, FORCE)).toEqual([]);
    expect([await app.outcome(pump), app.reason()]).toEqual(["disabled", "barred_serial"]);
    expect((await named(app, "pump")).certificates).toEqual([]);
  });

  test("adds a later export's bar, and ends that certificate's sessions", async () => {
    const { app, pump, backup } = await exported();
    const standby = testApp();
    await standby.restore(backup);
    await bar(app, "1");
    expect(await standby.restore(await app.exported())).toEqual([]);
    expect(await standby.outcome(pump)).toBe("disabled");
    expect(await standby.events()).toMatchObject([{ cause: "certificate_barred" }]);
  });

  test("gives a removed device its certificates back", async () => {
    const { app, backup } = await exported();
    const before = await named(app, "pump");
    await app.remove(before);
    expect(await app.restore(backup)).toEqual([]);
    expect(await named(app, "pump")).toEqual(before);
  });

  test("keeps the later CRL, and opens a closed authority only with revive", async () => {
    const { app, backup } = await exported();
    await app.must("POST", `${AUTHORITY}/crl`, (await ca.crl([9])).pem);
    const closed = await trustAuthority(app, ca, { closed: true });
    expect(await app.restore(backup, { overwrite: true })).toEqual([]);
    expect(await app.restore(backup, { revive: true })).toEqual([expect.stringMatching(/closed/)]);
    expect(await app.must("GET", AUTHORITY)).toEqual(closed);
    await app.restore(backup, FORCE);
    expect(await app.must("GET", AUTHORITY)).toEqual({ ...closed, closed: false });
  });

  test.each([
    ["a retired key", (app) => trustAuthority(app, next), /may have been retired; use --revive/],
    ["a removed authority", (app) => app.must("DELETE", AUTHORITY), /removed at .*use --revive/],
  ])("trusts %s again only with revive", async (_, withdraw, why) => {
    const { app, pump, backup } = await exported();
    await withdraw(app);
    expect((await app.restore(backup, { overwrite: true })).at(-1)).toMatch(why);
    expect([await app.outcome(pump), app.reason()]).toEqual(["rejected", "unknown_ca"]);
    expect(await app.restore(backup, FORCE)).toEqual([]);
    expect(await app.outcome(pump)).toBe("allow");
  });

  test("does not bring back a removed device with a key that it had lost", async () => {
    const [app, key] = [testApp(), deviceKey()];
    const meter = await app.add(key.credential("meter"));
    const backup = await app.exported();
    await app.patch(meter, { publicKeys: [deviceKey().pem] });
    await app.remove(meter);
    expect(await app.restore(backup)).toEqual([expect.stringMatching(/its keys were changed/)]);
  });
});

test("a new store knows the id of an authority that was rolled over and removed", async () => {
  const [app, copy] = [testApp(), testApp()];
  await trustAuthority(app, next);
  await trustAuthority(app, ca);
  await app.verify(mint("pump", 1).check);
  await app.must("DELETE", AUTHORITY);
  expect(await copy.restore(await app.exported())).toEqual([]);
  await trustAuthority(copy, ca);
  expect(await copy.outcome(mint("pump", 2).check)).toBe("allow");
});
