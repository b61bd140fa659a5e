import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { tempFolder } from "../support/cleanup.ts";
import { run } from "../support/processes.ts";

/** The sources, with CURVE's folder copied to a kind "badge" that is known by a `badgeId`. */
function sourcesWithBadge() {
  const root = tempFolder();
  for (const name of ["functions", "shared", "infra", "package.json", "tsconfig.json"])
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"));
  const kinds = join(root, "shared", "kinds");
  const edit = (path, change) =>
    writeFileSync(join(kinds, path), change(readFileSync(join(kinds, path), "utf8")));
  const renamed = (text) =>
    text.replace(/curve(?!AllowAny)/g, "badge").replaceAll("Curve", "Badge");

  cpSync(join(kinds, "curve"), join(kinds, "badge"), { recursive: true });
  for (const name of readdirSync(join(kinds, "badge"))) {
    edit(`badge/${name}`, (text) =>
      renamed(text)
        .replaceAll("publicKey", "badgeId")
        .replace("{ name, badgeId }", "{ name, name as badgeId }")
        .replace('eventType: "badge"', 'eventType: "certificate"'),
    );
  }
  for (const name of readdirSync(join(kinds, "registry"))) {
    edit(`registry/${name}`, (text) =>
      text
        .replace(/^(import .*curve.*|.*curve: .*)\n/gm, (line) => line + renamed(line))
        .replace(/(KINDS = \{.*) \}/, "$1, badge }"),
    );
  }
  const tsc = join(ROOT, "node_modules", ".bin", "tsc");
  const options = { cwd: root, env: { GOGC: "400" } };
  return { root, edit, compile: () => run(tsc, ["--noEmit", "--singleThreaded"], options) };
}

test("a kind that is only a folder and its registry entries compiles, and works everywhere", async () => {
  const { root, compile } = sourcesWithBadge();
  expect(await compile()).toMatchObject({ code: 0, stdout: "" });

  const script = join(ROOT, "tests", "kinds", "use-badge.ts");
  const { stdout, stderr } = await run(process.execPath, [script, pathToFileURL(root).href]);
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toEqual({
    row: { type: "badge", badgeId: "b-2" },
    found: ["b-1", "b-2"],
    allowed: "allow",
    leaseSeconds: 60,
    barredAddress: "rejected",
    logged: "b-1",
    revoked: "disabled",
    eventType: "certificate",
    endsLease: true,
    restored: ["disabled", "allow"],
  });
});

test("the sessions of a new kind with a secret go on, until it is revoked", async () => {
  const { root, edit, compile } = sourcesWithBadge();
  edit("badge/description.ts", (text) => text.replace("Secret: false", "Secret: true"));
  expect((await compile()).stdout).toContain("Type 'true' is not assignable to type 'false'");

  edit("badge/description.ts", (text) => text.replace("username?:", "username:"));
  edit("badge/schemas.ts", (text) =>
    text
      .replace("username: name.optional()", "username: name")
      .replace("...checkFields", "password: z.string(), ...checkFields"),
  );
  expect(await compile()).toMatchObject({ code: 0, stdout: "" });
  const script = join(ROOT, "tests", "kinds", "badge-session.ts");
  const { stdout, stderr } = await run(process.execPath, [script, pathToFileURL(root).href]);
  expect([stderr, stdout]).toEqual(["", "allow rejected disabled\n"]);
});

test("a kind that leaves something out does not compile", async () => {
  const { edit, compile } = sourcesWithBadge();
  const without = (pattern) => (text) => text.replace(pattern, "");
  edit("badge/description.ts", without(/^ {2}leased: .*\n/m));
  edit("badge/schemas.ts", without(/^ {2}shown: .*\n/m));
  edit("badge/policy.ts", without(/^ {2}restoreLine: .*\n/m));
  edit("registry/policies.ts", without(/^ {2}badge: .*\n/m));
  const { stdout } = await compile();
  for (const missing of ["leased", "shown", "restoreLine", "badge"])
    expect(stdout).toContain(`Property '${missing}' is missing`);
});
