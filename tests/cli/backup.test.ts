import { readFileSync, statSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { populate } from "../support/fleet.ts";
import { lambdaHost } from "../support/lambda.ts";
import { describeWith } from "../support/needs.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";
import { unmarked } from "../support/trail.ts";
import { workerdHost } from "../support/workerd.ts";

let source, fleet, exported, withoutTrail, entries;
const on = (host, args, input = "") =>
  tollgate([...args, "--url", host.url], { env: { TOLLGATE_KEY: ADMIN_KEY }, input });

beforeAll(async () => {
  source = await nodeHost(ADMIN_KEY);
  fleet = await populate(httpClient(source.url, ADMIN_KEY), 150);
  exported = (await on(source, ["export"])).stdout;
  withoutTrail = (await on(source, ["export", "--no-audit"])).stdout;
  entries = entriesIn(exported);
});

function entriesIn(text) {
  return (text.match(/^\{"kind":"audit".*/gm) ?? []).map((line) => JSON.parse(line));
}

/** Expects the source's records, and of the trail what `earlier` had. A restore adds entries of its own. */
async function expectCopy(host, earlier) {
  const [{ stdout }, records] = await Promise.all([
    on(host, ["export"]),
    on(host, ["export", "--no-audit"]),
  ]);
  expect(records.stdout).toBe(withoutTrail);
  const kept = entriesIn(stdout).filter(({ restored }) => restored);
  expect(JSON.stringify(unmarked(kept))).toBe(JSON.stringify(unmarked(entriesIn(earlier))));
  return stdout;
}

describeWith(JAVA, "export and restore between hosts", () => {
  test("SQLite to DynamoDB to the Durable Object and back keeps every record and entry", {
    timeout: 120_000,
  }, async () => {
    const { env } = await (await startDynamo()).newTable();
    let text = exported;
    for (const host of [
      await lambdaHost({ ...env, TOLLGATE_ADMIN_KEY: ADMIN_KEY }),
      await workerdHost(ADMIN_KEY),
      await nodeHost(ADMIN_KEY),
    ]) {
      const { code, stderr } = await on(host, ["restore", "-"], text);
      // A restore that takes over ten seconds says how far it is, which depends on the machine.
      const told = stderr.replace(/^Done: \d+ of \d+\n/gm, "");
      // The fleet has removed a built-in group, which is all that the restore takes away.
      expect(told).toMatch(
        /^Tenant acme:\n {2}- remove group user\n +rules: was .*\n +! rights lost: .*\n$/,
      );
      expect(code).toBe(0);
      text = await expectCopy(host, text);
      for (const [check, outcome] of [...fleet.checks, [fleet.graced, "allow"]]) {
        expect(await httpClient(host.url, fleet.key).outcome(check), check.username).toBe(outcome);
      }
      expect(await on(host, ["import", tempFile("removed=pw\n")])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining("it was removed at"),
      });
    }
  });
});

test("a file is private, holds no secret, and is not replaced by a failed export", async () => {
  const path = tempFile("last good");
  await tollgate(["export", path, "--url", source.url], { env: { TOLLGATE_KEY: fleet.key } });
  expect(readFileSync(path, "utf8")).toBe("last good");
  await on(source, ["export", path]);
  expect([readFileSync(path, "utf8"), statSync(path).mode & 0o777]).toEqual([exported, 0o600]);
  expect(exported).not.toMatch(/tgp_|tgk_|pä ss|\u202e/);
});

test("a file that is not whole restores nothing, and neither does a dry run", async () => {
  const target = await nodeHost(ADMIN_KEY);
  const empty = (await on(target, ["export"])).stdout;
  for (const [text, why] of [
    [exported.slice(0, 5000), "cut off"],
    [exported.replace(/.*\n$/, ""), "cut off"],
    [exported.replace("10.9.0.0", "10.8.0.0"), "checksum"],
    [exported + exported, "follows the end"],
    [exported.replace('"format":2', '"format":3'), "upgrade Tollgate"],
    ["", "cut off"],
  ]) {
    expect(await on(target, ["restore", tempFile(text)])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(why),
    });
  }
  expect(
    await on(target, ["restore", "-", "--dry-run"], exported.replaceAll("\n", "\r\n")),
  ).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`\nAudit entries: ${entries.length} created, 0 updated`),
  });
  expect((await on(target, ["export"])).stdout).toBe(empty);
});

