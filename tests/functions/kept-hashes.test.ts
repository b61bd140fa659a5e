import { pbkdf2Sync } from "node:crypto";
import { expect, test } from "vitest";
import { keptHashOf, keptParts } from "../../shared/auth/secrets/kept-hash.ts";
import { generatedHash } from "../../shared/auth/secrets/passwords.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { put, read } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { dynsecSecret, PASSWORD } from "../support/mosquitto.ts";
import { download, preloadingKey } from "../support/preloading.ts";

const KEEP = { keepHashes: "mosquitto" };
const FROM = { address: "10.0.0.1" };

async function keepingApp(options = {}) {
  const app = testApp(options);
  await app.tenant("default", KEEP);
  return app;
}

const stored = (app, username) => read(app.store, slots.user("default", username));
const recordOf = async (app, username) => (await stored(app, username)).record;

/** Whether the user's kept hash is that of this password, by Mosquitto's way of testing one. */
async function keeps(app, username, password) {
  const parts = keptParts(await recordOf(app, username));
  return (
    !!parts &&
    pbkdf2Sync(password, parts.salt, 101, 64, "sha512").toString("base64") === parts.output
  );
}

async function imported(app, rows, options = {}) {
  const credentials = rows.map((row) => ({ type: "password", ...row }));
  const path = "/v1/tenants/default/import";
  return (await app.must("POST", path, { credentials, ...options })).results.map(
    (it) => it.outcome,
  );
}

function brokersHash() {
  const { salt, password } = dynsecSecret();
  return `$7$101$${salt}$${password}`;
}

async function runUpkeep({ store, now, log }) {
  while (await upkeep({ store, now, log }, 1000));
}

test("every way to set a password keeps its second hash", async () => {
  const app = await keepingApp();
  const [sent, hashed] = [generateSecret("password"), generateSecret("password")];
  const hash = generatedHash(hashed);
  const added = await app.add({ username: "added", groups: ["user"] });
  await app.add({ username: "chosen", password: "pear" });
  await imported(app, [
    { username: "clear", password: "plum" },
    { username: "sent", password: sent },
    { username: "hashed", hash, keptHash: keptHashOf(hashed, hash) },
    { username: "moved", hash: brokersHash() },
  ]);
  expect(await app.outcome(login({ username: "moved", password: PASSWORD }))).toBe("allow");
  const first = { added: added.password, chosen: "pear", clear: "plum", sent, hashed };
  for (const [name, password] of Object.entries({ ...first, moved: PASSWORD }))
    expect(await keeps(app, name, password), name).toBe(true);

  const rotated = await app.patch(added, { generatePassword: true, graceSeconds: 60 });
  await app.outcome(login(added, FROM));
  expect(await keeps(app, "added", rotated.password)).toBe(true);
  await (await app.credid(rotated))("USER CHANGE PASSWORD : added fig");
  expect(await keeps(app, "added", "fig")).toBe(true);
  await imported(app, [{ username: "sent", password: hashed }], { overwrite: true, revive: true });
  expect(await keeps(app, "sent", hashed)).toBe(true);
});

test("a device from before the setting gains one by a login or an import, and nobody hears of it", async () => {
  const app = testApp();
  const [one, two] = [await app.add({ username: "one" }), await app.add({ username: "two" })];
  const before = await app.cost(() => app.outcome(login(one, FROM)));
  expect(await recordOf(app, "one")).not.toHaveProperty("keptHash");
  await app.tenant("default", KEEP);
  const heard = async () => [
    await app.exportedTrail(),
    await app.store.list("changes", { limit: 99 }),
  ];
  const earlier = await heard();

  await app.outcome(login({ ...one, password: two.password }, FROM));
  expect(await imported(app, [{ username: "one", password: two.password }])).toEqual(["refused"]);
  expect(await recordOf(app, "one")).not.toHaveProperty("keptHash");
  await app.outcome(login(one, FROM));
  expect(await imported(app, [{ username: "two", password: two.password }])).toEqual(["unchanged"]);
  for (const it of [one, two]) expect(await keeps(app, it.username, it.password)).toBe(true);
  expect(await heard()).toEqual(earlier);
  expect(await app.cost(() => app.outcome(login(one, FROM)))).toEqual(before);
});

