import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../infra/scripts/install.js";
import { tempFolder } from "../support/cleanup.ts";
import { run } from "../support/processes.ts";

const [AUTH, BRIDGE, KINDS] = ["shared/auth", "infra/bridge", "shared/kinds"];

/** A file, what it imports, and whether the linter lets it. */
const IMPORTS = [
  [`${AUTH}/checks/a.ts`, `${AUTH}/credentials/secrets.ts`, true],
  [`${AUTH}/checks/b.ts`, `${KINDS}/registry/policies.ts`, true],
  [`${AUTH}/checks/c.ts`, `${KINDS}/curve/policy.ts`, false],
  [`${AUTH}/checks/d.ts`, `${AUTH}/transfer/import.ts`, false],
  [`${AUTH}/checks/e.ts`, "shared/protocols/zap.ts", false],
  [`${AUTH}/credentials/a.ts`, `${AUTH}/checks/checker.ts`, false],
  [`${AUTH}/tenants/a.ts`, `${KINDS}/registry/policies.ts`, false],
  [`${AUTH}/commit/a.ts`, `${AUTH}/tenants/tenants.ts`, false],
  [`${AUTH}/secrets/a.ts`, `${AUTH}/commit/priority.ts`, false],
  [`${AUTH}/upkeep/a.ts`, `${AUTH}/feed/feed.ts`, false],
  [`${AUTH}/metrics/a.ts`, `${AUTH}/activity/gateways.ts`, true],
  [`${AUTH}/metrics/b.ts`, `${AUTH}/feed/presence.ts`, false],
  [`${AUTH}/unlisted/a.ts`, `${AUTH}/secrets/digests.ts`, false],
  [`${AUTH}/a.ts`, `${AUTH}/groups/groups.ts`, false],
  [`${KINDS}/toy/policy.ts`, `${AUTH}/groups/access.ts`, true],
  [`${KINDS}/toy/a.ts`, `${AUTH}/credentials/lifecycle.ts`, false],
  [`${KINDS}/toy/b.ts`, `${KINDS}/curve/policy.ts`, false],
  [`${KINDS}/toy/schemas.ts`, `${AUTH}/validity.ts`, false],
  [`${KINDS}/toy/description.ts`, "shared/api/fields.ts", false],
  ["shared/api/a.ts", `${KINDS}/registry/policies.ts`, false],
  [`${BRIDGE}/sessions/a.ts`, `${BRIDGE}/feed/follower.ts`, true],
  [`${BRIDGE}/sessions/b.ts`, `${BRIDGE}/listeners/listener.ts`, false],
  [`${BRIDGE}/sessions/c.ts`, `${KINDS}/registry/policies.ts`, false],
  [`${BRIDGE}/leases/a.ts`, `${BRIDGE}/sessions/sessions.ts`, false],
  [`${BRIDGE}/feed/a.ts`, `${BRIDGE}/leases/leases.ts`, false],
  [`${BRIDGE}/uplink/a.ts`, `${BRIDGE}/feed/follower.ts`, false],
  [`${BRIDGE}/uplink/b.ts`, "shared/store/store.ts", false],
  [`${BRIDGE}/listeners/zap/a.ts`, `${BRIDGE}/sessions/sessions.ts`, true],
  [`${BRIDGE}/listeners/zap/b.ts`, `${BRIDGE}/listeners/cap/listener.ts`, false],
  [`${BRIDGE}/listeners/zap/c.ts`, `${BRIDGE}/bridge.ts`, false],
  ["infra/aws/a.ts", "infra/local/sqlite.ts", false],
  ["infra/console/ui/a.ts", `${KINDS}/registry/schemas.ts`, false],
];

let report;

beforeAll(async () => {
  const cwd = tempFolder();
  for (const name of [".biome.json", ".biome-imports.json"])
    cpSync(join(ROOT, name), join(cwd, name));
  for (const [file, target] of IMPORTS) {
    const path = relative(dirname(file), target).replace(/^(?!\.)/, "./");
    mkdirSync(join(cwd, dirname(file)), { recursive: true });
    writeFileSync(join(cwd, file), `export * from "${path}";\n`);
  }
  const flags = ["--vcs-enabled=false", "--reporter=github", "--max-diagnostics=none"];
  report = (await run(join(ROOT, "node_modules", ".bin", "biome"), ["lint", ...flags], { cwd }))
    .stdout;
});

test.each(IMPORTS)("%s may import %s: %s", (file, _, isAllowed) => {
  expect(new RegExp(`noRestrictedImports,file=[^,]*${file},`).test(report)).toBe(!isAllowed);
});
