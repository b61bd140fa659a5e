// Random commands on a site, each previewed and then run. The audit trail, which is worked out from
// what was really written, must tell just what the preview did.
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { tempFile } from "../support/cleanup.ts";
import { holds, LONG } from "../support/property.ts";
import { trailOf } from "../support/trail.ts";
import { brokerFolder, startSites } from "./site.ts";

let newSite;
beforeAll(async () => {
  newSite = await startSites();
});

const name = fc.constantFrom("ann", "bob", "cat", "dan");
const names = fc.uniqueArray(name, { minLength: 1 });
const flags = fc.subarray(["--overwrite", "--overwrite", "--revive"]);
const aclLine = fc.oneof(
  name.map((it) => `user ${it}\ntopic read own/${it}`),
  fc.constantFrom(
    "user ann\ntopic #",
    "user bob\ntopic deny a/x\ntopic a/#",
    "pattern write up/%u",
  ),
);
const list = (some) => tempFile(`username\n${some.join("\n")}\n`);

/** Each gives a command's arguments, or changes the site in some other way. */
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc
      .tuple(names, fc.constantFrom("one", "two"), fc.uniqueArray(aclLine), flags)
      .map(([users, password, acl, more]) => () => {
        const passwords = Object.fromEntries(users.map((it) => [it, password]));
        return ["import", brokerFolder(passwords, acl.join("\n")), ...more];
      }),
  },
  fc
    .tuple(name, fc.constantFrom("north", "south north"), fc.boolean(), flags)
    .map(([user, groups, enabled, more]) => () => {
      const table = `username,groups,enabled\n${user},${groups},${enabled}\n`;
      return ["import", tempFile(table, "table.csv"), ...more];
    }),
  fc.tuple(fc.constantFrom("suspend", "resume", "revoke"), names).map(([verb, some]) => () => [
    ...["credential", verb, "--file", list(some)],
    ...(verb === "revoke" ? ["--yes"] : []),
  ]),
  names.map((some) => () => ["group", "join", "north", "--file", list(some)]),
  { weight: 2, arbitrary: flags.map((more) => (site) => ["restore", site.saved, ...more]) },
  names.map((some) => (site) => ["restore", site.saved, "--only", list(some), "--revive", "--yes"]),
  fc
    .tuple(name, fc.constantFrom("remove", "rotate", "rule", "ungroup"))
    .map(([user, what]) => async (site) => {
      const device = await site.device(user);
      const group = `/v1/tenants/${site.tenant}/groups/north`;
      if (what === "rule")
        await site.api.must("PUT", group, { rules: [{ pattern: `${user}/#`, level: "write" }] });
      else if (what === "ungroup") await site.api.call("DELETE", group);
      else if (device && what === "remove") await site.api.remove(device);
      else if (device)
        await site.api.call("PATCH", site.api.pathOf(device), { generatePassword: true });
    }),
);

/** What changes come to, by subject and field: values that came and went, less those that did both. */
function netOf(changes) {
  const net = new Map();
  function count(key, value, sign) {
    for (const it of value === undefined ? [] : [value].flat()) {
      const text = `${key} ${JSON.stringify(it)}`;
      net.set(text, (net.get(text) ?? 0) + sign);
    }
  }
  for (const { action, subject, changes: fields } of changes) {
    const [type, verb] = action.split(".");
    count(`${type} ${subject}`, "exists", { create: 1, remove: -1 }[verb] ?? 0);
    for (const [field, { from, to, added, removed }] of Object.entries(fields)) {
      const key = `${type} ${subject} ${field}`;
      if (field === "password") count(key, "changed", 1);
      count(key, to ?? added, 1);
      count(key, from ?? removed, -1);
    }
  }
  return Object.fromEntries([...net].filter(([, sign]) => sign !== 0));
}

test("a run does exactly what its preview said", LONG, async () => {
  const seen = new Set();
  await holds(
    fc.asyncProperty(fc.noShrink(fc.array(step, { minLength: 9, maxLength: 9 })), async (steps) => {
      const site = await newSite();
      await site.cli("group", "add", "north", "read", "n/#");
      await site.cli("import", brokerFolder({ ann: "one", bob: "one" }, "user ann\ntopic a"));
      await site.cli("group", "join", "north", "--file", list(["ann"]));
      site.saved = await site.backup();
      const trail = () => trailOf(site.api, {}, site.tenant);
      for (const make of steps) {
        const args = await make(site);
        if (!args) continue;
        const known = new Set((await trail()).map(({ id }) => id));
        const { stderr: _, ...preview } = await site.json(...args, "--dry-run");
        const run = await site.json(...args);
        const made = (await trail()).filter(({ id }) => !known.has(id));
        const what = args.join(" ");
        expect(netOf(made), what).toEqual(netOf(preview.plan.changes));
        const { plan, ...counts } = preview;
        expect(run, what).toMatchObject({ ...counts, dryRun: false });
        expect(run.plan.changes, what).toEqual(plan.changes);
        for (const { action } of plan.changes) seen.add(`${args[0]} ${action}`);
      }
    }),
    8,
  );
  expect([...seen]).toEqual(
    expect.arrayContaining([
      ...["create", "update", "rotate"].map((it) => `import credential.${it}`),
      ...["import group.create", "import group.remove", "credential credential.revoke"],
      ...["restore credential.update", "restore credential.resume", "group credential.update"],
    ]),
  );
});
