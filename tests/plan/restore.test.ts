import { beforeAll, expect, test } from "vitest";
import { PYTHON } from "../../infra/scripts/peers.js";
import { EXPORT_FORMAT } from "../../shared/api/transfer.ts";
import { tempFile } from "../support/cleanup.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { start } from "../support/processes.ts";
import { MAIN, tollgate } from "../support/tollgate.ts";
import { storyOf } from "../support/trail.ts";
import { brokerFolder, startSites } from "./site.ts";

let newSite;
beforeAll(async () => {
  newSite = await startSites();
});

const NAMES = ["ann", "bob", "cat", "dan"];

/** A site whose devices have their names as passwords, and all of which were revoked after a backup. */
async function afterBadDay() {
  const site = await newSite();
  const users = Object.fromEntries(NAMES.map((name) => [name, name]));
  await site.cli("import", brokerFolder(users, "pattern write up/%u\n"));
  const backup = await site.backup();
  await site.cli("credential", "revoke", "--file", tempFile(NAMES.join("\n")), "--yes");
  const admitted = async () => {
    const allowed = await Promise.all(NAMES.map((name) => site.logsIn(name, name)));
    return NAMES.filter((_, at) => allowed[at]);
  };
  return { ...site, backup, admitted };
}

test("a list undoes its revocations, and leaves everything else alone", async () => {
  const other = await afterBadDay();
  const site = await afterBadDay();
  await site.api.remove(await site.device("bob"));
  await site.api.tenant(site.tenant, { deny: ["10.0.0.0/8"] });
  const rest = async () =>
    (await site.api.exported()).filter(
      (it) => it.tenant !== site.tenant || !["ann", "bob"].includes(it.username),
    );
  const before = await rest();
  const restore = ["restore", site.backup, "--only", tempFile("username\nann\nbob\nnobody\n")];

  const plain = await site.cli(...restore, "--overwrite");
  expect(plain.stderr).toMatch(/, device ann: it stays revoked/);
  const unasked = await site.cli(...restore, "--revive");
  expect(unasked).toMatchObject({ code: 2, stderr: expect.stringContaining("--yes") });
  const preview = await site.cli(...restore, "--revive", "--dry-run");
  expect(preview.stdout).toMatch(/~ resume device ann\n +! rights gained: write up\/~/);
  expect(await site.admitted()).toEqual([]);

  expect(await site.json(...restore, "--revive", "--yes")).toMatchObject({
    code: 2,
    created: 1,
    updated: 1,
    refusals: [
      { where: expect.stringMatching(/line 4$/), reason: expect.stringMatching(/no such/) },
    ],
  });
  expect([await site.admitted(), await other.admitted()]).toEqual([["ann", "bob"], []]);
  expect(await rest()).toEqual(before);
  expect(await storyOf(site.api, { subject: "ann" }, site.tenant)).toContain(
    "credential.resume ann",
  );
  const again = await site.json("restore", site.backup, "--only", "ann, bob", "--revive", "--yes");
  expect(again).toMatchObject({ code: 0, unchanged: 2 });
});

test("without a list, --revive undoes no revocation", async () => {
  const site = await afterBadDay();
  const { refusals } = await site.json("restore", site.backup, "--overwrite", "--revive");
  expect(refusals.map(({ subject }) => subject)).toEqual(NAMES.map((it) => `device ${it}`));
  expect(await site.admitted()).toEqual([]);
});

test("after the question, only what was shown is done", async () => {
  const site = await afterBadDay();
  const restore = [
    "restore",
    site.backup,
    "--tenant",
    site.tenant,
    "--only",
    "ann,bob",
    "--revive",
  ];
  const inTerminal = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", process.execPath, MAIN];
  const command = start(PYTHON, [...inTerminal, ...restore], { env: site.env });
  await command.until(() => command.stdout.includes("type that number"));
  expect(command.stdout).toContain("resume 2 devices: ann, bob");

  // Meanwhile somebody lets bob back in, finds him stolen, and revokes him for a reason.
  await site.cli("restore", site.backup, "--only", "bob", "--revive", "--yes");
  await site.api.patch(await site.device("bob"), { status: "revoked" });
  command.stdin.write("2\r");
  await command.exited;
  expect(command.stdout).toContain("device bob: refused: it has changed since the preview");
  expect(await site.admitted()).toEqual(["ann"]);
});

