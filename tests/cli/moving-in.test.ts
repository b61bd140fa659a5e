// An operator's big changes, each previewed and then made, on the clouds' own stores.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { lambdaHost } from "../support/lambda.ts";
import { describeWith } from "../support/needs.ts";
import { tollgate } from "../support/tollgate.ts";
import { workerdHost } from "../support/workerd.ts";

const CONFIG = `tenants:
  mill:
    keepHashes: mosquitto
    defaultGroups: [meters]
    groups:
      meters:
        - write: "meters/~/#"
`;
/** More than one commit of DynamoDB holds. */
const NAMES = Array.from({ length: 40 }, (_, n) => `meter-${10 + n}`);

async function onLambda() {
  const { env } = await (await startDynamo()).newTable();
  return lambdaHost({ ...env, TOLLGATE_ADMIN_KEY: ADMIN_KEY });
}

describeWith(JAVA, "apply, import, rotate, undo and the way back", () => {
  test.each([
    ["Lambda", onLambda],
    ["the Worker", () => workerdHost(ADMIN_KEY)],
  ])("work together on %s", { timeout: 120_000 }, async (_, startHost) => {
    const { url } = await startHost();
    const [api, folder] = [httpClient(url, ADMIN_KEY), tempFolder()];
    const env = { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY, TOLLGATE_TENANT: "mill" };
    async function cli(...args) {
      const { code, stdout, stderr } = await tollgate(args, { env });
      expect(code, stderr).toBe(0);
      return stdout;
    }
    async function asPreviewed(...args) {
      const planOf = async (flag) => JSON.parse(await cli(...args, "--json", ...flag)).plan.changes;
      const previewed = await planOf(["--dry-run"]);
      expect(await planOf(args[0] === "import" ? [] : ["--yes"])).toEqual(previewed);
      return previewed.map(({ subject }) => subject).sort();
    }
    const outcome = (device) => api.outcome(login({ tenant: "mill", ...device }));

    const config = tempFile(CONFIG);
    expect(await asPreviewed("apply", config)).toEqual(["meters", "mill"]);
    await cli("apply", config, "--check");
    const passwords = tempFile(NAMES.map((it) => `${it}:${FOREIGN_HASHES[1]}\n`).join(""));
    expect(await asPreviewed("import", passwords)).toEqual(NAMES);

    const out = join(folder, "new.csv");
    await cli("credential", "rotate", "--group", "meters", "--grace", "0", "--out", out, "--yes");
    const [spared, ...wronged] = parse(readFileSync(out), { columns: true });
    const backup = tempFile(await cli("export"));
    expect(await asPreviewed("credential", "revoke", "--group", "meters")).toEqual(NAMES);

    const names = wronged.map(({ username }) => username).sort();
    const only = tempFile(names.join("\n"));
    expect(await asPreviewed("restore", backup, "--only", only, "--revive")).toEqual(names);
    const old = { ...wronged[0], password: "pä ss" };
    const outcomes = await Promise.all([wronged[0], spared, old].map(outcome));
    expect(outcomes).toEqual(["allow", "disabled", "rejected"]);

    await cli("export", "--format", "mosquitto", join(folder, "files"), "--tenant", "mill");
    const exported = readFileSync(join(folder, "files", "password_file"), "utf8");
    expect(exported.match(/^meter-\d+(?=:\$7\$)/gm).sort()).toEqual(names);
  });
});
