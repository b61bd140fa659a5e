import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { runSchedule } from "../../infra/aws/schedule.ts";
import { ROOT } from "../../infra/scripts/install.js";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { LIMITS } from "../../shared/limits.ts";
import { put, read, remove } from "../../shared/store/access.ts";
import { decodeRecord, expiryName, slots } from "../../shared/store/records.ts";
import { FEED, feedOf, feedWrites, REVOCATIONS } from "../../shared/store/store.ts";
import { DAY, failing, HOUR, SECOND, tempStore, testApp } from "../support/app.ts";
import { tempFile } from "../support/cleanup.ts";
import { gateway } from "../support/gateway.ts";
import { setLimits } from "../support/limits.ts";
import { importMany, revokedEvents } from "../support/mass.ts";

const MINUTE = 60 * SECOND;
const atMidnight = (store = tempStore()) =>
  testApp({ store, clock: { time: Date.UTC(2030, 0, 1) } });
const listed = (app, partition) => app.store.list(partition, { limit: 10_000 });
const queued = (app) => listed(app, slots.expiries.partition);
/** Not through the API, since a poll takes a step itself. */
const announced = async (app) => (await listed(app, FEED)).map(({ value }) => decodeRecord(value));
const step = (app) => upkeep(app, 0);

async function drain(app) {
  while (await upkeep(app, SECOND));
}

/** The tenant "mass" has this many that end in an hour. */
async function withMass(count, app = atMidnight()) {
  for (const name of ["mass", "quiet"]) await app.tenant(name);
  await importMany(app, "mass", count, () => ({ notAfter: app.at(HOUR) }));
  return app;
}

describe("behind another tenant's mass expiry, the second step announces", () => {
  const ending = (ms) => (app) => app.add({ username: "pump", notAfter: app.at(ms) }, "quiet");
  async function grace(app) {
    const device = await app.add({ username: "pump" }, "quiet");
    return app.patch(device, { generatePassword: true, graceSeconds: 3601 });
  }

  test.each([
    ["an expiry of the same moment", ending(HOUR)],
    ["a later expiry", ending(HOUR + SECOND)],
    ["a much later expiry", ending(2 * HOUR)],
    ["an end of grace", grace],
  ])("%s", async (_, add) => {
    const app = await withMass(300);
    const { id } = await add(app);
    app.clock.time += 2 * HOUR;
    await step(app);
    await step(app);
    expect((await announced(app)).map((it) => it.credentialId)).toContain(id);
  });
});

test("two mass expiries take turns, by polls as by the schedule", async () => {
  const app = await withMass(100);
  await importMany(app, "quiet", 100, (n) => ({ notAfter: app.at(HOUR + SECOND + n) }));
  app.clock.time += 2 * HOUR;
  const turns = [];
  for (const take of [step, step, app.events, app.events]) {
    app.clock.time += SECOND;
    await take(app);
    turns.push((await announced(app)).at(-1).tenant);
  }
  expect(turns).toEqual(["mass", "quiet", "mass", "quiet"]);
});

test("an expiry is heard at its time, though it is queued after many that are not yet due", async () => {
  const app = atMidnight();
  for (const name of ["mass", "quiet"]) await app.tenant(name);
  await importMany(app, "mass", 300, () => ({ notAfter: app.at(MINUTE) }));
  await app.add({ username: "pump", notAfter: app.at(SECOND) }, "quiet");
  expect((await app.cost(app.events)).list).toBe(2);
  app.clock.time += SECOND;
  expect(await app.events()).toMatchObject([{ tenant: "quiet" }]);
});

/** Turns an entry into what earlier versions wrote. */
async function makeOlder(app, { name, value }) {
  const { to } = decodeRecord(value);
  const { queuedByTenant: _, ...record } = (await read(app.store, to)).record;
  const older = slots.expiries.at(expiryName(record.notAfter, record.id));
  await app.store.commit([remove(slots.expiries.at(name)), put(older, { to }), put(to, record)]);
}

test("old and new entries of many tenants are each announced once, and none early", async () => {
  const app = atMidnight();
  const ends = [];
  for (const name of ["a", "a0", "a-b", "a.b", "0", "b"]) {
    await app.tenant(name);
    await importMany(app, name, 40, (n) => {
      const ms = (1 + ((n * 7 + ends.length) % 8)) * 2.5 * MINUTE + ((n % 3) - 1);
      ends.push(app.now() + ms);
      return { notAfter: app.at(ms) };
    });
  }
  for (const entry of (await queued(app)).filter((_, n) => n % 2)) await makeOlder(app, entry);
  for (const time of [...new Set(ends)].sort()) {
    app.clock.time = time;
    await drain(app);
    expect((await announced(app)).length).toBe(ends.filter((end) => end <= time).length);
  }
  expect(new Set((await announced(app)).map((it) => it.credentialId)).size).toBe(ends.length);
  expect(await queued(app)).toEqual([]);
});

test("a change moves or removes an earlier version's entry, and leaves none behind", async () => {
  const app = atMidnight();
  const devices = [];
  for (const username of "abc") devices.push(await app.add({ username, notAfter: app.at(HOUR) }));
  for (const entry of await queued(app)) await makeOlder(app, entry);
  const [kept, moved, removed] = devices;
  await app.patch(kept, { clientId: "c" });
  await app.patch(moved, { notAfter: app.at(DAY) });
  await app.remove(removed);
  expect(await queued(app)).toHaveLength(2);
  app.clock.time += DAY;
  await drain(app);
  expect((await announced(app)).map((it) => it.credentialId)).toEqual([
    removed.id,
    kept.id,
    moved.id,
  ]);
});

