import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { beforeAll, expect, test } from "vitest";
import { createClient } from "../../infra/package/client.ts";
import { tenantIdOf } from "../../shared/auth/tenants/ids.ts";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, DAY, tempStore, testApp } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

const FORMULA = '=HYPERLINK("x"),\u202eb';
const FLEET = 1100;
let host, api, ann, pump, store;

const audit = (args, key = ADMIN_KEY, url = host.url) =>
  tollgate(["audit", "--url", url, ...args], { env: { TOLLGATE_KEY: key } });

const actions = async (args, key = undefined) =>
  JSON.parse((await audit([...args, "--json"], key)).stdout).map(({ action }) => action);

beforeAll(async () => {
  const data = tempFolder();
  store = tempStore(join(data, "tollgate.db"));
  const past = testApp({ store, clock: { time: Date.now() - 10 * DAY } });
  for (const name of ["acme", "large", "worn", "gone"]) await past.tenant(name);
  await past.must("DELETE", "/v1/tenants/gone");
  pump = await past.add({ username: "pump" }, "acme");
  for (let from = 0; from < FLEET; from += 100) {
    const credentials = Array.from({ length: 100 }, (_, at) => ({
      type: "certificate",
      issuer: "CN=Line",
      serialNumber: `${from + at + 1}`,
    }));
    await past.must("POST", "/v1/tenants/large/import", { credentials });
  }

  host = await nodeHost(ADMIN_KEY, [], {}, { data });
  api = httpClient(host.url, ADMIN_KEY);
  ann = await api.must("POST", "/v1/keys", { role: "admin", name: "ann", tenants: ["acme"] });
  await api.patch(pump, { addGroups: ["devices"] });
  await api.withKey(ann.key).patch(pump, { status: "revoked" });
  await api.add({ username: FORMULA, attributes: { note: "a\u202eb" } }, "acme");
});

test("the table says who did what, and whether there is more", async () => {
  const { code, stdout, stderr } = await audit(["--tenant", "acme", "--subject", "pump"]);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout.split("\n").map((line) => line.split(/ {2,}/).slice(1))).toEqual([
    ["ACTOR", "ACTION", "SUBJECT", "DETAILS"],
    ["ann", "device revoked", "pump"],
    ["root", "device changed", "pump", "groups: added devices"],
    ["root", "device added", "pump", "kind: password"],
    [],
  ]);
  const limited = (count) => audit(["--tenant", "acme", "--subject", "pump", "--limit", count]);
  expect((await limited("3")).stderr).toBe("");
  expect((await limited("2")).stderr).toContain("the newest 2, and there are more");
  const whole = await audit([]);
  expect(whole.stdout).toMatch(/^TIME +TENANT.*Z +root +key added +ann/s);
  expect(whole.stderr).toContain("the newest 50, and there are more");
});

test("it is read by actor and by time", async () => {
  for (const actor of ["ann", ann.id])
    expect(await actions(["--actor", actor])).toEqual(["credential.revoke"]);
  const ofPump = (...args) => actions(["--subject", "pump", ...args], ann.key);
  expect(await ofPump("--since", "7d")).toEqual(["credential.revoke", "credential.update"]);
  expect(await ofPump("--since", "2020-01-01", "--until", "1w")).toEqual(["credential.create"]);
  expect(await ofPump("--until", "999999999w")).toEqual([]);
});

test("CSV and JSON Lines hold every page", async () => {
  const read = async (format) => (await audit(["--tenant=large", "--format", format])).stdout;
  const lines = (await read("jsonl")).trimEnd().split("\n");
  const ids = lines.map((line) => JSON.parse(line).id);
  expect([ids.length, new Set(ids).size]).toEqual([FLEET + 1, FLEET + 1]);
  expect(parse(await read("csv"), { columns: true }).map(({ id }) => id)).toEqual(ids);

  const client = createClient({ url: host.url, key: ADMIN_KEY });
  const items = await Array.fromAsync(client.audit({ tenant: "large" }));
  await client.close();
  expect(items.map(({ id }) => id)).toEqual(ids);
});

test("a name stays text in a terminal and in a spreadsheet", async () => {
  const read = async (format) =>
    (await audit(["--tenant=acme", "--limit=1", "--format", format])).stdout;
  const [table, csv, jsonl] = [await read("table"), await read("csv"), await read("jsonl")];
  expect(table + csv + jsonl).not.toContain("\u202e");
  expect(parse(csv, { columns: true })).toMatchObject([
    { subject: `'=HYPERLINK("x"),\\u202eb`, action: "credential.create", actor: "root" },
  ]);
  expect(JSON.parse(jsonl).subject).toBe(FORMULA);
});

test("a removed tenant's trail is still read", async () => {
  const { stdout, stderr } = await audit(["--tenant", "gone"]);
  expect(stdout).toMatch(/tenant removed.*tenant added/s);
  expect(stderr).toContain("has been removed");
});

test("what cannot be answered is refused, and prints no result", async () => {
  const two = await api.newKey("read", ["acme", "large"]);
  for (const [args, key, words] of [
    [["--tenant", "amce"], ADMIN_KEY, 'no tenant "amce"'],
    [[], two, "give --tenant (acme, large)"],
    [["--since", "1d", "--until", "7d"], ADMIN_KEY, "--since must be earlier"],
    [["--since", "soon"], ADMIN_KEY, "--since"],
    [["--json"], ADMIN_KEY, "cannot be used with"],
  ]) {
    expect(await audit([...args, "--format", "csv"], key)).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(words),
    });
  }
});

test("an entry that cannot be read is named, and fails the command", async () => {
  await api.add({ username: "lost" }, "worn");
  const [{ id }] = (await api.must("GET", "/v1/tenants/worn/audit")).items;
  const [name] = id.split(".");
  await damage(store, slots.audit("worn", await tenantIdOf(store, "worn")).at(name));
  const { code, stdout, stderr } = await audit(["--tenant", "worn"]);
  expect([code, stdout]).toEqual([2, expect.stringContaining("tenant added")]);
  expect(stderr).toContain(`${name}, which cannot be read`);
});

describeWithReleased([], "against the functions of 0.3.0", () => {
  test("it says that they keep no trail", async () => {
    const old = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    for (const args of [[], ["--tenant", "default"]]) {
      const { code, stderr } = await audit(args, ADMIN_KEY, old.url);
      expect([code, stderr]).toEqual([2, expect.stringContaining("keep no audit trail")]);
    }
  });
});
