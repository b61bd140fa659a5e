import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { serve } from "@hono/node-server";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { defer, tempFile, tempFolder } from "../support/cleanup.ts";
import { newRows, SECRET } from "../support/imports.ts";
import { tollgate } from "../support/tollgate.ts";
import { trailOf } from "../support/trail.ts";

const PATTERNS = "pattern write tele/%u/#\npattern read news/#\npattern deny news/staff\n";
const LIMITED = "user guest\ntopic deny news/#\n";
const IMPORTED = expect.stringMatching(/^acl-/);
let app, url;
let made = 0;

beforeAll(async () => {
  app = testApp();
  const server = serve({ fetch: app.app.fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  url = `http://127.0.0.1:${server.address().port}`;
});

/** A new tenant with the user "first", and with a default group of the operator's own. */
async function site() {
  const tenant = `site-${++made}`;
  await app.tenant(tenant, { defaultGroups: ["own"], deny: ["10.0.0.1"] });
  await app.add({ username: "first" }, tenant);
  const env = { TOLLGATE_KEY: ADMIN_KEY, TOLLGATE_URL: url, TOLLGATE_TENANT: tenant };
  async function run(...args) {
    const { stdout, stderr } = await tollgate([...args, "--json"], { env });
    return { ...JSON.parse(stdout), stderr };
  }
  const settings = () => app.must("GET", `/v1/tenants/${tenant}`);
  return {
    tenant,
    run,
    settings,
    bring: (text, ...flags) => run("import", tempFile(text), ...flags),
    defaults: async () => (await settings()).defaultGroups,
    may: async (username, level, topic) =>
      (await app.outcome({ type: "topic", tenant, username, level, topic })) === "allow",
  };
}

test("a device that is added later gets the patterns, as the preview said", async () => {
  const { bring, run, may, defaults, settings } = await site();
  const ofTenant = ({ plan }) => plan.changes.filter(({ action }) => action === "tenant.update");
  const preview = ofTenant(await bring(PATTERNS, "--dry-run"));
  expect(preview).toMatchObject([{ changes: { defaultGroups: { added: [IMPORTED] } } }]);
  expect(await defaults()).toEqual(["own"]);
  expect(ofTenant(await bring(PATTERNS))).toEqual(preview);
  expect(await settings()).toMatchObject({ defaultGroups: [IMPORTED, "own"], deny: ["10.0.0.1"] });

  await run("credential", "add", "late");
  expect((await bring(`username,password\nlater,${SECRET}\n`)).stderr).not.toContain("no rights");
  for (const name of ["late", "later"]) {
    expect(await may(name, "write", `tele/${name}/1`)).toBe(true);
    expect(await may(name, "read", "news/all")).toBe(true);
    expect(await may(name, "write", "tele/first/1")).toBe(false);
    expect(await may(name, "read", "news/staff")).toBe(false);
  }
  expect(await app.cost(() => bring(PATTERNS))).toMatchObject({ commit: 0 });
  expect((await run("credential", "add", "a+b")).stderr).toContain("does not get the rights");
  expect(await may("a+b", "read", "news/all")).toBe(false);
});

test("other patterns replace the default only under --overwrite, and its group goes", async () => {
  const { tenant, bring, defaults } = await site();
  const named = "user first\ntopic a\n";
  await bring(named + PATTERNS);
  const [old] = await defaults();
  expect(await bring(`${named}pattern b\n`)).toMatchObject({ refused: 2 });
  await bring(`${named}pattern b\n`, "--overwrite", "--no-default-groups");
  expect(await defaults()).toEqual([old, "own"]);
  await bring(`${named}pattern b\n`, "--overwrite");
  expect(await defaults()).toEqual([IMPORTED, "own"]);
  expect((await app.call("GET", `/v1/tenants/${tenant}/groups/${old}`)).status).toBe(404);
  await bring(named, "--overwrite");
  expect(await defaults()).toEqual(["own"]);
});

test("a user that has no device yet, and denials of its own, keeps the patterns from being one", async () => {
  const { bring, defaults } = await site();
  await bring(`${PATTERNS}user gone\ntopic deny elsewhere\n`);
  expect(await defaults()).toEqual([IMPORTED, "own"]);
  expect((await bring(PATTERNS + LIMITED)).stderr).toContain("guest, which has no device yet");
  expect(await defaults()).toEqual(["own"]);
});

test("so does one that is only a certificate, or that was revoked before it had denials", async () => {
  const { tenant, bring, defaults } = await site();
  await app.add(newRows(1, "certificate", { clientId: "gw" })[0], tenant);
  const guest = await app.add({ username: "guest" }, tenant);
  const { stderr } = await bring(`${PATTERNS}user gw\ntopic deny news/#\n`);
  expect([stderr, await defaults()]).toEqual([expect.stringContaining("named gw"), ["own"]]);
  await bring(PATTERNS, "--overwrite");
  expect(await defaults()).toEqual([IMPORTED, "own"]);
  await app.patch(guest, { status: "revoked" });
  await bring(PATTERNS + LIMITED, "--overwrite");
  expect(await defaults()).toEqual(["own"]);
});

test("a new user's own lines take the default's place, and an old user's need --overwrite", async () => {
  const { tenant, bring, may } = await site();
  app.clock.time++;
  await bring(PATTERNS);
  await app.add({ username: "guest" }, tenant);
  const { refusals } = await bring(`${PATTERNS + LIMITED}user first\ntopic #\n`);
  expect(refusals).toMatchObject([{ where: expect.stringContaining("line 6") }]);
  expect(await may("guest", "read", "news/all")).toBe(false);
  expect(await may("guest", "write", "tele/guest")).toBe(true);
});

test("a user that comes with its own lines never holds the patterns without them", async () => {
  const { tenant, bring, run } = await site();
  await bring(PATTERNS);
  const folder = tempFolder();
  writeFileSync(join(folder, "users.csv"), `username,password\nguest,${SECRET}\n`);
  writeFileSync(join(folder, "acl"), PATTERNS + LIMITED);
  expect(await run("import", folder)).toMatchObject({ refused: 0 });
  expect(await trailOf(app, { subject: "guest" }, tenant)).toMatchObject([
    { changes: { groups: { added: [IMPORTED] } } },
    { changes: { groups: { to: ["own"] } } },
  ]);
});

test("an import can leave the defaults out, and warns of a misspelt group in its table", async () => {
  const { tenant, bring } = await site();
  const table = `username,password,groups\nann,${SECRET},usr\n`;
  const { stderr } = await bring(table, "--no-default-groups");
  expect(stderr).toContain('no group "usr" has rules, so it gives no rights. Did you mean "user"?');
  const { items } = await app.must("GET", `/v1/tenants/${tenant}/credentials?username=ann`);
  expect(items).toMatchObject([{ groups: ["usr"] }]);
});
