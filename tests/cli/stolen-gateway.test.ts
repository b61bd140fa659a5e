import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { parse } from "csv-parse/sync";
import { expect, test } from "vitest";
import { slots } from "../../shared/store/records.ts";
import { HOUR, testApp } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { damage } from "../support/damage.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { gateway } from "../support/gateway.ts";
import { setLimits } from "../support/limits.ts";
import { servedApp } from "../support/served-app.ts";

function deployment() {
  // Pages of two, so that a few members take several.
  return servedApp(testApp(), (request) =>
    request.url.includes("past-members")
      ? new Request(request.url.replace("limit=1000", "limit=2"), { headers: request.headers })
      : request,
  );
}

const rowsOf = (csv) => parse(csv, { columns: true });
const namesIn = ({ stdout }) => rowsOf(stdout).map(({ username }) => username);
const saved = (path) => rowsOf(readFileSync(path));

test("after its removal, a gateway's members past and present are listed and rotated", async () => {
  const { app, cli, out } = await deployment();
  await app.tenant("default", { leaseSeconds: 3600 });
  await cli("group add gone read x");
  const it = {};
  const add = async (username, ...groups) => {
    it[username] = await app.add({ username, groups });
  };
  const FORMULA = '=cmd|"a",b';
  for (const name of ["early", "left", "suspended", "revoked", "removed", FORMULA])
    await add(name, "devices");
  await add("both", "devices", "gone");
  await add("orphan", "gone");
  await add("outsider", "user");
  const publicKey = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7";
  await app.add({ type: "curve", publicKey, groups: ["devices"] });
  await app.add(deviceKey().credential("meter", { groups: ["devices"] }));
  const ca = await factory();
  await trustAuthority(app, ca, { groups: ["devices"] });
  await app.verify((await ca.issue("boiler")).check);
  const addGateway = async (line) => {
    const { stdout } = await cli(`gateway add ${line}`);
    await gateway(app, { key: parseEnv(stdout).TOLLGATE_KEY });
  };
  await addGateway("south --preload devices");
  await app.patch(it.early, { groups: [] });
  app.clock.time += HOUR;

  await addGateway("north --preload devices --preload gone");
  await app.patch(it.left, { groups: [] });
  await app.patch(it.suspended, { status: "suspended" });
  await app.patch(it.revoked, { status: "revoked" });
  await app.remove(it.removed);
  await cli("group remove gone");
  await add("newcomer", "gone");
  app.clock.time += HOUR;
  const [, { id }] = (await app.must("GET", "/v1/keys")).items;
  await app.must("POST", `/v1/keys/${id}/rotate`, { graceSeconds: 0 });
  expect((await cli("gateway list")).stdout).toMatch(/north +default +devices, gone \(removed\)/);
  expect((await cli("gateway exposed north")).stderr).toContain("still has a key");
  await cli("gateway remove north");
  app.clock.time += HOUR;
  await add("later", "devices");

  setLimits({ pageMax: 1 });
  const exposed = await cli("gateway exposed north");
  setLimits({ pageMax: 1000 });
  const expected = ["left", "suspended", `'${FORMULA}`, "both", "orphan"];
  expect(namesIn(exposed)).toEqual(expected);
  expect(exposed.stderr).toMatch(
    /rotate: 5\.\n.*no rotation: 3\.\n.*either: 1\.\n.*any other device/,
  );
  expect(exposed.stderr).toContain('"tollgate credential rotate --tenant default --file');
  expect(exposed.stderr).not.toContain("Warning");
  expect(await cli("gateway exposed nroth")).toMatchObject({ code: 2, stdout: "" });

  // A new store has no index, and knows nothing of those who left.
  const restored = await deployment();
  await restored.app.restore(await app.exported());
  const there = await restored.cli("gateway exposed north");
  expect(namesIn(there)).toEqual(["suspended", `'${FORMULA}`, "both"]);
  expect(there.stderr).toContain('lacks group "gone"');

  const list = join(tempFolder(), "exposed.csv");
  writeFileSync(list, exposed.stdout);
  const rotation = await cli(`credential rotate --file ${list} --out ${out} --grace 0 --yes`);
  expect(rotation).toMatchObject({ code: 0, stdout: expect.stringMatching(/^5 rotated/) });
  expect(statSync(out).mode & 0o777).toBe(0o600);
  expect(saved(out).map(({ username }) => username)).toEqual(expected);
  await app.patch(it.suspended, { status: "active" });
  for (const { username: cell, password } of saved(out)) {
    const username = cell.replace(/^'/, "");
    expect(await app.outcome(login({ username, password }))).toBe("allow");
    expect(await app.outcome(login(it[username]))).toBe("rejected");
  }
  expect(await app.outcome(login(it.outsider))).toBe("allow");

  await damage(app.store, slots.user("default", "left"));
  expect(await cli("gateway exposed north")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("lacks password/default/left"),
  });
  expect((await cli("damage reindex")).stdout).toBe("index  whole\n");
});

test("a rotation of many changes nothing unasked, and writes over no file", async () => {
  const { app, cli, out } = await deployment();
  const pump = await app.add({ username: "pump" });
  const rotate = (flags) => cli(`credential rotate --grace 0 ${flags}`, "pump\npump\nnobody\n");
  const taken = join(tempFolder(), "old.csv");
  writeFileSync(taken, "username,password\n");
  for (const [flags, message] of [
    ["--file - --yes", /give --out/],
    [`--file - --out ${out}`, /no terminal to ask at/],
    [`--file - --yes --out ${taken}`, /exists/],
    [`--file - --yes --out ${out}/missing/x`, /cannot make .* \(ENOENT\); give --out/],
    [`--file - --dry-run --out ${taken}/x`, /cannot make .* \(ENOTDIR\)/],
    [`--file - --yes --out ${out} --grace 400d`, /at most 366d/],
    ["--file - --yes --out -", /must be a file/],
    [`--file - --yes --out ${out} --password-stdin`, /for one credential/],
    ["pump --dry-run", /go with --file/],
    [`--file - --out ${out} --dry-run`, /line 3: not found/],
  ]) {
    expect(await rotate(flags)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  }
  expect([existsSync(out), await app.outcome(login(pump))]).toEqual([false, "allow"]);
  expect((await rotate(`--file - --yes --out ${out}`)).stdout).toMatch(/^1 rotated, .* 1 failed/);
  expect(saved(out)).toHaveLength(1);
});

test("a name in the list cannot steer the terminal, and is still rotated", async () => {
  const { app, cli, out } = await deployment();
  await app.add({ username: "a\u202eb", groups: ["site"] });
  await cli("gateway add north --preload site");
  const exposed = await cli("gateway exposed north");
  expect(namesIn(exposed)).toEqual(["a\\u202eb"]);
  await cli(`credential rotate --file - --grace 0 --yes --out ${out}`, exposed.stdout);
  expect(await app.outcome(login(saved(out)[0]))).toBe("allow");
});
