import { rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { readLeaseFile } from "../../infra/bridge/leases/file.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { canMount, leasingBridge, smallDisk } from "../support/leasing.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { ANY_PORT, nodeHost, startBridge, tollgate } from "../support/tollgate.ts";
import { plainRequest, zapDealer } from "../support/zap.ts";

const CAP = ["nats-server", "python3-avro"];
const FLAGS = ["--zap", ANY_PORT, "--feed-interval", "100ms"];
let host, api, key, device;

beforeEach(async () => {
  host = await nodeHost(ADMIN_KEY);
  api = httpClient(host.url, ADMIN_KEY);
  await api.tenant("default", { leaseSeconds: 7200 });
  [key, device] = [await api.newKey("verify"), await api.add({ username: "pump" })];
});

const zap = async ({ bridge }, who = device, address = undefined) =>
  Number((await zapDealer(bridge.at.zap)(plainRequest(who, "", address)))[3]);

/** Its exit code, and what it finds of leases. */
async function doctor(url, folder, ...flags) {
  const args = ["doctor", "--json", "--url", url, "--leases", folder, ...flags];
  const { code, stdout } = await tollgate(args, { env: { TOLLGATE_KEY: key } });
  const lines = JSON.parse(stdout).map((it) => [it.check, `${it.state}: ${it.detail}`]);
  return { code, ...Object.fromEntries(lines) };
}

test("metrics, /readyz and doctor follow the leases through an outage", async () => {
  const gateway = await leasingBridge(host.url, key, [...FLAGS, "--deadline", "60000"]);
  expect([await zap(gateway), await gateway.readiness()]).toEqual([200, "200 ready\n"]);
  await gateway.stored();
  await gateway.uplink.set("refused");
  await gateway.restart();
  await gateway.uplink.set("silent");
  expect([await zap(gateway), await zap(gateway)]).toEqual([200, 200]);
  // To wait for the deadline would outlast the test.
  expect(await gateway.readiness()).toMatch(/^200 ready: serving from leases \(1 usable\)/);
  const names = ["leases_held", "leases_usable", "leases_stored", "leased_allows_total"];
  expect(await Promise.all(names.map(gateway.metric))).toEqual([1, 1, 1, 2]);
  await expect.poll(() => gateway.metric("feed_age_seconds")).toBeGreaterThan(1);
  expect(gateway.bridge.lines().filter((it) => it.leased)).toHaveLength(2);

  await gateway.bridge.stop();
  await gateway.uplink.set("refused");
  expect(await doctor(gateway.uplink.url, gateway.folder)).toMatchObject({
    code: 3,
    leases: expect.stringMatching(
      /^ok: 1 held, 1 usable, 2 leased allows; the feed was current \d+ s ago/,
    ),
  });
  rmSync(join(gateway.folder, "leases"));
  await gateway.restart();
  expect(await gateway.readiness()).toMatch(/^503 functions/);
});

test("doctor and tenant list say what stands in the way of leases", async () => {
  const folder = tempFolder();
  expect(await doctor(host.url, join(folder, "new"))).toMatchObject({
    code: 0,
    tenant: 'ok: "default" gives leases of 2h',
  });
  await api.tenant("brief", { leaseSeconds: 90 });
  expect(
    await doctor(host.url, tempFile(""), "--tenant", "brief", "--feed-interval", "5m"),
  ).toMatchObject({
    code: 3,
    tenant: expect.stringMatching(/^warning.*lapse between polls/),
    folder: expect.stringMatching(/^failed.*ENOTDIR/),
  });
  await api.tenant("plain");
  writeFileSync(join(folder, "leases"), "noise", { mode: 0o600 });
  expect(await doctor(host.url, folder, "--tenant", "plain")).toMatchObject({
    tenant: expect.stringMatching(/^warning.*no leaseSeconds/),
    leases: expect.stringMatching(/^warning.*damaged/),
  });
  const { stdout } = await tollgate(["tenant", "list", "--url", host.url], {
    env: { TOLLGATE_KEY: ADMIN_KEY },
  });
  expect(stdout).toMatch(/LEASE +DEFAULT GROUPS\nbrief +90s\ndefault +2h\nplain\n/);
  const stranger = api.withKey(await api.newKey("verify", ["plain"]));
  expect(await stranger.must("GET", "/v1/whoami?tenant=default")).not.toHaveProperty(
    "leaseSeconds",
  );
});

test.runIf(canMount())("a full disk costs only persistence, and keeps no ended lease", async () => {
  const [disk, other] = [await smallDisk(), await api.add({ username: "other" })];
  const gateway = await leasingBridge(host.url, key, FLAGS, disk.path);
  expect(await zap(gateway)).toBe(200);
  await gateway.stored();
  const fill = () => writeFileSync(join(disk.path, "filler"), Buffer.alloc(100_000), { flag: "a" });
  expect(fill).toThrow("ENOSPC");
  expect((await doctor(host.url, disk.path)).folder).toMatch(/^failed.*ENOSPC/);
  for (let n = 0; n < 20; n++)
    expect(await zap(gateway, await api.add({ username: `filler-${n}` }))).toBe(200);
  expect(await zap(gateway, other, "10.0.0.19")).toBe(200);
  await expect.poll(() => gateway.metric("leases_stored")).toBe(0);
  expect(fill).toThrow("ENOSPC");

  await api.patch(device, { status: "revoked" });
  await expect.poll(() => zap(gateway)).toBe(400);
  await gateway.uplink.set("refused");
  expect([await zap(gateway), await zap(gateway, other, "10.0.0.19")]).toEqual([300, 200]);
  await gateway.restart();
  expect(await zap(gateway)).toBe(300);
});

test.runIf(canMount())(
  "a read-only disk costs only persistence, and its file is not believed",
  async () => {
    const disk = await smallDisk();
    const gateway = await leasingBridge(host.url, key, FLAGS, join(disk.path, "state"));
    expect(await zap(gateway)).toBe(200);
    await gateway.stored();
    expect(statSync(gateway.folder).mode & 0o777).toBe(0o700);
    await gateway.kill();
    await disk.remount("ro");
    expect((await doctor(host.url, gateway.folder)).folder).toMatch(/^failed.*EROFS/);
    await gateway.uplink.set("refused");
    await gateway.restart();
    expect([await zap(gateway), await gateway.metric("leases_stored")]).toEqual([300, 0]);

    await gateway.uplink.set("up");
    await expect
      .poll(async () => [await zap(gateway), await gateway.metric("leases_usable")])
      .toEqual([200, 1]);
    await gateway.uplink.set("refused");
    expect(await zap(gateway)).toBe(200);
  },
);

test("a position that a lease waited for is stored as soon as the feed reaches it", async () => {
  const gateway = await leasingBridge(host.url, key, FLAGS);
  const { promise: stored, resolve } = Promise.withResolvers();
  gateway.uplink.fault = (_, { url, pass }) =>
    url.startsWith("/v1/events") ? stored.then(pass) : pass();
  const late = await api.add({ username: "late" });
  const size = () => statSync(join(gateway.folder, "leases")).size;
  const before = size();
  expect(await zap(gateway, late)).toBe(200);
  await expect.poll(size).toBeGreaterThan(before + 400);
  resolve();
  await gateway.stored();
});

describeWith(CAP, "with CAP and leases", () => {
  async function idle(interval) {
    const nats = await startNats();
    const gateway = await leasingBridge(host.url, key, [
      "--nats",
      nats.url,
      "--feed",
      "poll",
      "--feed-interval",
      interval,
    ]);
    const cap = await capConsumer(nats);
    const { calls } = gateway.uplink;
    const isPoll = ({ url }) => url.includes("changes=true");
    await expect.poll(() => calls.map((it) => it.url)).toContain("/v1/gateway-reports");
    await expect.poll(() => calls.length > 5 && calls.slice(-3).every(isPoll)).toBe(true);
    return { gateway, cap, calls, isPoll };
  }

  test("an idle bridge makes one request in each --feed-interval", async () => {
    const { calls, isPoll } = await idle("200ms");
    const [from, started] = [calls.length, performance.now()];
    await expect.poll(() => calls.length).toBeGreaterThanOrEqual(from + 8);
    expect(calls.length - from).toBeLessThanOrEqual((performance.now() - started) / 200 + 2);
    expect(calls.slice(from).filter((it) => !isPoll(it))).toEqual([]);
  });

  test("an event is relayed even if the relay first meets an instance that has not seen it", async () => {
    const { gateway, cap, calls, isPoll } = await idle("200ms");
    const isRelays = (call) => call.url.startsWith("/v1/events?") && !isPoll(call);
    const nothingNew = await api.must("GET", calls.findLast(isRelays).url);
    gateway.uplink.fault = (response, call) => {
      if (!isRelays(call)) return call.pass();
      gateway.uplink.fault = undefined;
      response.end(JSON.stringify(nothingNew));
    };
    await api.remove(device);
    expect(await cap.revoked(device)).toMatchObject({ tenantId: "default" });
  });
});

describeWithReleased(CAP, "against the released functions", () => {
  test("a bridge with --leases serves without any, and keeps them once they are upgraded", async () => {
    const [old, nats] = [
      await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain() }),
      await startNats(),
    ];
    api = httpClient(old.url, ADMIN_KEY);
    [key, device] = [await api.newKey("verify"), await api.add({ username: "pump" })];
    const other = await api.add({ username: "other" });
    const gateway = await leasingBridge(old.url, key, [...FLAGS, "--nats", nats.url]);
    const cap = await capConsumer(nats);
    expect([await zap(gateway), (await cap.basic(device)).statusCode]).toEqual([200, 200]);
    await api.remove(other);
    await cap.revoked(other);
    expect([
      await gateway.metric("leases_held"),
      await gateway.readiness(),
      cap.events(device),
    ]).toEqual([0, "200 ready\n", []]);
    expect(gateway.bridge.stdout.match(/keeps no leases/g)).toHaveLength(1);
    expect(await doctor(old.url, gateway.folder)).toMatchObject({
      code: 0,
      tenant: expect.stringMatching(/^warning: functions_outdated/),
    });

    await old.stop();
    await old.start({ main: host.main });
    await api.tenant("default", { leaseSeconds: 60 });
    await expect
      .poll(async () => [await zap(gateway), await gateway.metric("leases_usable")])
      .toEqual([200, 1]);
  });
});

describeWithReleased([], "after a rollback", () => {
  test("the released bridge voids today's lease file, whose copies it could not keep current", async () => {
    const gateway = await leasingBridge(host.url, key, FLAGS);
    expect(await zap(gateway)).toBe(200);
    await gateway.stored();
    await gateway.bridge.stop();
    await gateway.uplink.set("refused");
    const flags = [...FLAGS, "--leases", gateway.folder];
    gateway.bridge = await startBridge(
      gateway.uplink.url,
      key,
      flags,
      {},
      { main: releasedMain(RELEASES["0.3.0"]) },
    );
    expect(await zap(gateway)).toBe(300);
    await gateway.uplink.set("up");
    await expect.poll(() => zap(gateway)).toBe(200);
    expect(readLeaseFile(gateway.folder).site.records.size).toBe(0);
  });
});
