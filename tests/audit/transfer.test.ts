import { describe, expect, test } from "vitest";
import { entryName } from "../../shared/auth/commit/audit-entries.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { LIMITS } from "../../shared/limits.ts";
import { slots } from "../../shared/store/records.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { DAY, failing, HOUR, tempStore, testApp } from "../support/app.ts";
import { damage, damageIn, newer, WAYS } from "../support/damage.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { describeWith } from "../support/needs.ts";
import { signer } from "../support/tokens.ts";
import { storyOf, trailOf, unmarked } from "../support/trail.ts";

const ROOT = { id: "root", name: "root" };
const stored = (app, { partition }) => app.store.list(partition, { limit: 10_000 });
const isRestored = ({ restored }) => restored !== undefined;

async function outcomes(app, records, options = {}) {
  const { results } = await app.must("POST", "/v1/restore", { format: 2, records, ...options });
  return results.map(({ outcome }) => outcome);
}

/** An entry as the author of a file might write it. */
function line(time, fields = {}, item = {}) {
  return {
    ...{ kind: "audit", id: entryName(time), at: new Date(time).toISOString(), tenant: "default" },
    ...{ actor: ROOT, via: "api" },
    items: [{ action: "group.update", subject: "pumps", changes: {}, ...item }],
    ...fields,
  };
}

/** Entries of the deployment, of a tenant, and of two removed tenants of one name. */
async function withHistory(devices = 3) {
  const app = testApp();
  const { key } = await app.must("POST", "/v1/keys", { role: "admin", name: "night shift" });
  const password = generateSecret("password");
  const credentials = Array.from({ length: devices }, (_, n) => ({
    ...{ type: "password", username: `d${n}`, password },
  }));
  await app.must("POST", "/v1/tenants/default/import", { credentials });
  const pump = await app.add({ username: "pump" });
  await app.withKey(key).patch(pump, { status: "revoked" });
  await app.remove(pump);
  for (const _ of [1, 2]) {
    await app.tenant("plant");
    await app.must("DELETE", "/v1/tenants/plant");
  }
  await app.tenant("plant");
  app.clock.time += HOUR;
  return app;
}

const newStore = ({ clock }, store = undefined) => testApp({ clock, store });

/** Restores entries and counts their commits, of which `most` succeed. A slow one adds those of a hold. */
async function commitsOf(app, entries, most = Infinity) {
  let made = 0;
  app.faults.commit = ([{ key }]) =>
    key.partition.startsWith("audit") && made++ >= most && failing();
  expect(await app.restore(entries).finally(() => delete app.faults.commit)).toEqual([]);
  return made;
}

async function sweep(app) {
  while (await upkeep(app, 1000));
}

describe("an export", () => {
  test("ends with the trail, unless it is asked not to", async () => {
    const app = await withHistory();
    const [records, entries] = [await app.exported(), await app.exportedTrail()];
    expect(await app.wholeExport()).toEqual([...records, ...entries]);
    expect(entries.flatMap(({ items }) => items)).toHaveLength(
      (await trailOf(app, {}, null)).length,
    );
    expect(await app.wholeExport({ audit: false })).toEqual(records);
  });

  test("has large entries in pages that Lambda can send, each once", async () => {
    const app = testApp();
    const changes = { rules: { to: "x".repeat(LIMITS.auditEntryBytes - 100) } };
    const lines = Array.from({ length: 20 }, (_, n) =>
      line(app.now() - n, {}, n < 10 ? {} : { changes }),
    );
    for (const it of lines) expect(await app.restore([it])).toEqual([]);
    const { records, next } = await app.must("GET", "/v1/export?after=audit//");
    expect(next).toBeDefined();
    expect(JSON.stringify(records).length).toBeLessThan(LIMITS.pageBytes + LIMITS.bodyBytes / 2);
    expect(unmarked(await app.exportedTrail())).toEqual(lines);
  });
});

