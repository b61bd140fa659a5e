import { existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY, DAY } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

let host, api, device;
const keys = {};
const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();
const run = (key, line, main = undefined) =>
  tollgate(line.split(" "), { env: { TOLLGATE_URL: host.url, TOLLGATE_KEY: key }, main });
async function admin(line) {
  const result = await run(ADMIN_KEY, line);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

beforeAll(async () => {
  host = await nodeHost(ADMIN_KEY);
  api = httpClient(host.url, ADMIN_KEY);
  device = await api.add({ username: "pump", groups: ["pumps"] });
  await api.must("PUT", "/v1/tenants/default/groups/pumps", {
    rules: [{ level: "read", pattern: "t" }],
  });
  for (const role of ["read", "backup"]) {
    const { stdout } = await admin(`key add ${role}er --role ${role} --not-after 2999-01-01 -q`);
    keys[role] = stdout.trim();
  }
});

test("a read key runs every command that only reads, and a backup key also exports", async () => {
  await admin("gateway add plain");
  const reading = `tenant list, tenant show default, credential list, credential show pump, group list,
    group show pumps, issuer list, authority list, certificate-issuer list, key list, gateway list,
    gateway exposed plain, activity, damage list`;
  for (const line of reading.split(/,\s+/)) {
    const { code, stderr } = await run(keys.read, line);
    expect(code, `${line}: ${stderr}`).toBe(0);
  }
  expect(await run(keys.backup, "credential revoke pump")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("A backup key can neither check nor change anything."),
  });
  const file = join(tempFolder(), "export.jsonl");
  expect((await run(keys.read, `export ${file}`)).stderr).toContain("an admin or backup key");
  expect(existsSync(file)).toBe(false);
  expect((await run(keys.backup, `export ${file}`)).code).toBe(0);
  expect(existsSync(file)).toBe(true);
});

test("doctor and the list of gateways warn before a key ends, and a rotation says what it keeps", async () => {
  const finding = async (key) =>
    JSON.parse((await run(key, "doctor --json")).stdout).find(({ check }) => check === "key");
  const ofReader = JSON.parse((await run(keys.read, "doctor --json")).stdout);
  expect(ofReader.filter(({ mend }) => mend)).toMatchObject([
    { check: "key", state: "failed", detail: expect.stringContaining("read key") },
  ]);
  const soon = inDays(3);
  const { id, key } = JSON.parse(
    (await admin(`gateway add site --not-after ${soon} --json`)).stdout,
  );
  expect(await finding(key)).toMatchObject({ state: "warning", mend: expect.stringContaining(id) });
  expect((await admin("gateway list")).stdout).toContain(`${soon} (ends soon)`);

  const { stderr } = await admin(`key rotate ${id} --grace 7d`);
  expect(stderr).toContain(`The old key keeps its earlier end, ${soon}`);
  expect(stderr).toContain(`The new key keeps the old one's end, ${soon}`);
  const renewed = await admin(`key rotate ${id} --grace 1h --not-after ${inDays(90)} -q`);
  expect(await finding(renewed.stdout.trim())).toMatchObject({ state: "ok" });
  expect(await finding(key)).toMatchObject({
    state: "failed",
    mend: "Use the key that replaced it.",
  });
  expect((await admin("gateway list")).stdout).not.toContain("ends soon");
  const endless = await admin(`key rotate ${id} --grace 1h --endless --json`);
  expect(JSON.parse(endless.stdout).notAfter).toBeUndefined();
});

test("a key for a missing tenant is warned of, and a removal says what it takes", async () => {
  const { stdout, stderr } = await admin("key add boss --role admin --tenant acme -q");
  expect(stderr).toContain('Warning: There is no tenant "acme".');
  const boss = stdout.trim();
  await api.tenant("acme");
  await admin("gateway add dock --tenant acme");
  const valve = await api.add({ username: "valve" }, "acme");
  expect(await run(boss, "tenant remove acme")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("It still has credentials."),
  });
  await api.remove(valve);
  for (const line of ["tenant remove acme --dry-run", "tenant remove acme"]) {
    const told = /for good: dock\nKeys that stop working: boss \(admin\)\nThis locks you out/;
    expect(await run(boss, line)).toMatchObject({ code: 0, stderr: expect.stringMatching(told) });
  }
  expect((await api.call("GET", "/v1/tenants/acme")).status).toBe(404);
});

describeWithReleased([], "0.3.0, with read and backup keys in the store", () => {
  test("its command lists them, and its functions take them for no key at all", async () => {
    const main = releasedMain(RELEASES["0.3.0"]);
    const [list, own] = await Promise.all([
      run(ADMIN_KEY, "key list", main),
      run(keys.read, "doctor", main),
    ]);
    expect(list.stdout).toContain("reader (really a read key)");
    expect(own.stdout).toMatch(/failed +key .*A read key can neither check/);

    await host.stop("SIGTERM");
    await host.start({ main });
    expect(await api.outcome(login(device))).toBe("allow");
    for (const key of Object.values(keys))
      expect(await api.withKey(key).outcome(login(device))).toBe("bad_key");
    expect((await run(ADMIN_KEY, "key add --role read")).stderr).toContain("upgrade them");
  });
});
