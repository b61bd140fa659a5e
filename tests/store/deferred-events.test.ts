import { beforeEach, describe, expect, test } from "vitest";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { put, remove } from "../../shared/store/access.ts";
import { slots } from "../../shared/store/records.ts";
import { failing, SECOND, tempStore, testApp } from "../support/app.ts";
import { following, importRows, newRows } from "../support/imports.ts";

describe("an import in many small commits", () => {
  let app, follow, rows, restedOn;
  const notes = () => app.store.list("unannounced", { limit: 100 });

  beforeEach(async () => {
    app = testApp({ store: { ...tempStore(), maxWrites: 100 } });
    await app.tenant("default", { curveAllowAny: true, leaseSeconds: 3600 });
    follow = await following(app);
    rows = newRows(200, "curve", { status: "suspended" });
    const checks = rows.map(({ type, publicKey }) => ({ type, tenant: "default", publicKey }));
    const { results } = await app.must("POST", "/v1/batch?basis=current", { checks });
    restedOn = results.map(({ basis }) => basis.records.find((it) => it.startsWith("curve:")));
  });

  test("ends the leases that rested on an absence, with one turn at the feed's head", async () => {
    let turns = 0;
    app.faults.commit = (_, events) => (turns += Number(events.length > 0));
    expect(await importRows(app, rows)).toEqual(["created"]);
    expect([await follow(), turns, await notes()]).toEqual([restedOn, 1, []]);
  });

  test("that fails half way announces what it has written", async () => {
    let commits = 0;
    app.faults.commit = () => ++commits === 3 && failing();
    await expect(importRows(app, rows)).rejects.toThrow("503");
    expect(await follow()).toEqual(restedOn.slice(0, 44));
  });

  test.each([
    ["the next run of the import", () => importRows(app, rows)],
    [
      "upkeep",
      () => {
        app.clock.time += 10 * SECOND;
        return upkeep(app, SECOND);
      },
    ],
  ])("that cannot announce has no success, and %s announces for it", async (_, recover) => {
    app.faults.commit = (_, events) => events.length > 0 && failing();
    await expect(importRows(app, rows)).rejects.toThrow("503");
    app.faults.commit = undefined;
    await recover();
    expect([(await follow()).sort(), await notes()]).toEqual([restedOn.sort(), []]);
  });

  test("waits for a single change before it takes the feed's head", async () => {
    const hold = slots.hold("single");
    const seen = [];
    let commits = 0;
    app.faults.commit = async (_, events) => {
      if (events.length > 0) seen.push("announced");
      // The last of the ten that hold rows.
      else if (++commits === 10) {
        await app.store.commit([put(hold, { by: "another", at: app.now() })]);
        app.faults.get = async (keys) => {
          if (keys[0].partition === hold.partition && seen.push("looked") === 2)
            await app.store.commit([remove(hold)]);
        };
      }
    };
    await importRows(app, rows);
    expect(seen).toEqual(["looked", "looked", "announced"]);
  });

  test("whose key is removed half way writes no more, and announces what it has written", async () => {
    const { id, key } = await app.must("POST", "/v1/keys", { role: "admin" });
    let commits = 0;
    app.faults.commit = () => ++commits === 3 && app.must("DELETE", `/v1/keys/${id}`);
    await expect(importRows(app.withKey(key), rows)).rejects.toThrow("401");
    expect([await follow(), await notes()]).toEqual([restedOn.slice(0, 44), []]);
  });

  test("has each credential in the audit log once, from the moment of its commit", async () => {
    const logged = () => app.log.lines.flatMap(({ created }) => created ?? []);
    const keys = rows.map(({ publicKey }) => publicKey);
    let [commits, atTheCut] = [0, undefined];
    app.faults.commit = () => {
      if (++commits !== 3) return;
      atTheCut = logged();
      failing();
    };
    const sent = [{ type: "unknown" }, ...rows];
    await expect(importRows(app, sent)).rejects.toThrow("503");
    await importRows(app, sent);
    expect([atTheCut, logged()]).toEqual([keys.slice(0, 44), keys]);
  });

  test("announces a change to a stored credential in its own commit", async () => {
    await importRows(app, [{ ...rows[0], status: "active" }]);
    await follow();
    app.faults.commit = () => {
      app.faults.commit = failing;
    };
    await app.call("POST", "/v1/tenants/default/import", { credentials: rows, overwrite: true });
    app.faults.commit = undefined;
    expect(await follow()).toContain(restedOn[0]);
  });
});

test("a restore that fails half way has logged what it wrote", async () => {
  const [source, app] = [testApp(), testApp()];
  await source.tenant("acme");
  const first = await source.add({ username: "pump" }, "acme");
  const second = await source.add({ username: "valve" });
  const records = await source.exported();
  const logged = () => app.log.lines.flatMap(({ created }) => created ?? []);
  app.faults.commit = (writes) => JSON.stringify(writes).includes(second.id) && failing();
  await expect(app.restore(records)).rejects.toThrow("503");
  expect(logged()).toEqual(["acme", first.id]);
  app.faults.commit = undefined;
  await app.restore(records);
  expect(logged()).toEqual(["acme", first.id, second.id]);
});
