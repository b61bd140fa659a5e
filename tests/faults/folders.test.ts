import {
  chmodSync,
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { watchWrites } from "../../infra/local/write-health.ts";
import { tryLock } from "../../infra/node/folder-lock.ts";
import { ADMIN_KEY, failing, memoryLog, tempStore } from "../support/app.ts";
import { defer, tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { canMount, leasingBridge, smallDisk } from "../support/leasing.ts";
import { scrapeOf } from "../support/metrics.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import {
  ANY_PORT,
  listening,
  MAIN,
  nodeHost,
  startBridge,
  startUp,
  tollgate,
} from "../support/tollgate.ts";
import { plainRequest, zapDealer } from "../support/zap.ts";

const serve = (data) => ["serve", "--data", data, "--http", ANY_PORT];
const up = (data) => [
  ...["up", "--data", data],
  ...["--http", "--zap", "--authserver", "--credid", "--ztn"].flatMap((flag) => [flag, ANY_PORT]),
];
const bridge = (...flags) => ["bridge", "--url", "http://127.0.0.1:1", "--zap", ANY_PORT, ...flags];
const env = { TOLLGATE_KEY: ADMIN_KEY };

/** Runs the command through one that gives it other namespaces, as a container would. */
const runThrough = ([program, ...how], args) =>
  run(program, [...how, process.execPath, MAIN, ...args], { env });

function fill(folder) {
  const write = () => writeFileSync(join(folder, "filler"), Buffer.alloc(4_000_000), { flag: "a" });
  expect(write).toThrow("ENOSPC");
}

describe("a folder has one owner", () => {
  test("a second bridge is refused, and the leases outlast it, a kill and a copy", async () => {
    const host = await nodeHost(ADMIN_KEY);
    const api = httpClient(host.url, ADMIN_KEY);
    await api.tenant("default", { leaseSeconds: 7200 });
    const [early, late] = [await api.add({ username: "a" }), await api.add({ username: "b" })];
    const folder = join(tempFolder(), "longer than a socket's path may be ".repeat(4));
    const flags = ["--zap", ANY_PORT, "--feed-interval", "100ms"];
    const gateway = await leasingBridge(host.url, ADMIN_KEY, flags, folder);
    const zap = async (at, who) => (await zapDealer(at.zap)(plainRequest(who)))[3];
    expect(await zap(gateway.bridge.at, early)).toBe("200");

    const alias = join(tempFolder(), "alias");
    symlinkSync(folder, alias);
    const second = await tollgate(bridge("--leases", alias), { env });
    expect([second.code, second.stderr]).toEqual([
      2,
      expect.stringContaining(`another bridge is using ${alias}`),
    ]);
    expect(await zap(gateway.bridge.at, late)).toBe("200");
    await gateway.stored();
    const doctor = await tollgate(["doctor", "--url", host.url, "--leases", folder], { env });
    expect(doctor.stdout).toContain("2 held, 2 usable");

    const copy = join(tempFolder(), "copy");
    cpSync(folder, copy, { recursive: true });
    await gateway.uplink.set("refused");
    await gateway.restart();
    const spare = await startBridge(gateway.uplink.url, ADMIN_KEY, ["--leases", copy, ...flags]);
    for (const { at } of [gateway.bridge, spare])
      expect([await zap(at, early), await zap(at, late)]).toEqual(["200", "200"]);
  });

  test("a second server is refused and changes nothing, and a kill frees the folder", async () => {
    const data = tempFolder();
    const first = await startUp(["--leases", data], {}, data);
    const device = await first.api.add({ username: "pump" });
    rmSync(join(data, "dev-cert.pem"));
    const state = () => [readdirSync(data), readFileSync(join(data, "server.json"), "utf8")];
    const before = state();
    for (const args of [serve(data), up(data)]) {
      const { code, stderr } = await tollgate(args);
      expect([code, stderr]).toEqual([
        2,
        expect.stringContaining(`another Tollgate is using ${data}, at ${first.at.http}`),
      ]);
    }
    expect(state()).toEqual(before);
    await first.stop("SIGKILL");
    expect(await (await startUp([], {}, data)).api.outcome(login(device))).toBe("allow");
  });

  test.runIf(canMount())("also against another container", async () => {
    const [data, leases] = [tempFolder(), tempFolder()];
    await startUp(["--leases", leases], {}, data);
    for (const args of [serve(data), bridge("--leases", leases)]) {
      const { stderr } = await runThrough(["unshare", "-rnp", "--kill-child"], args);
      expect(stderr).toMatch(/another \w+ is using/);
    }
  });

  test.runIf(process.platform === "linux")("also where flock does not work", async () => {
    const program = tempFile("#!/bin/sh\necho 'No locks available' >&2\nexit 1\n", "flock");
    chmodSync(program, 0o755);
    const { PATH } = process.env;
    process.env.PATH = join(program, "..");
    defer(() => Object.assign(process.env, { PATH }));
    const [folder, log] = [tempFolder(), memoryLog()];
    const release = await tryLock(folder, log);
    expect(await tryLock(folder, log)).toBeUndefined();
    release();
    (await tryLock(folder, log))();
    expect(log.lines[0]).toMatchObject({ event: "lock_limited", file: folder });
  });
});

describeWith(JAVA, "servers of a DynamoDB table", () => {
  test("may share a data folder", async () => {
    const [data, table] = [tempFolder(), await (await startDynamo()).newTable()];
    const servers = [
      await listening(serve(data), table.env),
      await listening(serve(data), table.env),
    ];
    const key = readFileSync(join(data, "admin.key"), "utf8").trim();
    const [one, other] = servers.map(({ at }) => httpClient(at.http, key));
    expect(await other.outcome(login(await one.add({ username: "pump" })))).toBe("allow");
  });
});

describe("a start that its folder stops exits with 3, the file and the remedy", () => {
  const expectFault = ({ code, stderr }, path, remedy) => {
    expect(stderr).toContain(`cannot use ${path}`);
    expect([code, stderr]).toEqual([3, expect.stringMatching(remedy)]);
  };

  test("for a path that is a file, or a database that is none", async () => {
    const file = tempFile("noise ".repeat(1000), "tollgate.db");
    expectFault(await tollgate(serve(file)), file, /name a folder/);
    expectFault(await tollgate(bridge("--leases", file), { env }), file, /name a folder/);
    expectFault(await tollgate(serve(join(file, ".."))), file, /restore a backup/);
  });

  describe.runIf(canMount())("on a disk", () => {
    test("for a user who may not write", async () => {
      // In a user namespace that maps nobody, even root is held to a file's mode.
      const asUser = (args) => runThrough(["unshare", "-U"], args);
      const first = await startUp();
      await first.stop();
      const { data } = first;
      defer(() => chmodSync(data, 0o700));
      chmodSync(data, 0o500);
      for (const args of [
        up(data),
        bridge("--leases", data),
        bridge("--leases", join(data, "leases")),
        bridge("--plugins", join(data, "socket")),
      ])
        expectFault(await asUser(args), data, /chown/);
      chmodSync(data, 0o700);
      chmodSync(join(data, "tollgate.db"), 0o400);
      expectFault(await asUser(serve(data)), join(data, "tollgate.db"), /chown/);
    });

    test("that is full or read-only, while a bridge runs from memory", async () => {
      const disk = await smallDisk();
      await disk.remount("size=1m");
      const { through, point } = disk;
      const [used, fresh] = [join(point, "used"), join(point, "fresh")];
      await (await listening(serve(used), {}, { through })).stop();
      fill(disk.path);
      for (const data of [used, fresh])
        expectFault(await runThrough(through, serve(data)), `${data}/`, /free some space/);
      await disk.remount("ro");
      expectFault(await runThrough(through, up(used)), `${used}/`, /read-only/);
      const running = await listening(bridge("--leases", join(disk.path, "leases")), env);
      await running.until(() => /leases_not_stored.*read-only/.test(running.stdout));
      expect(await running.stop()).toBe(0);
    });
  });
});

describe("while writes fail", () => {
  test.runIf(canMount())("doctor and the metrics say so, until there is room again", async () => {
    const disk = await smallDisk();
    await disk.remount("size=2m");
    const server = await listening(
      [...up(disk.point), "--metrics", ANY_PORT],
      { TOLLGATE_ADMIN_KEY: ADMIN_KEY },
      { through: disk.through },
    );
    const api = httpClient(server.at.http, ADMIN_KEY);
    const flags = ["--zap", ANY_PORT, "--metrics", ANY_PORT, "--leases", tempFolder()];
    const remote = await startBridge(server.at.http, ADMIN_KEY, flags);
    const doctor = () => tollgate(["doctor", "--url", server.at.http], { env });
    const device = await api.add({ username: "pump" });
    async function metric({ at }) {
      const text = await (await fetch(`${at.metrics}/metrics`)).text();
      return Number(/^tollgate_store_writes_failing (.)/m.exec(text)[1]);
    }
    const ofFunctions = async () => (await scrapeOf(api)).of("store_writes_failing")[""];
    const metrics = () => Promise.all([metric(server), metric(remote), ofFunctions()]);
    expect(await metrics()).toEqual([0, 0, 0]);

    fill(disk.path);
    expect(await doctor()).toMatchObject({
      code: 3,
      stdout: expect.stringContaining("cannot be saved, since the disk is full"),
    });
    await expect.poll(metrics).toEqual([1, 1, 1]);
    await expect(api.patch(device, { status: "revoked" })).rejects.toThrow("503");
    expect(await api.outcome(login(device))).toBe("allow");

    rmSync(join(disk.path, "filler"));
    expect((await doctor()).code).toBe(0);
    await expect.poll(metrics).toEqual([0, 0, 0]);
    await api.patch(device, { status: "revoked" });
    fill(disk.path);
    expect(await server.stop()).toBe(0);
  });

  test("for any other cause, a failed commit shows it, and only then is the store probed", async () => {
    const [real, log] = [tempStore(), memoryLog()];
    let [commit, commits] = [real.commit, 0];
    const counted = async (...change) => {
      commits++;
      return commit(...change);
    };
    const health = watchWrites({ ...real, commit: counted }, undefined, log);
    expect([await health.refresh(), commits]).toEqual([undefined, 0]);
    commit = failing;
    await expect(health.store.commit([])).rejects.toThrow();
    expect([health.fault(), await health.refresh()]).toEqual(
      Array(2).fill("the store refuses writes"),
    );
    commit = real.commit;
    expect(await health.refresh()).toBeUndefined();
    expect(log.lines.map(({ event }) => event)).toEqual(["writes_failing", "writes_restored"]);
    expect(await real.list("probe", { limit: 1 })).toEqual([]);
  });
});