test("a mark does not undo a later removal than the one that its preview saw", async () => {
  const { api, tenant } = await newSite();
  const pump = await api.add({ username: "pump" }, tenant);
  const records = (await api.exported()).filter(({ id }) => id === pump.id);
  const body = { format: EXPORT_FORMAT, records, overwrite: true, revive: true };
  const restore = async (more) =>
    (await api.must("POST", "/v1/restore?plan=true", { ...body, ...more })).results[0];
  await api.remove(pump);
  const { mark } = await restore({ dryRun: true });
  const seen = Date.now();
  expect(await restore({ marks: [mark] })).toMatchObject({ outcome: "created" });
  await expect.poll(Date.now).toBeGreaterThan(seen);
  await api.remove(pump);
  expect((await restore({ marks: [mark] })).detail).toContain("changed since the preview");
});

test("a tenant is restored by itself, and the preview names what is newer than the export", async () => {
  const [other, site] = [await newSite(), await newSite()];
  for (const it of [other, site]) await it.cli("group", "add", "pumps", "write", "a/#");
  await site.api.add({ username: "pump", groups: ["pumps"] }, site.tenant);
  await site.cli("group", "add", "pumps", "write", "#");
  const backup = await site.backup();
  for (const it of [other, site]) await it.cli("group", "add", "pumps", "none", "keys/#");
  await site.cli("group", "add", "later", "read", "b");
  await site.api.add({ username: "new" }, site.tenant);

  const { stdout } = await site.cli("restore", backup, "--overwrite", "--dry-run");
  expect(stdout).toMatch(
    /group pumps\n.*removed none keys\/#\n.*\(1\): pump\n.*gained: write keys/,
  );
  expect(stdout).toMatch(/left in Tollgate: group later\n.*left in Tollgate: device new\n/);
  expect(await site.json("restore", backup, "--overwrite")).toMatchObject({ code: 0, updated: 1 });
  const { rules } = await site.api.must("GET", `/v1/tenants/${other.tenant}/groups/pumps`);
  expect(rules).toHaveLength(2);

  const mistyped = await tollgate(["restore", backup, "--tenant", "sight"], { env: site.env });
  expect(mistyped).toMatchObject({ code: 2, stderr: expect.stringContaining('no tenant "sight"') });
  // The setting is for commands of one tenant, and released scripts have it set while they restore.
  const env = { ...site.env, TOLLGATE_TENANT: site.tenant };
  const whole = await tollgate(["restore", backup, "--overwrite", "--dry-run"], { env });
  expect(whole.stdout).toContain(`Tenant ${other.tenant}:`);
});

test("only --revive brings back a password that was replaced, or one whose grace was ended", async () => {
  const site = await newSite();
  const [ann, bob, cat] = await Promise.all(
    ["ann", "bob", "cat"].map((username) => site.api.add({ username }, site.tenant)),
  );
  for (const it of [bob, cat])
    await site.api.patch(it, { generatePassword: true, graceSeconds: 3600 });
  const backup = await site.backup();
  await site.api.patch(ann, { generatePassword: true, groups: ["mistake"] });
  await site.cli("credential", "grace", "bob", "--end", "--yes");
  await site.cli("credential", "grace", "cat", "--until", "10m", "--yes");
  const { graceUntil } = await site.device("cat");
  const works = () => Promise.all([ann, bob].map((it) => site.logsIn(it.username, it.password)));

  const { code, stderr } = await site.cli("restore", backup, "--overwrite");
  expect([code, await works()]).toEqual([0, [false, false]]);
  expect(stderr).toContain("device ann: it keeps its password");
  expect((await site.device("ann")).groups).toEqual([]);
  expect(await site.device("cat")).toMatchObject({ graceUntil });
  expect(Date.parse(graceUntil)).toBeLessThan(Date.now() + 1_000_000);
  await site.cli("restore", backup, "--overwrite", "--revive");
  expect(await works()).toEqual([true, true]);
});