describe("a restore", () => {
  test("puts each entry back where it was, marked, beside the entries of its own changes", async () => {
    const app = await withHistory();
    const copy = newStore(app);
    expect(await copy.restore(await app.wholeExport())).toEqual([]);
    const restored = { at: app.at(0), by: ROOT };
    for (const [query, tenant] of [
      [{}, null],
      [{}, "plant"],
      [{ actor: "night shift" }, "default"],
      [{ subject: "pump" }, "default"],
      [{ subject: "d1" }, "default"],
    ]) {
      const [before, after] = [
        await trailOf(app, query, tenant),
        await trailOf(copy, query, tenant),
      ];
      expect(before).not.toEqual([]);
      expect(after.filter(({ via }) => via !== "restore")).toEqual(
        before.map((it) => ({ ...it, restored })),
      );
    }
    expect((await trailOf(copy, { subject: "d1" })).map(({ via }) => via)).toEqual([
      "restore",
      "import",
    ]);
  });

  test("writes nothing in a dry run, in a repeat, or in the store that the export came from", async () => {
    const app = await withHistory();
    const [entries, copy] = [await app.exportedTrail(), newStore(app)];
    async function writesNothing(to, outcome, options = {}) {
      to.faults.commit = failing;
      expect(await outcomes(to, entries, options)).toEqual(entries.map(() => outcome));
      to.faults.commit = undefined;
    }
    await writesNothing(copy, "created", { dryRun: true });
    await copy.restore(entries);
    expect(unmarked(await copy.exportedTrail())).toEqual(entries);
    app.clock.time += HOUR;
    await writesNothing(copy, "unchanged", { overwrite: true });
    await writesNothing(app, "unchanged", { overwrite: true });
  });

  test("brings back an issuer, which is the last of the rest, before any entry", async () => {
    const app = testApp();
    const issuer = { kind: "issuer", tenant: "default", name: "idp", ...(await signer()).pinned };
    const entry = line(app.now());
    app.faults.commit = (writes) => writes.some(({ key }) => key.name === entry.id) && failing();
    const records = [entry, issuer];
    expect((await app.call("POST", "/v1/restore", { format: 2, records })).status).toBe(503);
    expect(await storyOf(app)).toEqual(["issuer.create idp"]);
  });

  test("never replaces or hides an entry, and marks one whatever its line says", async () => {
    const app = await withHistory();
    const entries = await app.exportedTrail();
    const real = entries.find(({ actor }) => actor.name === "night shift");
    const forged = [{ actor: ROOT }, { tenant: "plant" }, { inDeployment: true }];
    const anyway = { overwrite: true, revive: true };
    for (const fields of forged)
      expect(await outcomes(app, [{ ...real, ...fields }], anyway)).toEqual(["refused"]);
    expect(await app.exportedTrail()).toEqual(entries);

    const added = line(app.now(), { restored: { at: app.at(-DAY), by: { id: "a", name: "a" } } });
    expect(await outcomes(app, [added, added, { ...added, via: "import" }])).toEqual([
      ...["created", "unchanged", "refused"],
    ]);
    expect((await trailOf(app))[0].restored).toEqual({ at: app.at(0), by: ROOT });

    await damage(app.store, slots.auditOrder.at(real.id));
    expect(await outcomes(app, [{ ...real, tenant: "plant" }], anyway)).toEqual(["refused"]);
  });

  test("keeps an entry in the deployment's trail though it names a tenant", async () => {
    const copy = testApp();
    const entry = line(copy.now(), { tenant: "plant", inDeployment: true });
    expect(await copy.restore([entry])).toEqual([]);
    expect(await stored(copy, slots.audit())).toHaveLength(1);
    expect(unmarked(await copy.exportedTrail())).toEqual([entry]);
  });

  test("passes over what is past retention, refuses the future, and leaves nothing for ever", async () => {
    const app = await withHistory();
    const [entries, copy] = [await app.exportedTrail(), newStore(app)];
    const times = [-400 * DAY - 1, DAY, DAY + 1].map((ms) => line(app.now() + ms));
    expect(await outcomes(copy, times)).toEqual(["unchanged", "created", "refused"]);
    expect(unmarked(await copy.exportedTrail())).toEqual([times[1]]);
    await copy.restore(entries);
    const parts = [slots.auditOrder, slots.audit("default"), slots.auditSubjects("default")];
    const counts = () => Promise.all(parts.map(async (it) => (await stored(copy, it)).length));
    expect(await counts()).not.toContain(0);
    app.clock.time += 402 * DAY;
    await sweep(copy);
    expect(await counts()).toEqual([0, 0, 0]);
  });

  test("refuses a bad line alone, and masks a pasted secret", async () => {
    const app = testApp();
    const [now, secret] = [app.now(), generateSecret("key")];
    const bad = [
      line(now, { id: "x" }),
      line(now, { id: entryName(now + 999 * DAY) }),
      line(now, { tenant: "a/b" }),
      line(now, { tenant: undefined, tenantId: crypto.randomUUID() }),
      line(now, { items: [] }),
      line(now, { actor: { id: "a", name: "n".repeat(5000) } }),
      line(now, { extra: 1 }),
      line(now, {}, { createdIn: "x".repeat(2000) }),
      line(now, {}, { changes: { a: { added: 1 } } }),
      line(now, {}, { changes: { a: { to: "é".repeat(LIMITS.auditEntryBytes / 2) } } }),
      line(now, {}, { changes: { a: { to: "DEEP" } } }),
    ];
    const records = [...bad, line(now, { actor: { id: "a", name: secret } }, { subject: secret })];
    const deep = "[".repeat(100_000) + "]".repeat(100_000);
    const body = JSON.stringify({ format: 2, records }).replace('"DEEP"', deep);
    const { results } = await app.must("POST", "/v1/restore", body);
    expect(results.map(({ outcome }) => outcome)).toEqual([...bad.map(() => "refused"), "created"]);
    expect(await trailOf(app)).toMatchObject([
      { subject: "tgk_[secret]", actor: { name: "tgk_[secret]" } },
    ]);
  });

  test("that breaks off at any commit is finished by a repeat", async () => {
    const app = await withHistory(200);
    const entries = await app.exportedTrail();
    const small = () => newStore(app, { ...tempStore(), maxWrites: 100 });
    const whole = small();
    const commits = await commitsOf(whole, entries);
    expect(commits).toBeGreaterThan(3);
    const pointers = async (it) =>
      (await stored(it, slots.auditSubjects("default"))).map(({ name }) => name);
    for (let failAt = 0; failAt < commits; failAt++) {
      const copy = small();
      await expect(commitsOf(copy, entries, failAt)).rejects.toThrow("503");
      expect(new Set(await outcomes(copy, entries))).not.toEqual(new Set(["unchanged"]));
      expect(unmarked(await copy.exportedTrail())).toEqual(entries);
      expect(await pointers(copy)).toEqual(await pointers(whole));
    }
  });
});

