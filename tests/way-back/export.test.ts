import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { slots } from "../../shared/store/records.ts";
import { DAY } from "../support/app.ts";
import { tempFile } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { dynsecSecret, PASSWORD } from "../support/mosquitto.ts";
import { describeWith } from "../support/needs.ts";
import { brokerOn, keepingSite } from "./world.ts";

const ALL = [{ pattern: "#", level: "write" }];

const textOf = (site, name) => readFileSync(join(site.folder, name), "utf8");
const namesIn = (site) => textOf(site, "password_file").match(/^[^:\n]+/gm) ?? [];
const reasons = (list) => Object.fromEntries(list.map(({ name, reason }) => [name, reason]));

describeWith(["mosquitto"], "the way back", () => {
  test("an imported site returns whole, with what has changed since", async () => {
    const site = await keepingSite();
    const { salt, password: output } = dynsecSecret();
    const names = ["idle", "moved", "rotated", "revoked"];
    const passwd = names.map((name) => `${name}:$7$101$${salt}$${output}\n`).join("");
    const acl = "user moved\ntopic read news\npattern deny m/%u/key\npattern readwrite m/%u/#\n";
    await site.cli("import", tempFile(passwd, "passwd"));
    await site.cli("import", tempFile(acl, "acl_file"));
    const table = tempFile("username\nadded\n", "new.csv");
    await site.cli("import", table, "--passwords-out", `${table}.out`);
    const [added] = /tgp_\w+/.exec(readFileSync(`${table}.out`, "utf8"));
    const rotated = (
      await site.cli("credential", "rotate", "rotated", "--grace", "0s", "-q")
    ).stdout.trim();
    await site.cli("credential", "revoke", "revoked");
    await site.outcome(login({ username: "moved", password: PASSWORD }));

    expect(await site.exportFiles()).toMatchObject({
      code: 0,
      users: 4,
      leftOut: [{ name: "revoked", reason: "revoked" }],
      narrowed: [],
    });
    expect(textOf(site, "acl_file")).toContain(
      "user moved\ntopic deny m/moved/key\ntopic read news\ntopic readwrite m/moved/#\n",
    );
    const modes = ["", "password_file", "acl_file"].map(
      (it) => statSync(join(site.folder, it)).mode,
    );
    expect(modes.map((mode) => mode & 0o777)).toEqual([0o700, 0o600, 0o600]);
    const { connect } = await brokerOn(site.folder);
    const admitted = [];
    for (const username of [...names, "added"]) {
      for (const [which, password] of Object.entries({ first: PASSWORD, rotated, added, none: "" }))
        if (await connect({ username, password })) admitted.push(`${username} ${which}`);
    }
    expect(admitted).toEqual(["idle first", "moved first", "rotated rotated", "added added"]);
  });

  test("empty files admit nobody, and give no topic", async () => {
    const site = await keepingSite();
    await site.exportFiles();
    expect(await (await brokerOn(site.folder)).connect({ username: "one" })).toBeUndefined();
    const device = await site.add({ username: "one" });
    await site.exportFiles();
    expect(textOf(site, "acl_file")).toBe("");
    const client = await (await brokerOn(site.folder)).connect(device);
    expect(await client.publish("a")).toBe(false);
  });
});