test("a preview sees where in a group a rule goes, and what a group of an import gives", async () => {
  const site = await newSite();
  const put = (name, ...rules) =>
    site.api.must("PUT", `/v1/tenants/${site.tenant}/groups/${name}`, { rules });
  const imported = `acl-${"0".repeat(24)}`;
  const all = { level: "write", pattern: "+publish #" };
  await put("g", all);
  await put(imported, { level: "read", pattern: "b" });
  const pump = await site.api.add({ username: "pump", groups: ["g", imported] }, site.tenant);
  const backup = await site.backup();
  await put("g", { level: "none", pattern: "+publish locks/#" }, all);
  await site.api.remove(pump);
  await site.api.must("DELETE", `/v1/tenants/${site.tenant}/groups/${imported}`);

  const undo = await site.cli("restore", backup, "--only", "pump", "--revive", "--yes");
  expect(undo.stderr).toContain(`the group ${imported} has been removed since`);
  for (const flags of [["--dry-run"], []]) {
    const { plan } = await site.json("restore", backup, "--overwrite", ...flags);
    expect(plan.changes.map((it) => [it.subject, it.members?.names, it.rights?.gained])).toEqual([
      [imported, ["pump"], [{ level: "read", pattern: "b" }]],
      ["g", ["pump"], [{ level: "write", pattern: "locks/#" }]],
    ]);
  }
});

test("a changed group's members are those that it will have, before the run as after it", async () => {
  const site = await newSite();
  await site.cli("group", "add", "g", "read", "#");
  const add = (username, groups) => site.api.add({ username, groups }, site.tenant);
  const [returns, leaves] = [await add("returns", ["g"]), await add("leaves", [])];
  await add("stays", ["g"]);
  const backup = await site.backup();
  await site.cli("group", "add", "g", "none", "locks/#");
  await site.api.patch(returns, { groups: [] });
  await site.api.patch(leaves, { groups: ["g"] });
  for (const flags of [["--dry-run"], []]) {
    const { plan } = await site.json("restore", backup, "--overwrite", ...flags);
    expect(plan.changes[0].members).toEqual({ names: ["returns", "stays"], more: false });
  }
});

/** Previews a command and runs it. Both must count and refuse alike. */
async function asPreviewed(json, ...args) {
  const { created, updated, refusals } = await json(...args, "--dry-run");
  expect(await json(...args)).toMatchObject({ created, updated, refusals });
  return refusals.map(({ reason }) => reason);
}

test("a preview refuses an issuer that has another name by now, as the run does", async () => {
  const site = await newSite();
  const path = `/v1/tenants/${site.tenant}/issuers`;
  const settings = { issuer: "https://idp.invalid/", audiences: ["a"] };
  await site.api.must("PUT", `${path}/old`, settings);
  const backup = await site.backup();
  await site.api.must("DELETE", `${path}/old`);
  await site.api.must("PUT", `${path}/new`, settings);
  const text = `[Global]\naudience = a\n[Issuer old]\nissuer = ${settings.issuer}\nbase_path = /a\n`;
  const taken = 'That issuer is already trusted as "new".';
  expect(await asPreviewed(site.json, "restore", backup)).toEqual([taken]);
  expect(await asPreviewed(site.json, "import", tempFile(text, "scitokens.cfg"))).toEqual([taken]);
  expect((await site.cli("restore", backup, "--overwrite", "--dry-run")).stderr).toContain(taken);
});

test("in another store, a preview knows which tenants and authorities its run will have added", async () => {
  const [site, gone] = [await newSite(), await newSite()];
  await trustAuthority(site.api, await factory(), { tenant: site.tenant });
  const pump = await gone.api.add({ username: "pump" }, gone.tenant);
  const early = await site.backup();
  await gone.api.remove(pump);
  await gone.api.must("DELETE", `/v1/tenants/${gone.tenant}`);
  const { api, env } = await (await startSites())({ exists: false });
  const removal = (await site.api.exported()).filter(({ kind }) => kind === "removed-tenant");
  await api.restore(removal);
  const run = (...args) => tollgate(args, { env });
  const json = async (...args) => JSON.parse((await run(...args, "--json")).stdout);

  expect(await asPreviewed(json, "restore", early, "--tenant", site.tenant)).toEqual([]);
  const restore = ["restore", early, "--tenant", gone.tenant];
  expect(await asPreviewed(json, ...restore)).toContain(`There is no tenant "${gone.tenant}".`);
  expect((await run(...restore, "--only", "pump", "--dry-run")).stderr).toContain("no tenant");
});
