import { hashSync } from "bcryptjs";
import { describe, expect, test } from "vitest";
import { workerHasher } from "../../infra/cloudflare/hasher.ts";
import { rootKeys } from "../../shared/auth/operators/host-keys.ts";
import { ADMIN_KEY, DAY, failing, HOUR, SECOND, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";

const IMPORT = "/v1/tenants/default/import";
const WEEK = { graceSeconds: 7 * 24 * 3600 };

test("an import does not undo a removal that is made while it runs", async () => {
  const app = testApp();
  app.faults.commit = async () => {
    app.faults.commit = undefined;
    await app.remove(await app.add({ username: "a" }));
  };
  const credentials = [{ type: "password", username: "a", hash: FOREIGN_HASHES[1] }];
  expect((await app.must("POST", IMPORT, { credentials })).results).toMatchObject([
    { outcome: "refused" },
  ]);
});

describe("an imported hash", () => {
  async function imported() {
    const app = testApp();
    await app.must("POST", IMPORT, {
      credentials: [{ type: "password", username: "a", hash: FOREIGN_HASHES[1] }],
    });
    const stored = async () =>
      (await app.must("GET", "/v1/export?after=credentials/default/")).records[0];
    return { app, stored, outcome: (password) => app.outcome(login({ username: "a", password })) };
  }

  test("becomes Argon2id at the first good login, with no event", async () => {
    const { app, stored, outcome } = await imported();
    await outcome("wrong");
    expect((await stored()).hash).toBe(FOREIGN_HASHES[1]);
    expect(await outcome("pä ss")).toBe("allow");
    expect((await stored()).hash).toMatch(/^\$argon2id\$/);
    expect(
      await testApp({ store: app.store }).outcome(login({ username: "a", password: "pä ss" })),
    ).toBe("allow");
    expect(await app.events()).toEqual([]);
  });

  test.each([
    [{ password: "new" }, "rejected"],
    [{ status: "revoked" }, "disabled"],
  ])("does not undo %j, made during its upgrade", async (change, afterwards) => {
    const { app, stored, outcome } = await imported();
    const device = await stored();
    app.faults.commit = async () => {
      app.faults.commit = undefined;
      await app.patch(device, change);
    };
    await outcome("pä ss");
    expect(await outcome("pä ss")).toBe(afterwards);
  });

  test("is still told from another by a later import", async () => {
    const { app, outcome } = await imported();
    await outcome("pä ss");
    const again = async (hash, overwrite) =>
      (
        await app.must("POST", IMPORT, {
          credentials: [{ type: "password", username: "a", hash }],
          overwrite,
        })
      ).results[0].outcome;
    expect([await again(FOREIGN_HASHES[1], true), await again(FOREIGN_HASHES[0], false)]).toEqual([
      "unchanged",
      "refused",
    ]);
  });

  test("that bcrypt made of a long password is kept, since it cannot tell the right one", async () => {
    const app = testApp();
    const start = "a".repeat(72);
    await app.must("POST", IMPORT, {
      credentials: [{ type: "password", username: "a", hash: hashSync(`${start}real`, 4) }],
    });
    for (const end of ["junk", "real"])
      expect(await app.outcome(login({ username: "a", password: start + end }))).toBe("allow");
  });

  test("still admits when the upgrade cannot be written, but not with a NUL added", async () => {
    const { app, outcome } = await imported();
    app.faults.commit = failing;
    expect([await outcome("pä ss"), await outcome("pä ss\0")]).toEqual(["allow", "rejected"]);
  });

  test.each([
    [FOREIGN_HASHES[1].replace("$101$", "$100001$"), "PBKDF2 rounds is 100001"],
    [FOREIGN_HASHES[5].replace("$04$", "$13$"), "bcrypt cost is 13"],
    [FOREIGN_HASHES[6].replace("m=4096", "m=131072"), "memory in KiB is 131072"],
  ])("%s is refused on Workers, and if it is there, is unavailable", async (hash, reason) => {
    const node = testApp();
    const worker = testApp({ store: node.store, hasher: workerHasher(undefined) });
    const credentials = [{ type: "password", username: "a", hash }];
    expect((await worker.must("POST", IMPORT, { credentials })).results).toEqual([
      { outcome: "refused", detail: expect.stringContaining(reason) },
    ]);
    expect((await node.must("POST", IMPORT, { credentials })).results).toEqual([
      { outcome: "created" },
    ]);
    expect(await worker.outcome(login({ username: "a", password: "pä ss" }))).toBe("unavailable");
  });
});

describe("a rotated password", () => {
  test.each([undefined, "chosen"])(
    "%s works until its grace ends, and the event comes then",
    async (password) => {
      const app = testApp();
      const old = { password, ...(await app.add({ username: "a", password })) };
      const rotated = await app.patch(old, { generatePassword: true, ...WEEK });
      expect(rotated.graceUntil).toBe(app.at(7 * DAY));
      const outcomes = async () => [
        await app.outcome(login(old)),
        await app.outcome(login(rotated)),
      ];
      app.clock.time += 7 * DAY - 1;
      expect([await outcomes(), await app.events()]).toEqual([["allow", "allow"], []]);
      app.clock.time += 1;
      expect(await outcomes()).toEqual(["rejected", "allow"]);
      expect(await app.events()).toMatchObject([{ cause: "password_changed" }]);
      expect(await app.must("GET", app.pathOf(old))).not.toHaveProperty("graceUntil");
    },
  );

  test.each([{}, WEEK])("ends at once with another new password and %j", async (grace) => {
    const app = testApp();
    const old = await app.add({ username: "a" });
    const first = await app.patch(old, { generatePassword: true, ...WEEK });
    const second = await app.patch(old, { generatePassword: true, ...grace });
    expect([first.graceCutShort, second.graceCutShort]).toEqual([undefined, app.at(7 * DAY)]);
    expect(await app.outcome(login(old))).toBe("rejected");
    expect(await app.events()).toHaveLength(1);
  });

  test.each([
    [{ graceSeconds: 3600 }, ["rejected", "allow", "allow"], HOUR],
    [{ keepOldPassword: true }, ["allow", "rejected", "allow"], 7 * DAY],
    [{ keepOldPassword: true, graceSeconds: 3600 }, ["allow", "rejected", "allow"], HOUR],
  ])("and its sessions, after a second rotation with %j, give %j", async (how, wanted, left) => {
    const app = testApp();
    const [logins, sessions] = [[], []];
    async function logIn(device) {
      const { tenant, username, id: credentialId } = device;
      const answer = await app.must("POST", "/v1/batch?basis=current", { checks: [login(device)] });
      const { generation } = answer.results[0].basis;
      logins.push(login(device));
      sessions.push({ type: "session", tenant, username, credentialId, generation });
    }
    const outcomes = (checks) => Promise.all(checks.map(app.outcome));
    const old = await app.add({ username: "a" });
    await logIn(old);
    await logIn(await app.patch(old, { generatePassword: true, ...WEEK }));
    await logIn(await app.patch(old, { generatePassword: true, ...how }));
    expect(await app.events()).toMatchObject([{ cause: "password_changed" }]);
    app.clock.time += left - 1;
    expect([await outcomes(logins), await outcomes(sessions)]).toEqual([wanted, wanted]);
    app.clock.time += 1;
    expect(await app.events()).toHaveLength(2);
    const last = ["rejected", "rejected", "allow"];
    expect([await outcomes(logins), await outcomes(sessions)]).toEqual([last, last]);
  });

  test("cannot be kept, and is not said to be cut short, once its grace has ended", async () => {
    const app = testApp();
    const old = await app.add({ username: "a" });
    const newer = await app.patch(old, { generatePassword: true, ...WEEK });
    const keep = async (fields) =>
      (await app.call("PATCH", app.pathOf(old), { keepOldPassword: true, ...fields })).status;
    expect([await keep({}), await keep({ password: "x", graceSeconds: 0 })]).toEqual([400, 400]);
    app.clock.time += 7 * DAY;
    expect(await keep({ generatePassword: true, ...WEEK })).toBe(409);
    expect(await app.outcome(login(newer))).toBe("allow");
    expect(await app.patch(old, { generatePassword: true })).not.toHaveProperty("graceCutShort");
  });

  test("leaves a later expiry in the queue", async () => {
    const app = testApp();
    await app.patch(await app.add({ username: "a", notAfter: app.at(8 * DAY) }), {
      generatePassword: true,
      ...WEEK,
    });
    for (const step of [7 * DAY, DAY]) {
      app.clock.time += step;
      await app.events();
    }
    expect((await app.events()).map(({ cause }) => cause)).toEqual(["password_changed", "expired"]);
  });
});

describe("keys", () => {
  test("a rotated API key works until its grace ends, and its successor has its rights", async () => {
    const app = testApp();
    const old = await app.must("POST", "/v1/keys", { role: "verify", tenants: ["acme"] });
    const { key } = await app.must("POST", `/v1/keys/${old.id}/rotate`, { graceSeconds: 2 });
    const whoami = (secret) => app.withKey(secret).call("GET", "/v1/whoami");
    expect((await whoami(old.key)).status).toBe(200);
    app.clock.time += 2 * SECOND;
    expect((await whoami(old.key)).status).toBe(401);
    expect((await whoami(key)).body).toMatchObject({ role: "verify", tenants: ["acme"] });
  });

  test("a Credid login lives through a change of the root key", async () => {
    const before = testApp();
    const { password } = await before.add({ username: "u", groups: ["user"] });
    const next = "n".repeat(32);
    const ask = (setting, query, login = undefined) =>
      testApp({ store: before.store, keys: rootKeys(setting) })
        .withKey(setting.split("\n").at(-1))
        .must("POST", "/v1/credid", { tenant: "default", query, login });
    const first = await ask(ADMIN_KEY, `AUTH : u ${password}`);
    const second = await ask(`${next}\n${ADMIN_KEY}`, "GEN TOKEN", first.login);
    expect((await ask(next, "GEN TOKEN", second.login)).reply).toMatch(/^success/);
  });
});