test("what the files cannot hold is left out and named, unless the operator does without it", async () => {
  const site = await keepingSite();
  await site.group("own", [{ pattern: "d/+{clientid}/#", level: "write" }]);
  await site.tenant("other", { keepHashes: "mosquitto" });
  await site.add({ username: "stranger" }, "other");
  await site.add({ username: "plain", groups: ["own", "user"] });
  await site.add({ username: "ending", notAfter: site.at(DAY) });
  await site.add({ username: "ended", notAfter: site.at(-DAY) });
  await site.add({ username: "bound", clientId: "b-1", groups: ["own"] });
  await site.add({ username: "a:b" });
  const credentials = [
    { type: "password", username: "apache", hash: "{SHA}lI0OH0WdoE/oe0HAdiHwtq5j1Ro=" },
  ];
  await site.must("POST", "/v1/tenants/default/import", { credentials });
  const always = { ended: "expired", "a:b": "name", apache: "no_hash" };

  const strict = await site.exportFiles();
  expect(strict.code).toBe(1);
  expect(reasons(strict.leftOut)).toEqual({ ...always, ending: "end_date", bound: "client_id" });
  expect(strict.narrowed).toEqual([
    { name: "plain", reason: "client-id", rule: "d/+{clientid}/#" },
  ]);
  expect(namesIn(site)).toEqual(["plain"]);
  expect(textOf(site, "acl_file")).not.toContain("d/");

  await site.tenant("default", { deny: ["10.0.0.1"] });
  const flags = ["--ignore", "end-dates", "--ignore", "client-ids"];
  expect((await site.exportFiles(...flags)).stderr).toMatch(/address rules/);
  expect(namesIn(site)).toEqual(["plain"]);
  const loose = await site.exportFiles(...flags, "--ignore", "addresses");
  expect([reasons(loose.leftOut), loose.narrowed]).toEqual([always, []]);
  expect(textOf(site, "acl_file").match(/d\/.*/g)).toEqual(["d/plain/#", "d/b-1/#"]);

  expect((await site.cli("export", ...flags)).stderr).toMatch(/only for --format mosquitto/);

  const told = await site.cli("export", "--format", "mosquitto", site.folder, "--tenant", "other");
  expect([told.code, namesIn(site)]).toEqual([0, ["stranger"]]);
  await site.cli("tenant", "set", "other", "--no-keep-hashes");
  const off = await site.cli("export", "--format", "mosquitto", site.folder, "--tenant", "other");
  expect(off.stderr).toMatch(/no hash that Mosquitto reads\):\n {2}stranger\n.*--keep-hashes/);
  expect(namesIn(site)).toEqual([]);
});

test("a record that cannot be read gives nothing, and fails the command", async () => {
  const site = await keepingSite();
  for (const name of ["sound", "broken"]) await site.group(name, ALL);
  await site.add({ username: "one", groups: ["sound", "broken"] });
  await site.add({ username: "two", groups: ["sound"] });
  await damage(site.store, slots.groups("default").at("broken"));
  await damage(site.store, slots.user("default", "two"));
  const { code, narrowed, stderr } = await site.exportFiles();
  expect([code, reasons(narrowed)]).toEqual([2, { one: "damaged-group" }]);
  expect(stderr).toContain("lacks password/default/two");
  expect([namesIn(site), textOf(site, "acl_file")]).toEqual([["one"], ""]);

  await damage(site.store, slots.tenants.at("default"));
  expect((await site.exportFiles()).stderr).toMatch(/settings of the tenant cannot be read/);
});

test("a run that fails leaves the earlier pair, and no folder with other files is replaced", async () => {
  const site = await keepingSite();
  await site.group("all", ALL);
  await site.add({ username: "one", groups: ["all"] });
  await site.exportFiles();
  await site.add({ username: "two", groups: ["all"] });
  const isDrafted = () => readdirSync(dirname(site.folder)).length > 1;
  site.faults.list = async (partition) => {
    if (partition !== "credentials/default" || !isDrafted()) return;
    site.faults.list = undefined;
    await site.group("all", [{ pattern: "a", level: "read" }]);
  };
  expect((await site.exportFiles()).stderr).toMatch(/changed meanwhile/);
  expect([namesIn(site), isDrafted()]).toEqual([["one"], false]);

  const own = join(site.folder, "mosquitto.conf");
  writeFileSync(own, "");
  expect((await site.exportFiles()).stderr).toMatch(/name a new folder/);
  expect([namesIn(site), existsSync(own)]).toEqual([["one"], true]);
});