test("a restore counts entries apart, and can pass over them", async () => {
  const target = await nodeHost(ADMIN_KEY);
  const restore = async (...flags) =>
    JSON.parse((await on(target, ["restore", "-", "--json", ...flags], exported)).stdout);
  const [records, count] = [withoutTrail.match(/^\{"kind"/gm).length - 1, entries.length];
  expect(count).toBeGreaterThan(5);
  const first = await restore("--no-audit");
  expect(first).toMatchObject({ left: 0, audit: { created: 0, passedOver: count } });
  expect(first.created + first.updated + first.unchanged).toBe(records);
  expect(await restore()).toMatchObject({
    ...{ created: 0, unchanged: records, left: 0 },
    audit: { created: count, passedOver: 0 },
  });
});

test("a restore undoes a removal", async () => {
  const target = await nodeHost(ADMIN_KEY);
  await on(target, ["restore", "-"], exported);
  const outcome = () => httpClient(target.url, fleet.key).outcome(fleet.graced);
  await on(target, ["credential", "remove", "rotated"]);
  expect(await outcome()).toBe("rejected");
  await on(target, ["restore", "-"], exported);
  expect(await outcome()).toBe("allow");
});

test("what was revoked and removed comes back only with --revive", async () => {
  const target = await nodeHost(ADMIN_KEY);
  await on(target, ["restore", "-"], exported);
  const outcome = () => httpClient(target.url, fleet.key).outcome(fleet.graced);
  for (const verb of ["revoke", "remove"]) await on(target, ["credential", verb, "rotated"]);
  expect(await on(target, ["restore", "-", "--overwrite"], exported)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("after it was revoked; use --revive"),
  });
  expect(await outcome()).toBe("rejected");
  expect(await on(target, ["restore", "-", "--revive"], exported)).toMatchObject({ code: 0 });
  expect(await outcome()).toBe("allow");
});

test("an issuer of certificates is shared, listed and freed", async () => {
  const target = await nodeHost(ADMIN_KEY);
  await on(target, ["restore", "-"], exported);
  const issuer = "CN=Root,O=Acme\\, Inc.";
  const listed = async () => (await on(target, ["certificate-issuer", "list"])).stdout;
  expect(await listed()).toMatch(/Inc\. +acme\b/);
  await on(target, ["certificate-issuer", "set", issuer, "acme", "default"]);
  expect(await listed()).toMatch(/Inc\. +acme, ?default\b/);
  await on(target, ["certificate-issuer", "free", issuer]);
  expect(await listed()).not.toMatch(/acme|default/);
});

test("to restore again changes nothing, and undoes no revocation", async () => {
  const target = await nodeHost(ADMIN_KEY);
  const restore = async (...flags) =>
    JSON.parse((await on(target, ["restore", "-", "--json", ...flags], exported)).stdout);
  await restore();
  const nothing = { created: 0, updated: 0, refused: 0 };
  expect(await restore()).toMatchObject({ ...nothing, audit: nothing });
  await on(target, ["credential", "revoke", "chosen"]);
  await on(target, ["credential", "suspend", "rotated"]);
  await on(target, ["credential", "update", "old0", "--client-id", "changed"]);
  const api = httpClient(target.url, ADMIN_KEY);
  const [{ id }] = (await api.must("GET", "/v1/keys")).items;
  await api.must("POST", `/v1/keys/${id}/rotate`, { graceSeconds: 0 });
  expect(await restore()).toMatchObject({ updated: 0, refused: 1 });
  expect(await restore("--overwrite")).toMatchObject({ updated: 1, refused: 0 });
  expect((await api.withKey(fleet.key).call("GET", "/v1/whoami")).status).toBe(401);
  for (const check of [fleet.graced, { ...fleet.graced, username: "chosen", password: "pä ss" }])
    expect(await api.outcome(check)).toBe("disabled");
});

describeWithReleased([], "beside version 0.1", () => {
  test("its command exports and restores all that these functions hold", async () => {
    const [target, old] = [
      await nodeHost(ADMIN_KEY),
      { env: { TOLLGATE_KEY: ADMIN_KEY }, main: releasedMain() },
    ];
    const { stdout: input } = await tollgate(["export", "--url", source.url], old);
    const restored = await tollgate(["restore", "-", "--url", target.url], { ...old, input });
    expect(restored.code).toBe(0);
    await expectCopy(target, exported);
  });

  test("this command exports and restores its functions", async () => {
    const old = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain() });
    const { stdout } = await on(old, ["export"]);
    expect(stdout).toContain('"format":1');
    expect(await on(old, ["restore", "-"], stdout)).toMatchObject({ code: 0 });
  });
});

describeWithReleased([], "beside version 0.3.0", () => {
  test("this command restores all but the trail to its functions, and exports from them", async () => {
    const [old, host] = await Promise.all([
      nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) }),
      nodeHost(ADMIN_KEY),
    ]);
    await httpClient(host.url, ADMIN_KEY).add({ username: "pump" });
    expect(await on(old, ["restore", "-"], (await on(host, ["export"])).stdout)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^1 created.*\nAudit entries: 0 created.* 1 passed over/),
      stderr: expect.stringContaining("keep no audit trail"),
    });
    const [there, here] = await Promise.all(
      [old, host].map((it) => on(it, ["export", "--no-audit"])),
    );
    expect([there.code, there.stdout]).toEqual([0, here.stdout]);
  });

  test("its functions get no restriction that names the client id, which would bar nothing", async () => {
    const main = releasedMain(RELEASES["0.3.0"]);
    const [old, host] = await Promise.all([
      nodeHost(ADMIN_KEY, [], {}, { main }),
      nodeHost(ADMIN_KEY),
    ]);
    const add = ["group", "add", "meters", "none", "tele/+{clientid}/lock"];
    expect((await on(host, add)).code).toBe(0);
    const refused = { code: 2, stderr: expect.stringContaining("names the client id") };
    expect(await on(old, add)).toMatchObject(refused);
    expect(await on(old, ["restore", "-"], (await on(host, ["export"])).stdout)).toMatchObject(
      refused,
    );
    expect((await on(old, ["group", "show", "meters"])).code).toBe(2);
  });
});
