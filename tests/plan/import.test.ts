import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { tempFile } from "../support/cleanup.ts";
import { trailOf } from "../support/trail.ts";
import { brokerFolder, passwordLine, startSites } from "./site.ts";

let newSite;
beforeAll(async () => {
  newSite = await startSites();
});

const USERS = { ann: "first", bob: "second", cat: "third" };
const ACL = "user ann\ntopic a/1\nuser bob\ntopic #\ntopic deny secret/#\nuser cat\ntopic read c\n";

async function movedIn() {
  const site = await newSite();
  expect((await site.cli("import", brokerFolder(USERS, ACL))).code).toBe(0);
  return site;
}

test("a preview names who gains a right, who loses a restriction and who has left the file", async () => {
  const site = await movedIn();
  const before = await site.api.wholeExport();
  const folder = brokerFolder(
    { ann: "first", bob: "new" },
    "user ann\ntopic #\nuser bob\ntopic #\n",
  );
  const { stdout, code } = await site.cli("import", folder, "--overwrite", "--dry-run");
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /~ change device ann\n.*groups: added acl-.*\n +! rights gained: write #, read #\n/,
  );
  expect(stdout).toMatch(
    /device bob\n.*\n.*password: changed\n +! rights gained: write secret\/#, read secret\/#\n/,
  );
  expect(stdout).toContain("? not in the file, and left in Tollgate: device cat\n");

  const { plan } = await site.json("import", folder, "--overwrite", "--dry-run");
  expect(plan.missing).toEqual([{ tenant: site.tenant, type: "credential", subject: "cat" }]);
  expect(plan.changes.find(({ subject }) => subject === "ann").rights).toEqual({
    gained: ["write", "read"].map((level) => ({ pattern: "#", level })),
    lost: [],
  });
  expect(stdout + JSON.stringify(plan)).not.toMatch(/\$7\$|argon2/);
  expect(await site.api.wholeExport()).toEqual(before);

  const run = await site.cli("import", folder, "--overwrite");
  expect(run.stdout).toMatch(/^\d+ created, \d+ updated, \d+ unchanged, 0 refused\n$/);
  expect(run.stderr).toMatch(/rights gained: write #.*device cat\n/s);
});

test("the manual's plan is what the command prints", async () => {
  const site = await newSite();
  const acl = "user ann\ntopic a/1\nuser bob\ntopic b/1\nuser cat\ntopic c/1\n";
  await site.cli("import", brokerFolder(USERS, acl));
  const folder = brokerFolder(
    { ann: "first", bob: "second" },
    "user ann\ntopic #\nuser bob\ntopic b/1\n",
  );
  const { stdout } = await site.cli("import", folder, "--overwrite", "--dry-run");
  expect(readFileSync(new URL("../../docs/plans.md", import.meta.url), "utf8")).toContain(
    `--dry-run\n${stdout.replace(site.tenant, "default")}\`\`\``,
  );
});

test("a tenant that is yet to be added can be previewed, and is not added", async () => {
  const site = await newSite({ exists: false });
  const folder = brokerFolder(USERS, `${ACL}pattern write up/%c\n`);
  const preview = await site.json("import", folder, "--dry-run");
  expect(preview).toMatchObject({ code: 0, stderr: expect.stringContaining("tenant add") });
  expect((await site.cli("import", folder)).code).toBe(2);
  await site.api.tenant(site.tenant);
  const { plan } = await site.json("import", folder);
  expect(preview.plan).toEqual(plan);
  expect(plan.changes.filter(({ action }) => action === "credential.create")).toHaveLength(3);
});

test("a name stays text in a plan, and a generated password in its place is not shown", async () => {
  const site = await newSite();
  const { password } = await site.api.add({ username: "x" }, site.tenant);
  const file = tempFile(passwordLine("a\u202eb, c", "p") + passwordLine(password, "p"));
  const { stdout } = await site.cli("import", file, "--dry-run");
  expect(stdout).toContain('add 2 devices: "a\\u202eb, c", ');
  expect(stdout).not.toContain(password);
});

