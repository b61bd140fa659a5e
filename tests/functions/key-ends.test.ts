import { beforeEach, describe, expect, test } from "vitest";
import { DAY, HOUR, testApp } from "../support/app.ts";

let app;
beforeEach(() => {
  app = testApp();
});

const add = (fields, as = app) => as.must("POST", "/v1/keys", { role: "verify", ...fields });
const rotate = ({ id }, fields = {}, as = app) =>
  as.call("POST", `/v1/keys/${id}/rotate`, { graceSeconds: 3600, ...fields });
const whoami = ({ key }, at = app) => at.withKey(key).call("GET", "/v1/whoami");
const listed = async () => (await app.must("GET", "/v1/keys")).items;

describe("a key with an end", () => {
  test("works until then, even from the cache, and cannot be given one that has passed", async () => {
    const notAfter = app.at(DAY);
    const key = await add({ notAfter });
    app.clock.time += DAY - 1;
    expect((await whoami(key)).body).toMatchObject({ notAfter, plannedEnd: notAfter });
    app.clock.time += 1;
    expect((await whoami(key)).status).toBe(401);
    await expect(add({ notAfter })).rejects.toThrow(/400.*notAfter: .* has passed/);
    expect((await rotate(key)).body.detail).toMatch(/has passed, so give a later time/);
    expect((await whoami((await rotate(key, { notAfter: app.at(DAY) })).body)).status).toBe(200);
    expect((await whoami(key)).status).toBe(401);
  });

  test.each([30 * DAY, undefined])(
    "passes on its own end (%s), and never a grace's",
    async (ms) => {
      const [end, graceEnd] = [ms && app.at(ms), app.at(HOUR)];
      const old = await add({ notAfter: end });
      for (const graceSeconds of [3600, 7200]) {
        const { body } = await rotate(old, { graceSeconds });
        expect([body.notAfter, body.plannedEnd, body.oldKeyEndsAt]).toEqual([end, end, graceEnd]);
      }
      expect((await listed()).map((it) => it.notAfter)).toEqual([graceEnd, end, end]);
    },
  );

  test("gets another end, or none, only if the rotation says so", async () => {
    const old = await add({ notAfter: app.at(HOUR / 2) });
    expect((await rotate(old, { notAfter: app.at(DAY) })).body).toMatchObject({
      notAfter: app.at(DAY),
      oldKeyEndsAt: app.at(HOUR / 2),
    });
    const { status, body } = await rotate(old, { notAfter: null });
    expect([status, body.notAfter]).toEqual([201, undefined]);
  });

  test("cannot make, rotate or restore a key that outlasts it", async () => {
    const [end, later] = [app.at(DAY), app.at(DAY + 1)];
    const [own, endless] = [await add({ role: "admin", notAfter: end }), await add({})];
    const visitor = app.withKey(own.key);
    const lines = await app.exported();
    const line = lines.find(({ id }) => id === own.id);
    const forged = { ...line, id: crypto.randomUUID(), hash: "0".repeat(64) };
    const refused = /your own key ends at .*, so it cannot make a key that lasts longer/;
    for (const notAfter of [undefined, later]) {
      await expect(add({ notAfter }, visitor)).rejects.toThrow(refused);
      expect((await rotate(own, { notAfter: notAfter ?? null }, visitor)).body.detail).toMatch(
        refused,
      );
      expect((await rotate(endless, { notAfter }, visitor)).body.detail).toMatch(refused);
      const longer = [line, forged].flatMap((it) => [
        { ...it, notAfter, plannedEnd: notAfter },
        { ...it, plannedEnd: notAfter },
      ]);
      expect(await visitor.restore(longer, { overwrite: true, revive: true })).toEqual(
        longer.map(() => expect.stringMatching(refused)),
      );
    }
    expect(await visitor.restore(lines)).toEqual([]);
    expect(await app.exported()).toEqual(lines);
    expect(await add({ notAfter: end }, visitor)).toMatchObject({ notAfter: end });
    expect((await rotate(own, {}, visitor)).body).toMatchObject({ notAfter: end });
  });

  test("keeps its role and both ends through an export, and an old export lengthens neither", async () => {
    const key = await add({ role: "backup", notAfter: app.at(DAY) });
    const before = await app.exported();
    await rotate(key);
    expect(await app.restore(before, { overwrite: true })).toEqual([]);
    const other = testApp({ clock: app.clock });
    expect(await other.restore(await app.exported())).toEqual([]);
    const ends = { role: "backup", notAfter: app.at(HOUR), plannedEnd: app.at(DAY) };
    for (const at of [app, other]) expect((await whoami(key, at)).body).toMatchObject(ends);
  });
});

describe("a key that cannot work", () => {
  test("is made with a warning if its tenant may yet be created", async () => {
    await app.tenant("acme");
    expect((await add({ tenants: ["acme", "default"] })).warnings).toBeUndefined();
    const early = await add({ role: "admin", tenants: ["acme", "amce"] });
    expect(early.warnings).toEqual([expect.stringContaining('no tenant "amce"')]);
    await app.withKey(early.key).tenant("amce");
    expect((await add({ role: "backup", tenants: ["acme"] })).warnings).toEqual([
      expect.stringContaining("cannot export"),
    ]);
  });

  test("is not made for a gateway that could not check, or by rotating one whose tenant is gone", async () => {
    await expect(add({ role: "read", gateway: "g" })).rejects.toThrow(
      /400.*cannot serve a gateway/,
    );
    await app.tenant("acme");
    const [gone, half] = [
      await add({ tenants: ["acme"] }),
      await add({ tenants: ["acme", "default"] }),
    ];
    await app.must("DELETE", "/v1/tenants/acme");
    await app.tenant("acme");
    expect(await rotate(gone)).toMatchObject({ status: 409 });
    expect(await listed()).toHaveLength(2);
    expect((await rotate(half)).body.warnings).toEqual([expect.stringContaining('"acme"')]);
  });
});