test("it logs nobody in, and only an export holds it", async () => {
  const app = await keepingApp();
  await app.tenant("default", { leaseSeconds: 60 });
  const device = await app.add({ username: "one", groups: ["user"] });
  const { slot, record } = await stored(app, "one");
  const { key } = await preloadingKey(app, ["user"], "default");
  const seen = [
    device,
    await app.must("GET", "/v1/tenants/default/credentials"),
    await app.must("POST", "/v1/batch?basis=current", { checks: [login(device)] }),
    await download(app.withKey(key), "user"),
    await app.exportedTrail(),
    app.log.lines,
  ].map((it) => JSON.stringify(it));
  expect(seen[3]).toContain(record.hash);
  expect(seen.join()).not.toContain(keptParts(record).output);

  await app.store.commit([put(slot, { ...record, keptHash: keptHashOf("pear", record.hash) })]);
  expect(await app.outcome(login({ username: "one", password: "pear" }))).toBe("rejected");
});

test("it does not outlive its password", async () => {
  const app = await keepingApp();
  const [one] = [await app.add({ username: "one" }), await app.add({ username: "two" })];
  await imported(app, [{ username: "two", hash: brokersHash() }], {
    overwrite: true,
    revive: true,
  });
  expect(await recordOf(app, "two")).not.toHaveProperty("keptHash");

  // Version 0.3.0 replaces the hash, and leaves the fields that it does not know.
  const { slot, record } = await stored(app, "one");
  const password = generateSecret("password");
  await app.store.commit([put(slot, { ...record, hash: generatedHash(password) })]);
  expect(JSON.stringify(await app.exported())).not.toContain("keptHash");
  await app.patch(one, { clientId: "first" });
  expect(await recordOf(app, "one")).not.toHaveProperty("keptHash");
  await imported(app, [{ username: "one", keptHash: record.keptHash }]);
  expect(await recordOf(app, "one")).not.toHaveProperty("keptHash");
  await app.outcome(login({ username: "one", password }, FROM));
  expect(await keeps(app, "one", password)).toBe(true);
});

test("a restore brings it back, but only to a tenant that keeps hashes", async () => {
  const app = await keepingApp();
  const device = await app.add({ username: "one" });
  const lines = await app.exported();
  const [whole, plain] = [testApp(), testApp()];
  expect(await whole.restore(lines)).toEqual([]);
  expect(await keeps(whole, "one", device.password)).toBe(true);
  expect(await plain.restore(lines.filter(({ kind }) => kind !== "tenant"))).toEqual([]);
  expect(await recordOf(plain, "one")).not.toHaveProperty("keptHash");
});

test("only null turns the setting off, and upkeep then deletes every hash in commits that fit", async () => {
  const app = await keepingApp({ store: { ...tempStore(), maxWrites: 100 } });
  const rows = Array.from({ length: 230 }, (_, n) => ({
    username: `meter-${n}`,
    password: generateSecret("password"),
  }));
  await imported(app, rows);
  const count = async () => (await app.exported()).filter((it) => it.keptHash).length;
  expect(await app.tenant("default", { deny: ["10.9.9.9"] })).toMatchObject(KEEP);
  // To turn it on again calls off the deletion.
  await app.tenant("default", { keepHashes: null });
  await app.tenant("default", KEEP);
  await runUpkeep(app);
  expect(await count()).toBe(230);

  expect(await app.tenant("default", { keepHashes: null })).not.toHaveProperty("keepHashes");
  const sizes = [];
  const commit = (writes, events) => sizes.push(writes.length) && app.store.commit(writes, events);
  await runUpkeep({ ...app, store: { ...app.store, commit } });
  expect(Math.max(...sizes)).toBeLessThanOrEqual(100);
  for (const { username } of rows)
    expect(await recordOf(app, username)).not.toHaveProperty("keptHash");
  expect(app.log.lines.filter(({ event }) => event === "kept_hashes_deleted")).toHaveLength(1);
  expect(await app.outcome(login(rows[0], FROM))).toBe("allow");
  expect(await count()).toBe(0);
});

test.each([
  ["an addition", (app) => app.add({ username: "two" })],
  ["a rotation", (app, device) => app.patch(device, { generatePassword: true })],
  [
    "an import",
    (app) => imported(app, [{ username: "two", password: generateSecret("password") }]),
  ],
  ["a login", (app, device) => app.outcome(login(device, FROM))],
])("%s that the end of the setting overtakes keeps no hash", async (_, write) => {
  const app = testApp();
  const device = await app.add({ username: "one" });
  await app.tenant("default", KEEP);
  const other = testApp({ store: app.store });
  let isOvertaken = false;
  app.faults.commit = async (writes) => {
    if (isOvertaken || !JSON.stringify(writes).includes("keptHash")) return;
    isOvertaken = true;
    await other.tenant("default", { keepHashes: null });
    await runUpkeep(other);
  };
  await write(app, device);
  expect(isOvertaken).toBe(true);
  expect(JSON.stringify(await app.exported())).not.toContain("keptHash");
});
