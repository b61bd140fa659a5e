import { expect, test } from "vitest";
import { startBridge } from "../../infra/bridge/bridge.ts";
import { createReporter } from "../../infra/bridge/uplink/reporter.ts";
import { connectApi } from "../../infra/client/api.ts";
import { ACTIVITY } from "../../shared/activity/limits.ts";
import { pause } from "../../shared/time.ts";
import { VERSION } from "../../shared/version.ts";
import { recordingApp, setActivityLimits, totals } from "../support/activity.ts";
import { ADMIN_KEY, HOUR, memoryLog } from "../support/app.ts";
import { defer, tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { describeWithReleased, releasedMain } from "../support/released.ts";
import { authserverClient } from "../support/text-protocols.ts";
import { nodeHost } from "../support/tollgate.ts";

/** An uplink to the functions in this process, which can be cut. */
function uplinkTo(app) {
  const uplink = {
    isUp: true,
    paths: [],
    longestBody: 0,
    settings: {
      url: "http://127.0.0.1",
      key: ADMIN_KEY,
      async local(request) {
        uplink.paths.push(new URL(request.url).pathname);
        uplink.longestBody = Math.max(uplink.longestBody, (await request.clone().text()).length);
        if (!uplink.isUp) throw new Error("the uplink is down");
        return app.app.fetch(request);
      },
    },
  };
  return uplink;
}

async function bridgeOn({ settings }, more = {}) {
  setActivityLimits({ minReportMs: 20, reportMs: 500 });
  const bridge = await startBridge(
    {
      ...{ api: settings, gateway: "plant-1", tenant: "default", tenantFromDomain: false },
      ...{ authserver: { endpoint: { host: "127.0.0.1", port: 0 } }, feed: { intervalMs: 100 } },
      ...more,
    },
    memoryLog(),
  );
  defer(bridge.close);
  const mail = await authserverClient(bridge.listeners[0].address);
  return (device) => mail.errcode({ remoteaddr: "10.0.0.7 1", ...device });
}

function reporterOn(settings, clock = { time: 0 }) {
  const [api, log] = [connectApi(settings), memoryLog()];
  defer(api.close);
  const reporter = createReporter({
    api,
    log,
    name: "gw",
    leases: () => 0,
    uplink: () => ({ feed: "none" }),
    socket: {},
    now: () => clock.time,
    elapsed: () => clock.time,
  });
  const leased = (credentialId) =>
    reporter.admitted(login({}), { result: "allow", tenant: "default", credentialId }, "leased");
  return { ...reporter, leased, log };
}

test("leased logins during an outage are reported once the uplink is back", async () => {
  const app = recordingApp();
  await app.tenant("default", { leaseSeconds: 3600 });
  const pump = await app.add({ username: "pump" });
  const uplink = uplinkTo(app);
  const logIn = await bridgeOn(uplink, { leases: tempFolder() });
  expect(await logIn(pump)).toBe(0);
  await expect
    .poll(app.gateways)
    .toMatchObject([{ name: "plant-1", version: VERSION, leases: 1, silent: false }]);

  uplink.isUp = false;
  for (const _ of [1, 2, 3]) expect(await logIn(pump)).toBe(0);
  uplink.paths.length = 0;
  await expect.poll(() => uplink.paths).toContain("/v1/gateway-reports");
  expect(totals(await app.overview()).allow).toBe(1);
  uplink.isUp = true;
  await expect.poll(async () => totals(await app.overview()).allow).toBe(4);
});

test("a bridge without leases or CAP is known by its checks, and sends nothing else", async () => {
  const app = recordingApp();
  const uplink = uplinkTo(app);
  const logIn = await bridgeOn(uplink);
  await logIn(await app.add({ username: "pump" }));
  await pause(200);
  expect(uplink.paths).toEqual(["/v1/batch"]);
  expect(await app.gateways()).toMatchObject([{ name: "plant-1", version: VERSION }]);
});

test("a bridge holds only so many logins, counts them all, and reports their true times", async () => {
  const [app, clock] = [recordingApp(), { time: 0 }];
  const uplink = uplinkTo(app);
  const reporter = reporterOn(uplink.settings, clock);
  setActivityLimits({ heldAllowed: 5000 });
  for (let n = 0; n < 6000; n++) reporter.leased(`d${n}`);
  setActivityLimits({ heldAllowed: 100_000 });
  clock.time += HOUR;
  await reporter.flush();
  expect(uplink.paths).toHaveLength(7);
  expect(uplink.longestBody).toBeLessThan(ACTIVITY.reportBytes + 1024);
  expect(totals(await app.overview()).allow).toBe(6000);
  const { items } = await app.must(
    "GET",
    "/v1/tenants/default/activity/credentials?ids=d4999,d5000",
  );
  const lastAllowedAt = app.at(-HOUR - (app.now() % 1000));
  expect(items).toEqual([{ id: "d4999", lastAllowedAt }, { id: "d5000" }]);
});

describeWithReleased([], "against the released functions", () => {
  test("a bridge reports once, and then stays quiet", async () => {
    const { url } = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain() });
    const uplink = uplinkTo({ app: { fetch } });
    const reporter = reporterOn({ ...uplink.settings, url });
    for (const id of ["a", "b"]) {
      reporter.leased(id);
      await reporter.flush();
    }
    expect([uplink.paths.length, reporter.log.lines]).toEqual([1, []]);
  });
});

test("a bridge that is heard only at logins is not shown as well, and says when it stops", async () => {
  const app = recordingApp();
  const keyEndsAt = app.at(100 * HOUR);
  const { key } = await app.must("POST", "/v1/keys", { role: "verify", notAfter: keyEndsAt });
  const device = await app.add({ username: "pump" });
  async function start() {
    const bridge = await startBridge(
      {
        ...{ api: { ...uplinkTo(app).settings, key }, gateway: "plant-1", tenant: "default" },
        ...{ authserver: { endpoint: { host: "127.0.0.1", port: 0 } }, feed: { intervalMs: 100 } },
      },
      memoryLog(),
    );
    defer(bridge.close);
    const mail = await authserverClient(bridge.listeners[0].address);
    await mail.errcode({ remoteaddr: "10.0.0.7 1", ...device });
    return bridge;
  }
  async function row() {
    await app.activity.write();
    app.clock.time += 1;
    return (await app.gateways())[0];
  }
  const idle = () => ({ silent: false, idleUntil: app.at(ACTIVITY.silentMs), keyEndsAt });

  const first = await start();
  let expected = idle();
  expect(await row()).toMatchObject(expected);
  await first.close();
  expect(await row()).toMatchObject({ silent: true, stopped: true, keyEndsAt });
  await start();
  expected = idle();
  expect(await row()).toEqual(expect.objectContaining(expected));
});
