import { appendFileSync, readFileSync } from "node:fs";
import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TARGETS_PER_REQUEST } from "../../shared/api/mass-changes.ts";
import { chunks } from "../../shared/chunks.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { recordingApp } from "../support/activity.ts";
import { ADMIN_KEY, DAY, HOUR } from "../support/app.ts";
import { bundled } from "../support/bundled.ts";
import { tempFile } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { start } from "../support/processes.ts";
import { holds } from "../support/property.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { servedApp } from "../support/served-app.ts";
import { MAIN, nodeHost, tollgate } from "../support/tollgate.ts";
import { trailOf } from "../support/trail.ts";

const saved = (path) => parse(readFileSync(path), { columns: true });

async function fleet(api, count) {
  const credentials = Array.from({ length: count }, (_, n) => ({
    type: "password",
    username: `d${n}`,
    password: generateSecret("password"),
    groups: ["site"],
  }));
  for (const some of chunks(credentials, 200))
    await api.must("POST", "/v1/tenants/default/import", { credentials: some });
  return credentials;
}

async function allowed(api, devices) {
  let count = 0;
  for (const some of chunks(devices, 200)) {
    const { results } = await api.must("POST", "/v1/batch", {
      checks: some.map((it) => login(it)),
    });
    count += results.filter(({ result }) => result === "allow").length;
  }
  return count;
}

/** Runs the command in a process of its own, and calls `atRotation` with each request that rotates. */
async function running({ proxy, env }, line, atRotation) {
  const child = start(process.execPath, [await bundled(MAIN), ...line.split(" ")], { env });
  proxy.fault = (response, call) =>
    call.url.endsWith("/rotations") ? atRotation(child, call, response) : call.pass();
  const code = await child.exited;
  proxy.fault = undefined;
  return { code, stdout: child.stdout, stderr: child.stderr };
}

const COUNT = TARGETS_PER_REQUEST + 20;

test.each([
  ["before its request arrives", "1d", false],
  ["after its request took effect", "1d", true],
  ["after its request took effect, with no grace", "0", true],
])("a run that is killed %s is finished by --resume", async (_, grace, arrives) => {
  const deployment = await servedApp(recordingApp());
  const { app, cli, out } = deployment;
  const devices = await fleet(app, COUNT);
  const line = `credential rotate --group site --grace ${grace} --yes --out ${out}`;
  // The run is dead before the request goes on, so whatever it had not saved by then is lost.
  const requests = [];
  await running(deployment, line, (child, call) => {
    requests.push(call);
    child.signal("SIGKILL");
  });
  if (arrives) await requests[0].forward();
  const first = saved(out).slice(0, TARGETS_PER_REQUEST);
  const inUse = arrives ? TARGETS_PER_REQUEST : 0;
  expect(await allowed(app, first)).toBe(inUse);
  appendFileSync(out, "d275,tgp_cut");

  expect((await cli(line)).stderr).toContain("add --resume");
  const resumed = await cli(`${line} --resume`);
  expect(resumed).toMatchObject({ code: 0 });
  expect(resumed.stdout).toMatch(`${COUNT - inUse} rotated, ${inUse} rotated before`);
  // The killed run's request may come later still.
  await requests[0].forward();
  expect([saved(out).length, saved(out).slice(0, first.length)]).toEqual([COUNT, first]);
  expect(await allowed(app, saved(out))).toBe(COUNT);
  expect(await allowed(app, devices)).toBe(grace === "0" ? 0 : COUNT);
  expect((await trailOf(app)).filter(({ action }) => action === "credential.rotate")).toHaveLength(
    COUNT,
  );
  expect(resumed.stdout + resumed.stderr).not.toContain("tgp_");
});

test("Ctrl-C stops a run between requests, so the file holds just what is in use", async () => {
  const deployment = await servedApp(recordingApp());
  const { app, out } = deployment;
  await fleet(app, 3 * TARGETS_PER_REQUEST);
  const line = `credential rotate --group site --grace 0 --yes --out ${out}`;
  let requests = 0;
  const { code, stdout, stderr } = await running(deployment, line, (child, { pass }) => {
    if (requests++ === 0) child.signal("SIGINT");
    return pass();
  });
  const rows = saved(out);
  expect([code, await allowed(app, rows)]).toEqual([3, rows.length]);
  expect(stdout).toMatch(new RegExp(`^${rows.length} rotated, .* 0 failed`));
  expect(stderr).toMatch(/Stopped with \d+ not known.*--resume/);
});

