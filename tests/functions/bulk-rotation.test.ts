import { describe, expect, test } from "vitest";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { LIMITS } from "../../shared/limits.ts";
import { read } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { CHANGES, positionIn } from "../../shared/store/store.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { recordingApp } from "../support/activity.ts";
import { DAY, HOUR, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { gateway } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { preloadingKey } from "../support/preloading.ts";
import { trailOf } from "../support/trail.ts";

const T = "/v1/tenants/default";

async function post(app, route, graceUntil, credentials, more = {}) {
  const { results } = await app.must("POST", `${T}/${route}`, { graceUntil, credentials, ...more });
  return results.map(({ outcome, detail }) => detail ?? outcome);
}
const setGrace = (app, { id }, until) => post(app, "grace-changes", until, [{ id }]);
const etagOf = async (app, it) => (await app.call("GET", app.pathOf(it))).headers.get("etag");
const stored = async (app, { username }) =>
  (await read(app.store, slots.user("default", username))).record;
const changes = async (app) => positionIn((await app.store.get([CHANGES.head]))[0]);
const behind = async (api, query = "") =>
  (await api.must("GET", `${T}/credentials?oldPassword=true${query}`)).items.map(
    ({ username }) => username,
  );

/** A device with an hour's grace, as it was before and as it is after. */
async function inGrace(app, username, fields = {}) {
  const old = { ...(await app.add({ username, ...fields })), ...fields };
  return [old, await app.patch(old, { generatePassword: true, graceSeconds: 3600 })];
}

async function rotatesInBulk(app, count) {
  await app.tenant("default", { keepHashes: "mosquitto" });
  const rows = Array.from({ length: count }, (_, n) => ({
    type: "password",
    username: `d${n}`,
    password: generateSecret("password"),
    groups: ["user"],
  }));
  await app.must("POST", `${T}/import`, { credentials: rows });
  const credentials = rows.map(({ username }) => ({ type: "password", username }));
  const { results } = await app.must("POST", `${T}/credential-lookups`, { credentials });
  const items = results.map(({ credential: { id, etag } }) => ({
    id,
    ifMatch: etag,
    password: generateSecret("password"),
  }));
  const all = (outcome) => Array(count).fill(outcome);
  const until = app.at(HOUR);
  const { commit } = await app.cost(async () =>
    expect(await post(app, "rotations", until, items)).toEqual(all("changed")),
  );
  // A repeat finds its own work, though every ETag has changed, and ends no grace.
  expect(await post(app, "rotations", until, items)).toEqual(all("unchanged"));
  const outcomes = async (list) =>
    (await app.must("POST", "/v1/batch", { checks: list.map((it) => login(it)) })).results.map(
      ({ result }) => result,
    );
  const fresh = rows.map((row, n) => ({ ...row, password: items[n].password }));
  expect([await outcomes(rows), await outcomes(fresh)]).toEqual([all("allow"), all("allow")]);
  expect((await stored(app, rows[0])).keptHash).toBeTypeOf("string");

  const ids = items.map(({ id }) => ({ id }));
  expect(await post(app, "grace-changes", app.at(DAY), ids)).toEqual(all("changed"));
  expect(await post(app, "grace-changes", null, ids)).toEqual(all("changed"));
  expect([await outcomes(rows), await outcomes(fresh)]).toEqual([all("deny"), all("allow")]);
  expect(await app.events()).toHaveLength(count);
  return commit;
}

describe("many passwords in a request", () => {
  test("share commits, and a repeat changes nothing", async () => {
    expect(await rotatesInBulk(testApp(), 200)).toBeLessThanOrEqual(3);
  });

  describeWith(JAVA, "on DynamoDB", () => {
    test("fit its commits", async () => {
      await rotatesInBulk(testApp({ store: (await (await startDynamo()).newTable()).open() }), 70);
    });
  });

  test("are each refused on their own", async () => {
    const app = testApp();
    const [edited, revoked, fine] = await Promise.all(
      ["edited", "revoked", "fine"].map((username) => app.add({ username })),
    );
    const [old, moved] = await inGrace(app, "moved");
    await app.patch(moved, { generatePassword: true });
    const certificate = await app.add({ type: "certificate", issuer: "CN=A", serialNumber: "1" });
    const ifMatch = await etagOf(app, edited);
    await app.patch(edited, { clientId: "other" });
    await app.patch(revoked, { status: "revoked" });
    const item = ({ id }, more = {}) => ({ id, password: generateSecret("password"), ...more });
    const items = [
      item(edited, { ifMatch }),
      item(revoked),
      item(certificate),
      item({ id: "nobody" }),
      item(old, { password: moved.password }),
      item(fine),
    ];
    const expected = [
      ...[/changed it since/, /is final/, /Only a password/, /not_found/, /been replaced/],
      /^changed$/,
    ].map((it) => expect.stringMatching(it));
    expect(await post(app, "rotations", null, items, { dryRun: true })).toEqual(expected);
    expect(await post(app, "rotations", app.at(0), [item(fine)])).toEqual([
      expect.stringMatching(/has passed/),
    ]);
    expect(await app.outcome(login(fine))).toBe("allow");
    expect(await post(app, "rotations", null, items)).toEqual(expected);
    expect(await app.outcome(login(edited))).toBe("allow");
    expect(JSON.stringify(app.log.lines)).not.toContain("tgp_");

    for (const [graceUntil, credentials] of [
      [null, [item(fine, { password: "chosen" })]],
      [null, [item(fine), item(fine)]],
      [null, [item(fine, { keepOldPassword: true })]],
      [app.at(400 * DAY), [item(fine)]],
    ])
      expect((await app.call("POST", `${T}/rotations`, { graceUntil, credentials })).status).toBe(
        400,
      );
  });
});

describe("a grace", () => {
  test("that has ended cannot be extended, swept or not", async () => {
    const app = testApp();
    const [old] = await inGrace(app, "pump");
    app.clock.time += HOUR;
    for (const _ of ["before upkeep", "after it"]) {
      expect(await setGrace(app, old, app.at(DAY))).toEqual([expect.stringMatching(/stays ended/)]);
      expect(await setGrace(app, old, null)).toEqual(["unchanged"]);
      expect(await app.outcome(login(old))).toBe("rejected");
      await upkeep(app, 1000);
    }
  });

  test("that was ended is brought back from an export only by revive", async () => {
    const app = testApp();
    const [old] = await inGrace(app, "pump");
    const exported = await app.exported();
    await setGrace(app, old, null);
    await app.restore(exported, { overwrite: true });
    expect(await app.outcome(login(old))).toBe("rejected");
    await app.restore(exported, { overwrite: true, revive: true });
    expect(await app.outcome(login(old))).toBe("allow");
  });

  describe.each(["leases", "preloading"])("on a bridge with %s", (how) => {
    async function connected() {
      const app = testApp();
      await app.tenant("default", { leaseSeconds: 86_400 });
      const both = await inGrace(app, "pump", { groups: ["user"] });
      const { key } = await preloadingKey(app, how === "leases" ? undefined : ["user"], "default");
      const bridge = await gateway(app, { key });
      const ended = [];
      const watcher = bridge.sessions.watcher((ticket) => ended.push(ticket));
      const tickets = [];
      for (const it of both) tickets.push((await watcher.verify(login(it))).ticket);
      await bridge.catchUp();
      const offline = async () => [
        await bridge.offline(login(both[0])),
        await bridge.offline(login(both[1])),
      ];
      return { app, bridge, old: both[0], watcher, tickets, ended, offline };
    }

    test("keeps its sessions and leases when it is extended", async () => {
      const { app, bridge, old, watcher, tickets, ended, offline } = await connected();
      expect(await setGrace(app, old, app.at(3 * HOUR))).toEqual(["changed"]);
      await bridge.catchUp();
      await expect.poll(() => watcher.leftMs(tickets[0])).toBe(3 * HOUR);
      expect(await offline()).toEqual(["allow", "allow"]);
      // An edit of the tenant has sessions judged by their leases, which must not bring back the old end.
      await app.tenant("default", { leaseSeconds: 86_400, deny: ["10.0.0.0/8"] });
      await bridge.catchUp();
      await expect
        .poll(async () => (await bridge.catchUp()) ?? watcher.leftMs(tickets[0]))
        .toBe(3 * HOUR);
      // A login that can reach the functions earns a lease with the later end.
      expect(await bridge.outcome(login(old))).toBe("allow");
      app.clock.time += 2 * HOUR;
      await upkeep(app, 1000);
      await bridge.catchUp();
      expect([ended, await offline()]).toEqual([[], ["allow", "allow"]]);
      app.clock.time += HOUR;
      await bridge.catchUp();
      expect([ended, await bridge.outcome(login(old))]).toEqual([[tickets[0]], "rejected"]);
    });

    test("ends the old password's sessions and leases when it is ended", async () => {
      const { app, bridge, old, tickets, ended, offline } = await connected();
      await setGrace(app, old, app.at(3 * HOUR));
      expect(await setGrace(app, old, null)).toEqual(["changed"]);
      await bridge.catchUp();
      await expect.poll(() => ended).toEqual([tickets[0]]);
      expect((await offline())[0]).toBe("unavailable");
    });
  });
});

describe("the first use of a new password", () => {
  test("is written once, after the login, with no trace in the ETag, trail or feed", async () => {
    const app = recordingApp();
    await app.tenant("default", { leaseSeconds: 60 });
    const [old, fresh] = await inGrace(app, "pump", { groups: ["user"] });
    await inGrace(app, "valve");
    await app.patch((await inGrace(app, "stolen"))[0], { status: "revoked" });
    await app.add({ username: "steady" });
    await app.verify(login(old));
    await app.verify({
      type: "access",
      tenant: "default",
      username: "pump",
      level: "read",
      resource: "x",
    });
    await app.fold();
    expect([await behind(app), await behind(app, "&group=user")]).toEqual([
      ["pump", "valve"],
      ["pump"],
    ]);

    const traces = async () => [await etagOf(app, old), await trailOf(app), await changes(app)];
    const version = async () => (await read(app.store, slots.user("default", "pump"))).version;
    const [before, usedAt] = [await traces(), app.at(0)];
    expect(await app.cost(() => app.verify(login(fresh)))).toMatchObject({ commit: 0 });
    // A read key sees it at once, before upkeep has noted it.
    const reader = app.withKey(await app.newKey("read"));
    expect(await behind(reader)).toEqual(["valve"]);
    before[1] = await trailOf(app);
    await app.fold();
    const noted = await version();
    app.clock.time += 1000;
    await app.verify(login(fresh));
    await app.fold();
    expect([await version(), ...(await traces())]).toEqual([noted, ...before]);
    expect((await app.must("GET", app.pathOf(old))).newPasswordUsedAt).toBe(usedAt);
    expect(await app.must("GET", `${T}/credential-count?oldPassword=true`)).toEqual({ count: 1 });
    expect(await app.restore(await app.exported())).toEqual([]);

    // It outlasts other changes, but not its password, even if it is still on its way.
    await setGrace(app, old, app.at(DAY));
    for (const status of ["suspended", "active"]) await app.patch(old, { status });
    expect(await behind(app)).toEqual(["valve"]);
    await app.verify(login(await app.patch(old, { generatePassword: true, graceSeconds: 60 })));
    await app.patch(old, { generatePassword: true, graceSeconds: 60 });
    await app.fold();
    expect(await behind(app)).toEqual(["pump", "valve"]);
  });

  test("is reported by a bridge that answered from a preloaded hash", async () => {
    const app = recordingApp();
    await app.tenant("default", { leaseSeconds: 86_400 });
    const [, moved] = await inGrace(app, "moved", { groups: ["user"] });
    const [late] = await inGrace(app, "late", { groups: ["user"] });
    const { key } = await preloadingKey(app, ["user"], "default");
    const bridge = await gateway(app, { key, reportsAs: { name: "north", tenant: "default" } });
    for (const it of [moved, late]) expect(await bridge.offline(login(it))).toBe("allow");
    expect(await behind(app)).toEqual(["moved", "late"]);
    await bridge.reporter.flush();
    await app.fold();
    expect(await behind(app)).toEqual(["late"]);
  });

  test("is not guessed at when activity is off", async () => {
    const { status, body } = await testApp().call("GET", `${T}/credentials?oldPassword=true`);
    expect([status, body.detail]).toEqual([409, expect.stringMatching(/Activity is off/)]);
  });
});

describe("a password whose grace has ended", () => {
  test.each([
    ["generated", {}, generateSecret("password")],
    ["chosen", { password: "the old one" }, "a guess"],
  ])("is told from a guess by operators alone, if it was %s", async (_, fields, guess) => {
    const app = recordingApp();
    const [old] = await inGrace(app, "pump", fields);
    app.clock.time += HOUR;
    async function tried(password) {
      let answer;
      const { argon2id } = await app.cost(async () => {
        answer = await app.verify(login({ ...old, password }));
      });
      return { outside: [answer.status, answer.body, argon2id], reason: app.reason() };
    }
    for (const _ of ["before upkeep", "after it"]) {
      const [wrong, late] = [await tried(guess), await tried(old.password)];
      expect([wrong.reason, late.reason]).toEqual(["wrong_password", "old_password"]);
      expect(late.outside).toEqual(wrong.outside);
      await upkeep(app, 1000);
    }
    expect((await app.of(old)).lastRefusal).toMatchObject({ detail: `it ended at ${app.at(0)}` });
    // A device that repeats it is never throttled.
    for (let n = 0; n <= LIMITS.freeGuesses; n++) await app.verify(login(old));
    expect(app.reason()).toBe("old_password");
    expect(JSON.stringify(await app.exported())).not.toContain("argon2");
  });

  test("leaves no hash after 30 days, and its deletion ends no lease", async () => {
    const app = testApp();
    await app.tenant("default", { leaseSeconds: 60 });
    const [old] = await inGrace(app, "pump", { password: "the old one" });
    await setGrace(app, old, null);
    const before = await changes(app);
    expect(JSON.stringify(await stored(app, old))).toContain("argon2");
    app.clock.time += LIMITS.retiredHashMs;
    await upkeep(app, 1000);
    expect(JSON.stringify(await stored(app, old))).not.toContain("argon2");
    await app.verify(login(old));
    expect([app.reason(), await changes(app)]).toEqual(["wrong_password", before]);
  });
});