test("an end date that an earlier version moves during a deployment is announced, once", async () => {
  const app = atMidnight();
  const { id } = await app.add({ username: "pump", notAfter: app.at(HOUR) });
  const { slot, record } = await read(app.store, slots.user("default", "pump"));
  // It keeps the fields that it does not know, and cannot find the entry that it should remove.
  const notAfter = app.now() + DAY;
  await app.store.commit([
    put(slot, { ...record, notAfter }),
    put(slots.expiries.at(expiryName(notAfter, id)), { to: slot }),
  ]);
  app.clock.time += DAY;
  await drain(app);
  expect(await announced(app)).toMatchObject([{ credentialId: id, cause: "expired" }]);
  expect(await queued(app)).toEqual([]);
});

const FIXTURES = join(ROOT, "tests", "fixtures");

test.each(readdirSync(FIXTURES))("the queue of %s is honoured", async (name) => {
  const store = tempStore(
    tempFile(readFileSync(join(FIXTURES, name, "tollgate.db")), "tollgate.db"),
  );
  const app = testApp({ store, clock: { time: Date.UTC(3000, 0, 1) } });
  const ids = (await queued(app)).map((it) => it.name.split("/")[1]);
  expect(ids).not.toEqual([]);
  await drain(app);
  expect((await announced(app)).map((it) => it.credentialId)).toEqual(expect.arrayContaining(ids));
  expect(await queued(app)).toEqual([]);
});

describe("during a mass expiry", () => {
  test("a bridge has the whole feed after one poll", async () => {
    const app = await withMass(100);
    const bridge = await gateway(app, { key: await app.newKey("verify", ["quiet"]) });
    app.clock.time += HOUR;
    expect(await bridge.follower.poll()).toBe(false);
    expect(bridge.follower.progress.caughtUpAt).toBe(app.now() - LIMITS.sharedPollMs);
  });

  test("a hundred polls of ten instances try one step between them", async () => {
    const app = await withMass(100);
    await app.events();
    app.clock.time += HOUR;
    let steps = 0;
    const polls = Array.from({ length: 10 }).flatMap(() => {
      const instance = testApp({ store: app.store, clock: app.clock });
      instance.faults.commit = (_, events) => {
        if (events.length > 0) steps++;
      };
      return Array.from({ length: 10 }, instance.events);
    });
    await Promise.all(polls);
    expect(steps).toBe(1);
  });

  test("polls leave the work to a schedule that is at it", async () => {
    const app = await withMass(100);
    await app.events();
    app.clock.time += HOUR;
    await step(app);
    expect((await app.cost(app.events)).commit).toBe(0);
  });
});

test.each([
  ["soon", SECOND, async () => {}],
  ["after the schedule has run", HOUR, drain],
])(
  "a poll hears the end of a credential that was added unannounced, %s",
  async (_, ms, meanwhile) => {
    const app = atMidnight();
    await app.add({ username: "first" });
    await app.events();
    const silent = { ...app.store, commit: (writes) => app.store.commit(writes) };
    await testApp({ store: silent, clock: app.clock }).add({
      username: "pump",
      notAfter: app.at(ms),
    });
    await meanwhile(app);
    app.clock.time += ms;
    expect(await app.events()).toMatchObject([{ cause: "expired" }]);
  },
);

describe("with DynamoDB's limits", () => {
  /** Once slow, a read takes 10 ms of the app's clock and a commit 50. Jobs side by side add up. */
  async function table(count) {
    const app = await withMass(count, atMidnight({ ...tempStore(), maxWrites: 100 }));
    await drain(app);
    app.clock.time += HOUR;
    const sizes = [];
    const taking =
      (ms, call) =>
      (...args) => {
        app.clock.time += ms;
        return call(...args);
      };
    const store = {
      maxWrites: 100,
      get: taking(10, app.store.get),
      list: taking(10, app.store.list),
      commit: taking(50, (writes, events = []) => {
        const expiries = events.filter((it) => feedOf(it) === REVOCATIONS).length;
        sizes.push({ expiries, items: writes.length + feedWrites([], events).length });
        return app.store.commit(writes, events);
      }),
    };
    return { app, sizes, services: { ...app, store } };
  }

  test("Lambda's schedule announces 10,000 a minute, in full commits", async () => {
    const scale = 25;
    setLimits({ lambdaUpkeepMs: LIMITS.lambdaUpkeepMs / scale });
    const { app, sizes, services } = await table(500);
    await runSchedule(services, async () => {});
    expect((await announced(app)).length).toBeGreaterThan(10_000 / scale);
    expect(sizes).toContainEqual({ expiries: 31, items: 98 });
    expect(Math.max(...sizes.map(({ items }) => items))).toBe(98);
  });

  test("it publishes while it works, carries on if that fails, and fails if the last try does", async () => {
    setLimits({ feedPollMs: 0 });
    const { app, services } = await table(200);
    const seen = [];
    async function publish() {
      seen.push((await announced(app)).length);
      failing();
    }
    await expect(runSchedule(services, publish)).rejects.toThrow("injected fault");
    expect(seen[0]).toBeLessThan(200);
    expect(seen.at(-1)).toBe(200);
  });

  test("old events are dropped as fast as a mass expiry adds new ones", async () => {
    const { app, services } = await table(300);
    await app.store.commit([], revokedEvents("mass", 500, app.now() - 31 * DAY));
    await upkeep(services, SECOND);
    const causes = (await announced(app)).map(({ cause }) => cause);
    expect(causes).toContain("expired");
    expect(causes.length).toBeLessThanOrEqual(500);
  });
});