test("a lost answer is asked for again, and a device that changed since the plan is left", async () => {
  const { app, proxy, cli, out } = await servedApp(recordingApp());
  const devices = await fleet(app, 20);
  const [edited] = (await app.must("GET", "/v1/tenants/default/credentials?username=d3")).items;
  proxy.fault = async (response, { url, pass, forward }) => {
    if (!url.endsWith("/rotations")) return pass();
    proxy.fault = undefined;
    devices[3] = await app.patch(edited, { generatePassword: true });
    await forward();
    response.destroy();
  };
  const list = tempFile(devices.map(({ username }) => username).join("\n"));
  const { code, stdout, stderr } = await cli(
    `credential rotate --file ${list} --grace 1d --yes --out ${out}`,
  );
  expect([code, stdout]).toEqual([2, expect.stringMatching(/^19 rotated, .* 1 failed/)]);
  expect(stderr).toMatch(/line 4: refused: Somebody has changed it.*is not in use/);
  expect([await allowed(app, devices), await allowed(app, saved(out))]).toEqual([20, 19]);
  expect(proxy.calls.filter(({ url }) => url.includes("/credentials/"))).toEqual([]);
});

test("an operator sees who has not moved, extends their grace, and ends it", async () => {
  const { app, cli, out } = await servedApp(recordingApp());
  const devices = await fleet(app, 3);
  await app.add({ username: "elsewhere" });
  const preview = await cli("credential rotate --group site --grace 1h --dry-run");
  expect(preview.stdout).toMatch(/rotate 3 devices: d0, d1, d2\n.*password/s);
  await cli(`credential rotate --group site --grace 1h --yes --out ${out}`);
  await app.verify(login(saved(out)[0]));
  const behind = await cli("credential list --old-password --group site");
  expect(behind.stdout.match(/ d\d /g)).toEqual([" d1 ", " d2 "]);
  expect(behind.stdout).toContain(app.at(HOUR));
  await app.fold();

  expect((await cli(`credential grace d1 --until ${app.at(DAY)}`)).stdout).toMatch(/^1 changed/);
  for (const [flags, message] of [
    ["d1", /give --until or --end/],
    [`d1 --until ${app.at(-1000)}`, /has passed/],
    [`d1 --until ${app.at(400 * DAY)}`, /at most 366d/],
    [`elsewhere --until ${app.at(DAY)}`, /stays ended/],
    ["--group site --end", /no terminal to ask at/],
  ])
    expect(await cli(`credential grace ${flags}`)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
  app.clock.time += 2 * HOUR;
  expect(await allowed(app, devices)).toBe(1);
  const ended = await cli("credential grace --group site --end --yes");
  expect(ended.stdout).toBe("1 ended, 0 unchanged, 2 with no grace running, 0 failed\n");
  expect(ended.stderr).toContain("1 of these may still need the old password");
  expect([await allowed(app, devices), await allowed(app, saved(out))]).toEqual([0, 3]);
});

test("a second rotation spares a device that has only just moved, and an old file undoes none", async () => {
  const { app, cli, out } = await servedApp(recordingApp());
  await fleet(app, 2);
  const rotate = "credential rotate --grace 1d --keep-old";
  await cli(`${rotate} --group site --yes --out ${out}`);
  const [moved] = saved(out);
  await app.verify(login(moved));
  for (const [at, whom] of ["--group site", `--file ${tempFile("d0\nd1\n")}`].entries()) {
    const { stdout, stderr } = await cli(`${rotate} ${whom} --yes --out ${out}${at}`);
    expect(stdout + stderr).toMatch(/^1 rotated, .* 1 failed.*refused: it has moved/s);
  }
  expect(await allowed(app, [moved])).toBe(1);
  const stale = await cli(`${rotate} --group site --out ${out} --resume --dry-run`);
  expect(stale.stdout).toMatch(/0 would be rotated, 1 rotated before, .* 1 failed/);
  expect(stale.stderr).toMatch(/d1: refused: It had this password/);
  expect((await cli(`${rotate} d0`)).stderr).toContain("has used its newer password");
});

test("a rotation or a change of graces does exactly what its preview said", async () => {
  const { app, cli, out } = await servedApp(recordingApp());
  const member = fc.record({
    past: fc.constantFrom("none", "in grace", "moved", "grace over", "curve"),
    status: fc.constantFrom("active", "active", "suspended", "revoked"),
    isChosen: fc.constantFrom(true, true, true, false),
  });
  const verbs = [
    "rotate --grace 0",
    "rotate --grace 2d",
    "rotate --grace 2d --keep-old",
    "grace --end",
    "grace --until",
  ];
  const scenario = [
    fc.array(member, { minLength: 2, maxLength: 8 }),
    fc.constantFrom(...verbs),
    fc.boolean(),
  ];
  let round = 0;

  async function add({ past, status, isChosen }, username, tenant) {
    const fields = { username, groups: isChosen ? ["site"] : [] };
    if (past === "curve")
      return void (await app.add(
        { ...fields, type: "curve", publicKey: `${"0".repeat(39)}${username[1]}` },
        tenant,
      ));
    const passwords = [await app.add(fields, tenant)];
    const graceSeconds = past === "grace over" ? 1 : 3600;
    if (past !== "none")
      passwords.push(await app.patch(passwords[0], { generatePassword: true, graceSeconds }));
    if (past === "moved") await app.verify(login(passwords[1]));
    await app.patch(passwords[0], { status });
    return passwords;
  }

  const property = fc.asyncProperty(...scenario, async (members, verb, byFile) => {
    const tenant = `t${round++}`;
    await app.tenant(tenant);
    members[0].isChosen = true;
    const known = [];
    for (const [n, it] of members.entries())
      known.push(...((await add(it, `d${n}`, tenant)) ?? []));
    app.clock.time += 2000;
    await app.fold();
    const names = members.flatMap(({ isChosen }, n) => (isChosen ? `d${n}` : []));
    const whom = byFile ? `--file ${tempFile(names.join("\n"))}` : "--group site";
    const more = verb.endsWith("--until")
      ? ` ${app.at(DAY)}`
      : verb.startsWith("rotate")
        ? ` --out ${out}${tenant}`
        : "";
    const run = async (flag) =>
      JSON.parse(
        (await cli(`credential ${verb}${more} ${whom} --tenant ${tenant} --json ${flag}`)).stdout,
      );
    const outcomes = (list) => Promise.all(list.map((it) => app.outcome(login(it))));
    const [trail, answers] = [await trailOf(app, {}, tenant), await outcomes(known)];

    const preview = await run("--dry-run");
    expect(await trailOf(app, {}, tenant)).toEqual(trail);
    expect(await run("--yes")).toEqual({ ...preview, dryRun: false });
    const told = (items) =>
      items
        .map(({ action, subject, changes }) => ({ action, subject, changes }))
        .sort((a, b) => a.subject.localeCompare(b.subject));
    const { changes } = preview.plan;
    expect(told((await trailOf(app, {}, tenant)).slice(0, -trail.length))).toEqual(told(changes));

    const isNamed = ({ username }) => changes.some(({ subject }) => subject === username);
    const others = known.filter((it) => !isNamed(it));
    expect(await outcomes(others)).toEqual(answers.filter((_, at) => !isNamed(known[at])));
    if (!verb.startsWith("rotate") || changes.length === 0) return;
    const rows = saved(out + tenant).map((it) => ({ ...it, tenant }));
    expect(rows.map(({ username }) => username)).toEqual(changes.map(({ subject }) => subject));
    expect(await outcomes(rows)).not.toContain("rejected");
  });
  await holds(property, 15);
});

describeWithReleased([], "with the functions of 0.3.0", () => {
  test("a rotation goes one by one, and can be resumed", async () => {
    const { url } = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    const [api, out] = [httpClient(url, ADMIN_KEY), `${tempFile("")}.csv`];
    const env = { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY };
    const cli = (line) => tollgate(`credential ${line}`.split(" "), { env });
    const devices = await fleet(api, 12);
    const rotate = `rotate --grace 1d --yes --out ${out}`;
    expect((await cli(`${rotate} --file ${tempFile("d1\nd2\n")}`)).stdout).toMatch(/^2 rotated/);
    expect((await cli(`${rotate} --group site --resume`)).stdout).toMatch(
      /^10 rotated, 2 rotated before/,
    );
    expect([await allowed(api, devices), await allowed(api, saved(out))]).toEqual([12, 12]);
    expect((await cli("grace d1 --end")).stderr).toContain("upgrade them");
    expect(await cli("list --old-password")).toMatchObject({ code: 2, stdout: "" });
  });
});
