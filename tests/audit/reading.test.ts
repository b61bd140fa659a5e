import { describe, expect, test } from "vitest";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { slots } from "../../shared/store/records.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { DAY, HOUR, testApp } from "../support/app.ts";
import { storyOf, trailOf } from "../support/trail.ts";

const KEY = "0".repeat(40);

function importing(app, names) {
  const password = generateSecret("password");
  const credentials = names.map((username) => ({ type: "password", username, password }));
  return app.must("POST", "/v1/tenants/default/import", { credentials });
}

const numbered = (count, prefix = "d") => Array.from({ length: count }, (_, n) => prefix + n);
const stored = (app, { partition }) => app.store.list(partition, { limit: 1000 });

describe("a device's history", () => {
  test("has its import, though that wrote no pointer, and costs the same among many changes", async () => {
    const app = testApp();
    await importing(app, numbered(30));
    expect(await stored(app, slots.auditSubjects("default"))).toEqual([]);
    const history = () => storyOf(app, { subject: "d7" });
    const cost = await app.cost(history);
    for (const name of numbered(60, "other")) await importing(app, [name]);
    expect(await app.cost(history)).toEqual(cost);
    expect(await history()).toEqual(["credential.create d7"]);
  });

  test("by name has each bearer of the name, and by id only the one", async () => {
    const app = testApp();
    const first = await app.add({ username: "pump" });
    await app.patch(first, { status: "revoked" });
    await app.remove(first);
    const second = await app.add({ username: "pump" });
    await app.patch(second, { status: "suspended" });
    const verbs = async (query) => (await storyOf(app, query)).map((it) => /\.(\w+)/.exec(it)[1]);
    expect(await verbs({ subject: "pump" })).toEqual([
      "create",
      "revoke",
      "remove",
      "create",
      "suspend",
    ]);
    expect(await verbs({ subjectId: first.id })).toEqual(["create", "revoke", "remove"]);
    expect(await verbs({ subject: "pump", subjectId: second.id })).toEqual(["create", "suspend"]);
  });

  test("follows a device through a change of name", async () => {
    const app = testApp();
    const device = await app.add({ type: "curve", publicKey: KEY, clientId: "old" });
    await app.patch(device, { status: "suspended" });
    await app.patch(device, { clientId: "new" });
    const story = ["credential.create old", "credential.suspend old", "credential.update new"];
    expect(await storyOf(app, { subject: "new" })).toEqual(story);
    await app.remove(device);
    expect(await storyOf(app, { subjectId: device.id })).toEqual([
      ...story,
      "credential.remove new",
    ]);
  });
});

describe("the trail", () => {
  test.each([1, 2, 7])(
    "gives each item once in pages of %i, within a commit too",
    async (limit) => {
      const app = testApp();
      for (const prefix of "abc") await importing(app, numbered(5, prefix));
      const device = await app.add({ username: "pump" });
      for (const clientId of "xyz") await app.patch(device, { clientId });
      for (const [query, tenant, length] of [
        [{}, "default", 19],
        [{}, null, 19],
        [{ subject: "pump" }, "default", 4],
      ]) {
        const whole = await trailOf(app, query, tenant);
        expect(whole).toHaveLength(length);
        expect(await trailOf(app, { ...query, limit }, tenant)).toEqual(whole);
      }
    },
  );

  test("is read from since up to until", async () => {
    const app = testApp();
    for (const username of "abcd") {
      await app.add({ username });
      app.clock.time += 1;
    }
    const query = { since: app.at(-3), until: app.at(-1) };
    for (const tenant of ["default", null])
      expect(await storyOf(app, query, tenant)).toEqual([
        "credential.create b",
        "credential.create c",
      ]);
    expect(await storyOf(app, { ...query, subject: "d" })).toEqual([]);
  });

  test("finds a rare actor in pages that each read a bounded part", async () => {
    const app = testApp();
    const { key } = await app.must("POST", "/v1/keys", { role: "admin", name: "rare" });
    await app.withKey(key).tenant("default", { minSeclevel: 1 });
    for (let n = 0; n < 600; n++) await app.tenant("default", { leaseSeconds: 600 + n });
    const first = await app.must("GET", "/v1/tenants/default/audit?actor=rare");
    expect(first).toEqual({ items: [], next: expect.any(String) });
    expect(await storyOf(app, { actor: "rare" })).toEqual(["tenant.update default"]);
  });

  test("of a removed tenant stays with the deployment, and is not its successor's", async () => {
    const app = testApp();
    await app.tenant("plant");
    await app.must("PUT", "/v1/tenants/plant/groups/g", {
      rules: [{ pattern: "a", level: "read" }],
    });
    await app.must("DELETE", "/v1/tenants/plant");
    await app.tenant("plant");
    await app.add({ username: "elsewhere" });
    const successor = app.withKey(await app.newKey("admin", ["plant"]));
    expect(await storyOf(successor, {}, "plant")).toEqual(["tenant.create plant"]);
    expect(await storyOf(successor, { subject: "g" }, "plant")).toEqual([]);
    expect(await storyOf(app, { tenant: "plant" }, null)).toEqual([
      "tenant.create plant",
      "group.create g",
      "group.remove g",
      "tenant.remove plant",
      "tenant.create plant",
    ]);
    expect((await trailOf(app, {}, null))[0]).toMatchObject({
      action: "key.create",
      changes: { role: { to: "admin" }, tenants: { to: ["plant"] } },
    });
  });

  test("names an entry that cannot be read, and gives the others", async () => {
    const app = testApp();
    for (const username of "abc") await app.add({ username });
    const { name } = (await stored(app, slots.audit("default")))[1];
    await app.store.commit([{ op: "put", key: slots.audit("default").at(name), value: "{}" }]);
    for (const path of ["/v1/tenants/default/audit", "/v1/audit"]) {
      expect(await app.must("GET", path)).toMatchObject({
        items: [{ subject: "c" }, { subject: "a" }],
        unreadable: [`audit/default/${name}`],
      });
    }
  });

  test.each(["after=x", "since=yesterday", "subject=", "tenant=other"])(
    "refuses %s",
    async (query) => {
      expect((await testApp().call("GET", `/v1/tenants/default/audit?${query}`)).status).toBe(400);
    },
  );

  test("keeps an entry for 400 days, and then none of its records", async () => {
    const app = testApp();
    await app.newKey("verify");
    const [gone, kept] = [
      await app.add({ type: "curve", publicKey: KEY }),
      await app.add({ username: "kept" }),
    ];
    for (const clientId of numbered(25)) await app.patch(gone, { clientId });
    await app.remove(gone);
    app.clock.time += 2 * HOUR;
    await app.patch(kept, { status: "suspended" });
    const sweep = async () => {
      while (await upkeep(app, 1000));
    };

    app.clock.time += 400 * DAY - 3 * HOUR;
    await sweep();
    expect(await trailOf(app, {}, null)).toHaveLength(30);
    app.clock.time += 2 * HOUR;
    await sweep();
    expect(await storyOf(app, { subject: "kept" })).toEqual(["credential.suspend kept"]);
    const parts = [
      slots.audit(),
      slots.audit("default"),
      slots.auditOrder,
      slots.auditSubjects("default"),
    ];
    const counts = await Promise.all(parts.map(async (it) => (await stored(app, it)).length));
    expect(counts).toEqual([0, 1, 1, 1]);
  });
});
