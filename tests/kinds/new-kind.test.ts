import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { tempFolder } from "../support/cleanup.ts";
import { run } from "../support/processes.ts";

/** Copies CURVE's folder to a new kind, such as a "badge" that is known by a `badgeId`. */
function addKind({ kinds, edit }, kind) {
  const title = kind[0].toUpperCase() + kind.slice(1);
  const renamed = (text) => text.replace(/curve(?!AllowAny)/g, kind).replaceAll("Curve", title);

  cpSync(join(kinds, "curve"), join(kinds, kind), { recursive: true });
  for (const name of readdirSync(join(kinds, kind))) {
    edit(`${kind}/${name}`, (text) =>
      renamed(text)
        .replaceAll("publicKey", `${kind}Id`)
        .replace(`{ name, ${kind}Id }`, `{ name, name as ${kind}Id }`)
        .replace(`eventType: "${kind}"`, 'eventType: "certificate"'),
    );
  }
  for (const name of readdirSync(join(kinds, "registry"))) {
    edit(`registry/${name}`, (text) =>
      text
        .replace(/^(import .*curve.*|.*curve: .*)\n/gm, (line) => line + renamed(line))
        .replace(/(KINDS = \{.*) \}/, `$1, ${kind} }`),
    );
  }
}

/** A copy of the sources with these new kinds. `compile` checks them all, or the files it is given. */
function sourcesWith(...newKinds) {
  const root = tempFolder();
  for (const name of ["functions", "shared", "infra", "package.json", "tsconfig.json"])
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"));
  const kinds = join(root, "shared", "kinds");
  const edit = (path, change) =>
    writeFileSync(join(kinds, path), change(readFileSync(join(kinds, path), "utf8")));
  for (const kind of newKinds) addKind({ kinds, edit }, kind);

  function compile(...paths) {
    const only = paths.length > 0 && { include: paths.map((path) => join(kinds, path)) };
    writeFileSync(join(root, "part.json"), JSON.stringify({ extends: "./tsconfig.json", ...only }));
    const tsc = join(ROOT, "node_modules", ".bin", "tsc");
    const args = ["--project", "part.json", "--noEmit", "--singleThreaded"];
    return run(tsc, args, { cwd: root, env: { GOGC: "400" } });
  }
  return { root, edit, compile };
}

const withSecret = (text) => text.replace("Secret: false", "Secret: true");

/** Has a badge, and a fob, which has a secret too. */
let sound;
beforeAll(() => {
  sound = sourcesWith("badge", "fob");
  sound.edit("fob/description.ts", (text) => withSecret(text).replace("username?:", "username:"));
  sound.edit("fob/schemas.ts", (text) =>
    text
      .replace("username: name.optional()", "username: name")
      .replace("...checkFields", "password: z.string(), ...checkFields"),
  );
});

test("kinds that are only a folder and their registry entries compile", async () => {
  expect(await sound.compile()).toMatchObject({ code: 0, stdout: "" });
});

test("a new kind works everywhere", async () => {
  const { root } = sound;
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
  const { root } = sound;
  const script = join(ROOT, "tests", "kinds", "fob-session.ts");
  const { stdout, stderr } = await run(process.execPath, [script, pathToFileURL(root).href]);
  expect([stderr, stdout]).toEqual(["", "allow rejected disabled\n"]);
});

test("a kind with a secret and no user name does not compile", async () => {
  const { edit, compile } = sourcesWith("badge");
  edit("badge/description.ts", withSecret);
  const { stdout } = await compile("badge/description.ts");
  expect(stdout).toContain("Type 'true' is not assignable to type 'false'");
});

test("a kind that leaves something out does not compile", async () => {
  const { edit, compile } = sourcesWith("badge");
  const without = (pattern) => (text) => text.replace(pattern, "");
  edit("badge/description.ts", without(/^ {2}leased: .*\n/m));
  edit("badge/schemas.ts", without(/^ {2}shown: .*\n/m));
  edit("badge/policy.ts", without(/^ {2}restoreLine: .*\n/m));
  edit("registry/policies.ts", without(/^ {2}badge: .*\n/m));
  const { stdout } = await compile("badge", "registry");
  for (const missing of ["leased", "shown", "restoreLine", "badge"])
    expect(stdout).toContain(`Property '${missing}' is missing`);
});
