import { once } from "node:events";
import { createServer } from "node:https";
import { describe, expect, test, vi } from "vitest";
import { startBridge } from "../../infra/bridge/bridge.ts";
import { recordingApp, setActivityLimits } from "../support/activity.ts";
import { ADMIN_KEY, DAY, failing, memoryLog } from "../support/app.ts";
import { localCertificate } from "../support/certificates.ts";
import { defer, tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { startProxy } from "../support/proxy.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

// What operators see of a gateway's uplink.

const env = { TOLLGATE_KEY: ADMIN_KEY };

async function bridgeOn(api, more = {}) {
  setActivityLimits({ minReportMs: 20, settleMs: 100 });
  const settings = {
    ...{ api: { key: ADMIN_KEY, ...api }, tenant: "default", tenantFromDomain: false },
    ...{ gateway: "plant-1", leases: tempFolder(), metrics: { host: "127.0.0.1", port: 0 } },
    ...more,
  };
  const { listeners, close } = await startBridge(settings, memoryLog());
  let closing;
  const stop = () => (closing ??= close());
  defer(stop);
  const { address } = listeners[0];
  const get = async (path) => (await fetch(address + path)).text();
  return { stop, get, folder: settings.leases, flags: ["--metrics", new URL(address).host] };
}

async function doctor(url, flags = [], more = {}) {
  const args = ["doctor", "--json", "--url", url, ...flags];
  const { code, stdout } = await tollgate(args, { env: { ...env, ...more } });
  const lines = JSON.parse(stdout).map((it) => [
    it.check,
    `${it.state}: ${it.detail} | ${it.mend}`,
  ]);
  return { code, ...Object.fromEntries(lines) };
}

const rowsAt = (url) => async () =>
  (await httpClient(url, ADMIN_KEY).must("GET", "/v1/tenants/default/gateways")).items;

test("a bridge that is pushed to shows so everywhere, and being watched costs it nothing", async () => {
  const host = await nodeHost(ADMIN_KEY);
  const bridge = await bridgeOn({ url: host.url }, { feed: { heartbeatMs: 300_000 } });
  const rows = rowsAt(host.url);
  await expect.poll(rows).toMatchObject([{ name: "plant-1", uplink: { feed: "pushed" } }]);
  await expect
    .poll(() => bridge.get("/readyz?verbose"))
    .toBe("ready\nfeed: pushed\nclock: right\n");
  const sent = async () =>
    /bytes_total\{direction="sent"\} ([1-9]\d*)/.exec(await bridge.get("/metrics"))[1];
  async function costOfLooking() {
    const before = await sent();
    return [await bridge.get("/readyz"), (await sent()) - before];
  }
  // The bridge may still be telling the functions of its state.
  await expect.poll(costOfLooking).toEqual(["ready\n", 0]);
  const metrics = await bridge.get("/metrics");
  expect(metrics).toMatch(/^tollgate_feed_pushed 1$/m);
  expect(metrics).toMatch(/^tollgate_clock_error_seconds -?0/m);
  expect(metrics).not.toMatch(/^tollgate_(feed_polling|uplink_bytes_per_day)/m);
  expect(await doctor(host.url, bridge.flags)).toMatchObject({
    code: 0,
    push: expect.stringMatching(/^ok: the feed is pushed/),
    bridge: expect.stringMatching(/^ok: feed: pushed; clock: right/),
  });
  const { stdout } = await tollgate(["activity", "--url", host.url], { env });
  expect(stdout).toMatch(/^plant-1 +\S+Z +\S+ +0 +pushed +right/m);

  await bridge.stop();
  await expect.poll(rows).toMatchObject([{ uplink: { feed: "none", reason: "dropped" } }]);
  expect((await doctor(host.url, bridge.flags)).bridge).toMatch(/^skipped/);
});

test("behind a proxy that passes no upgrade, everything says that it polls, and why", async () => {
  const host = await nodeHost(ADMIN_KEY);
  const { url } = await startProxy(host.url);
  const bridge = await bridgeOn({ url });
  await expect
    .poll(rowsAt(host.url))
    .toMatchObject([{ uplink: { feed: "polling", reason: "refused" } }]);
  expect(await bridge.get("/metrics")).toMatch(/^tollgate_feed_polling\{reason="refused"\} 1$/m);
  expect(await doctor(url, bridge.flags)).toMatchObject({
    code: 0,
    push: expect.stringMatching(/^warning: polling .* Let WebSockets/),
    bridge: expect.stringMatching(/^warning: feed: polling \(the socket could not be opened\)/),
  });
  expect((await doctor(url, ["--feed", "poll"])).push).toMatch(/^ok: polling \(--feed poll/);
});

test("a bridge that is behind does not say that it is ready", async () => {
  const app = recordingApp();
  let losesPages = false;
  const local = async (request) =>
    losesPages && request.url.includes("/v1/events") ? failing() : app.app.fetch(request);
  const bridge = await bridgeOn({ url: "http://127.0.0.1", local }, { feed: { intervalMs: 50 } });
  expect(await bridge.get("/readyz")).toBe("ready\n");
  losesPages = true;
  await expect.poll(() => bridge.get("/readyz")).toMatch(/^behind the feed by \d+ s/);
  expect(await bridge.get("/metrics")).toMatch(/^tollgate_feed_behind 1$/m);
  await expect.poll(app.gateways).toMatchObject([{ uplink: { behind: { entries: 0 } } }]);
  expect((await doctor("http://127.0.0.1:1", bridge.flags)).bridge).toMatch(/^warning.*behind by/);
  losesPages = false;
  await expect.poll(() => bridge.get("/readyz")).toBe("ready\n");
});

test("doctor sees in the lease folder that a bridge is behind", async () => {
  const host = await nodeHost(ADMIN_KEY);
  const bridge = await bridgeOn({ url: host.url });
  await bridge.stop();
  await httpClient(host.url, ADMIN_KEY).tenant("default", { leaseSeconds: 60 });
  const flags = ["--leases", bridge.folder, "--heartbeat", "1s"];
  await expect
    .poll(async () => (await doctor(host.url, flags)).leases, { interval: 500, timeout: 10_000 })
    .toMatch(/^warning.*behind by 1 entry/);
});

describeWithReleased([], "with the functions of 0.3.0", () => {
  test("a bridge is present, and doctor says why it polls", async () => {
    const { url } = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    await bridgeOn({ url });
    await expect.poll(rowsAt(url)).toMatchObject([{ name: "plant-1", leases: 0, silent: false }]);
    expect((await doctor(url)).push).toMatch(/^warning: polling \(the functions do not push\)/);
  });
});

describe("doctor", () => {
  /** A TLS server that lives at one time, with a certificate that was made at another. */
  async function serverAt(time, madeAt) {
    vi.useFakeTimers({ toFake: ["Date"], now: madeAt });
    const { cert, key, certFile } = await localCertificate().finally(vi.useRealTimers);
    const keys = [];
    const server = createServer({ cert, key }, (request, response) => {
      keys.push(request.headers.authorization);
      response.writeHead(200, { date: new Date(time()).toUTCString() }).end();
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    defer(() => server.close().closeAllConnections());
    const url = `https://127.0.0.1:${server.address().port}`;
    return { ...(await doctor(url, [], { NODE_EXTRA_CA_CERTS: certFile })), keys };
  }
  const inYears = (years) => () => Date.now() + years * 365 * DAY;

  test.each([
    [56, "56 years behind"],
    [-10, "10 years ahead"],
  ])("blames this machine's clock if the world's differs by %i years", async (years, error) => {
    const found = await serverAt(inYears(years), inYears(years)());
    expect(found).toMatchObject({
      code: 3,
      clock: expect.stringContaining(error),
      keys: [undefined],
    });
    expect(found.url + found.clock).not.toMatch(/certificate/);
  });

  test("blames a certificate that has truly expired", async () => {
    const found = await serverAt(Date.now, inYears(-10)());
    expect([found.url, found.clock]).toEqual([
      expect.stringContaining("Mend the server's certificate"),
      expect.stringMatching(/^skipped/),
    ]);
  });

  test("names the proxy, and not its password", async () => {
    const proxy = await startProxy("http://127.0.0.1:1");
    const HTTPS_PROXY = proxy.url.replace("//", "//joe:quince@");
    const found = await doctor("https://auth.invalid", [], {
      HTTPS_PROXY,
      https_proxy: "",
      NO_PROXY: "",
      no_proxy: "",
    });
    expect(found.proxy).toContain(`ok: HTTPS_PROXY names ${proxy.url}`);
    expect(found.url).toContain("Mend the proxy's variable");
    expect(JSON.stringify(found)).not.toContain("quince");
  });
});