test.each([false, true])("a rotated password stays, if upgraded first: %s", async (logsInFirst) => {
  const site = await movedIn();
  if (logsInFirst) expect(await site.logsIn("ann", "first")).toBe(true);
  for (const password of ["interim", "rotated"])
    await site.api.patch(await site.device("ann"), { password });
  const edited = brokerFolder(USERS, ACL.replace("a/1", "a/2"));
  expect(await site.json("import", edited, "--overwrite")).toMatchObject({
    code: 0,
    updated: 1,
    stderr: expect.stringMatching(/line 1, ann: it keeps its password/),
  });
  const works = () => Promise.all(["first", "rotated"].map((it) => site.logsIn("ann", it)));
  expect(await works()).toEqual([false, true]);

  const clear = tempFile("username,password\nann,first\n", "users.csv");
  const { refusals } = await site.json("import", clear, "--overwrite");
  expect(refusals).toMatchObject([{ reason: expect.stringContaining("--revive") }]);
  expect(await works()).toEqual([false, true]);

  await site.cli("import", edited, "--overwrite", "--revive");
  expect(await works()).toEqual([true, false]);
});

test("a password that is new in the file replaces a rotated one", async () => {
  const site = await movedIn();
  await site.api.patch(await site.device("ann"), { password: "rotated" });
  await site.cli("import", brokerFolder({ ann: "newer" }), "--overwrite");
  expect(await site.logsIn("ann", "newer")).toBe(true);
});

test("only --revive brings back a key that was taken from a device", async () => {
  const { api, tenant, device } = await newSite();
  const [stolen, own, newer] = [0, 1, 2].map(() =>
    generateKeyPairSync("ed25519").publicKey.export({ type: "spki", format: "pem" }),
  );
  async function imported(key, flags = {}) {
    const credentials = [{ type: "key", username: "pump", publicKeys: [key], audience: "a" }];
    const path = `/v1/tenants/${tenant}/import`;
    const { results } = await api.must("POST", path, { credentials, overwrite: true, ...flags });
    return [results[0].detail, (await device("pump")).publicKeys];
  }
  await imported(stolen);
  await api.patch(await device("pump"), { publicKeys: [own] });
  expect(await imported(stolen)).toEqual([expect.stringContaining("keeps its keys"), [own]]);
  expect(await imported(newer)).toEqual([undefined, [newer]]);
  expect(await imported(stolen, { revive: true })).toEqual([undefined, [stolen]]);
  expect(await imported(stolen)).toEqual([undefined, [stolen]]);
});

test("a table of groups leaves a device its imported rights", async () => {
  const site = await movedIn();
  const { groups } = await site.device("ann");
  for (const group of ["north", "south"]) {
    const table = tempFile(`username,groups\nann,${group}\n`, "groups.csv");
    expect(await site.json("import", table, "--overwrite")).toMatchObject({ code: 0, updated: 1 });
    expect((await site.device("ann")).groups.toSorted()).toEqual([...groups, group].sort());
    expect(await site.json("import", table)).toMatchObject({ code: 0, unchanged: 1 });
  }
});

test("a preview and its run agree on leaving an imported group that has no rules", async () => {
  const site = await newSite();
  await site.api.add({ username: "ann", groups: [`acl-${"0".repeat(24)}`] }, site.tenant);
  const acl = tempFile("user ann\ntopic a\n", "acl_file");
  for (const flags of [["--dry-run"], []]) {
    const { plan } = await site.json("import", acl, "--overwrite", ...flags);
    expect(plan.changes.map(({ action }) => action)).toEqual(["group.create", "credential.update"]);
  }
  const actions = (await trailOf(site.api, {}, site.tenant)).map(({ action }) => action);
  expect(actions).not.toContain("group.remove");
});

test("a real run names its first thousand devices, and says that there are more", async () => {
  const site = await newSite();
  const hash = passwordLine("x", "p").slice(1);
  const file = tempFile(Array.from({ length: 1001 }, (_, n) => `d${n}${hash}`).join(""));
  for (const [flags, count, partial] of [
    [["--dry-run"], 1001, false],
    [[], 1000, true],
  ]) {
    const { plan } = await site.json("import", file, ...flags);
    expect([plan.changes.length, plan.partial]).toEqual([count, partial]);
  }
});
