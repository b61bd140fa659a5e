import { describe, expect, test } from "vitest";
import { publishEvents } from "../../functions/publish.ts";
import { createFeedReaders } from "../../infra/bridge/feed/feed.ts";
import { createRelay } from "../../infra/bridge/listeners/cap/relay.ts";
import { connectApi } from "../../infra/client/api.ts";
import { LIMITS } from "../../shared/limits.ts";
import { encodeChange } from "../../shared/store/records.ts";
import { revokedEvent } from "../../shared/wire/cap.ts";
import { ADMIN_KEY, HOUR, memoryLog, SECOND, testApp } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { gateway } from "../support/gateway.ts";
import { setLimits } from "../support/limits.ts";
import { importMany, revokedEvents } from "../support/mass.ts";

const ROUND_TRIP_MS = 80;

async function twoTenants() {
  const app = testApp();
  for (const name of ["mass", "quiet"]) await app.tenant(name);
  return { app, device: await app.add({ username: "pump" }, "quiet") };
}

describe("a quiet tenant's suspension, after another's mass change,", () => {
  test("is on the first page for its own key", async () => {
    const { app, device } = await twoTenants();
    await app.store.commit([], revokedEvents("mass", 5000, app.now()));
    await app.patch(device, { status: "suspended" });
    const own = app.withKey(await app.newKey("verify", ["quiet"]));
    expect(await own.must("GET", "/v1/events?limit=1")).toMatchObject({
      events: [{ credentialId: device.id, position: 5001 }],
      more: false,
    });
  });

  test("is on a follower's first page, after a thousand commits", async () => {
    const { app, device } = await twoTenants();
    const bridge = await gateway(app);
    const change = { time: app.now(), tenant: "mass", records: ["x"], revoked: [] };
    await app.store.commit(
      [],
      Array.from({ length: 999 }, (_, n) => encodeChange({ ...change, id: `${n}` })),
    );
    await app.patch(device, { status: "suspended" });
    expect([await bridge.follower.poll(), bridge.follower.revocationCount]).toEqual([false, 1]);
  });

  test("reaches a far relay, which reads faster than mass writers and the schedule can append", async () => {
    setLimits({ feedRepeatMs: 0 });
    const { app, device } = await twoTenants();
    const count = LIMITS.pagesPerCursor * LIMITS.pageMax;
    await app.store.commit([], revokedEvents("mass", count, app.now()));
    await app.patch(device, { status: "suspended" });

    let [trips, published] = [0, 0];
    function local(request) {
      trips++;
      return app.app.fetch(request);
    }
    const api = connectApi({ url: "http://127.0.0.1", key: ADMIN_KEY, deadlineMs: HOUR, local });
    defer(api.close);
    const stop = new AbortController();
    const publisher = {
      publish: () => void published++,
      flush: async () => void (published > count && stop.abort()),
    };
    const log = memoryLog();
    const readers = createFeedReaders({
      api,
      log,
      now: app.now,
      elapsed: app.now,
      intervalMs: SECOND,
    });
    const relay = createRelay({ ...readers, log }, { instance: "i", cursor: "far" });
    await relay(publisher, { afterOutage: false, signal: stop.signal });
    expect((count * SECOND) / (trips * ROUND_TRIP_MS)).toBeGreaterThan(
      2 * LIMITS.bulkEventsPerSecond,
    );
    expect(await app.must("GET", "/v1/events?cursor=far")).toMatchObject({ events: [] });
  });

  test("is published by short runs of the functions, though the backlog awaits its second sending", async () => {
    setLimits({ stepsPerRun: 1 });
    const { app, device } = await twoTenants();
    await app.store.commit([], revokedEvents("mass", LIMITS.pageMax, app.now() - HOUR));
    const sent = [];
    const link = {
      publish: (_, payload) => sent.push(revokedEvent.decode(payload).credentialsId),
      flush: async () => {},
      close: async () => {},
    };
    const run = (budgetMs) =>
      publishEvents(app, { instance: "i", cursor: "c", connect: async () => link }, { budgetMs });
    await run(SECOND);
    await app.patch(device, { status: "suspended" });
    await run(SECOND);
    expect(sent.slice(LIMITS.pageMax)).toEqual([device.id]);

    setLimits({ stepsPerRun: 2, feedRepeatMs: 0 });
    await run(SECOND);
    const once = sent.slice(0, LIMITS.pageMax + 1);
    expect(sent).toEqual([...once, ...once]);
  });

  test("ends its session with the bridge's first questions", async () => {
    setLimits({ rechecksAtOnce: 4 });
    const { app, device } = await twoTenants();
    const checks = await importMany(app, "mass", 40);
    const bridge = await gateway(app, { leases: false });
    const ended = [];
    const watcher = bridge.sessions.watcher((ticket) => ended.push(ticket));
    await Promise.all(checks.map(watcher.verify));
    const { ticket } = await watcher.verify(login(device));

    const lines = (await app.exported()).filter(({ type }) => type === "certificate");
    await app.restore(
      lines.map((it) => ({ ...it, status: "revoked" })),
      { overwrite: true },
    );
    await app.patch(device, { status: "suspended" });
    await bridge.follower.poll();
    await expect.poll(() => ended.length).toBe(checks.length + 1);
    expect(ended.indexOf(ticket)).toBeLessThan(LIMITS.rechecksAtOnce);
  });
});