describeWith(JAVA, "a restore to DynamoDB", () => {
  test("packs small entries, divides an import's pointers, and takes the largest entry", async () => {
    const app = await withHistory(110);
    const copy = newStore(app, (await (await startDynamo()).newTable()).open());
    const small = Array.from({ length: 50 }, (_, n) => line(app.now() - n));
    expect(await commitsOf(copy, small)).toBe(4);
    const changes = { rules: { to: "x".repeat(LIMITS.auditEntryBytes - 100) } };
    const rest = [line(app.now() - 100, {}, { changes }), ...(await app.exportedTrail())];
    expect(await copy.restore(rest)).toEqual([]);
    expect(unmarked(await copy.exportedTrail())).toEqual([...small, ...rest]);
    expect(await storyOf(copy, { subject: "d109" })).toEqual(["credential.create d109"]);
  });
});

describe("damage to the trail", () => {
  const keyOf = ({ tenant, tenantId, id }) => slots.audit(tenant, tenantId).at(id);
  const namesIn = async (api) => (await damageIn(api)).map(({ record }) => record);
  const repair = async (app, { record, page }, flags = {}) =>
    (await app.call("POST", "/v1/repairs", { record, page, ...flags })).status;

  test("is shown once to each key that may read that trail", async () => {
    const app = await withHistory();
    const [latest, removed] = await app.exportedTrail();
    const keys = [keyOf(latest), keyOf(removed)];
    for (const key of keys) await damage(app.store, key);
    const [own, former] = keys.map(({ partition, name }) => `${partition}/${name}`);
    for (const [role, tenants, seen] of [
      ["admin", undefined, [own, former]],
      ["read", undefined, [own, former]],
      ["read", ["plant"], [own]],
      ["admin", ["default"], []],
      ["verify", undefined, []],
      ["verify", ["plant"], []],
    ])
      expect(await namesIn(app.withKey(await app.newKey(role, tenants))), role).toEqual(seen);
  });

  test.each(Object.keys(WAYS))("%s stops no export, and --overwrite mends it", async (way) => {
    const app = await withHistory();
    const entries = await app.exportedTrail();
    const [first, second, ...others] = entries;
    await damage(app.store, keyOf(first), WAYS[way]);
    await damage(app.store, slots.auditOrder.at(second.id), WAYS[way]);
    const named = await namesIn(app);
    expect(named).toHaveLength(2);
    expect(await app.exportedTrail()).toEqual(others);
    expect((await app.wholeExport()).slice(-2)).toEqual(
      named.map((record) => ({ kind: "unreadable", record })),
    );
    expect(await outcomes(app, [first, second])).toEqual(["refused", "refused"]);
    expect(await app.restore(entries, { overwrite: true })).toEqual([]);
    const mended = await app.exportedTrail();
    expect([unmarked(mended), mended.filter(isRestored).length]).toEqual([entries, 1]);
  });

  test("an order record is repaired, whichever trail its entry is in", async () => {
    const app = await withHistory();
    const entries = await app.exportedTrail();
    for (const { id } of entries) await damage(app.store, slots.auditOrder.at(id));
    const found = await damageIn(app);
    expect(found.map(({ repairable }) => repairable)).toEqual(entries.map(() => true));
    for (const it of found) expect(await repair(app, it, { remove: true })).toBe(200);
    expect((await app.exportedTrail()).filter(({ via }) => via !== "repair")).toEqual(entries);
  });

  test("an order record is found by its neighbours when the store has forgotten its tenant", async () => {
    const app = testApp();
    const owner = { tenant: "gone", tenantId: crypto.randomUUID() };
    const entries = [line(app.now(), owner), line(app.now() - 1, owner)];
    await app.restore(entries);
    await damage(app.store, slots.auditOrder.at(entries[1].id));
    expect(await repair(app, (await damageIn(app))[0])).toBe(200);
    expect(unmarked(await app.exportedTrail()).slice(1)).toEqual(entries);
  });

  test("an order record does not keep its entry past retention", async () => {
    const app = await withHistory();
    for (const { id } of await app.exportedTrail())
      await damage(app.store, slots.auditOrder.at(id));
    app.clock.time += 400 * DAY;
    await sweep(app);
    for (const part of [
      slots.audit("default"),
      slots.audit("plant"),
      slots.auditSubjects("default"),
    ])
      expect(await stored(app, part)).toEqual([]);
  });

  test("only a damaged entry can be removed, and the trail says who did", async () => {
    const app = await withHistory();
    const entries = await app.exportedTrail();
    const [lost, later, mended] = entries;
    const anyway = { remove: true, force: true };
    await damage(app.store, keyOf(later), newer);
    for (const it of [lost, mended]) await damage(app.store, keyOf(it));
    const found = await damageIn(app);
    await app.restore([mended], { overwrite: true });
    expect(await repair(app, found[2], anyway)).toBe(404);
    expect(await repair(app, found[1], anyway)).toBe(409);
    expect(await outcomes(app, [later], { overwrite: true })).toEqual(["refused"]);
    expect(await repair(app, found[0])).toBe(409);
    expect(await repair(app, found[0], { remove: true })).toBe(200);
    expect(await namesIn(app)).toEqual([found[1].record]);
    const [removal, ...left] = await app.exportedTrail();
    expect(removal.items).toMatchObject([{ action: "damage.remove", subject: found[0].record }]);
    expect(unmarked(left)).toEqual(entries.slice(2));
  });
});
