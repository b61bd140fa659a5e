import { expect, test } from "vitest";
import { DAY, testApp } from "../support/app.ts";
import { deviceKey } from "../support/device-keys.ts";
import { newRows } from "../support/imports.ts";

const GROUPS = {
  site: ["write site/#", "none site/locks/#", "read site/news", "write home/~/*"],
  guards: ["read site/locks/front", "write +publish alarms/+"],
};

async function withGroups() {
  const app = testApp();
  for (const [name, lines] of Object.entries(GROUPS)) {
    const rules = lines.map((line) => /^(?<level>\w+) (?<pattern>.+)/.exec(line).groups);
    await app.must("PUT", `/v1/tenants/default/groups/${name}`, { rules });
  }
  await app.add({ username: "pump", groups: Object.keys(GROUPS) });
  const trial = (body) => app.call("POST", "/v1/tenants/default/topic-trials", body);
  return { app, trial };
}

test.each([
  ["write", "site/a", true, "site", "write site/#"],
  ["write", "site", true, "site", "write site/#"],
  ["write", "site/news", false, "site", "read site/news"],
  ["write", "site/locks/back", false, "site", "none site/locks/#"],
  ["write", "site/locks/front", false, "guards", "read site/locks/front"],
  ["read", "site/locks/front", true, "guards", "read site/locks/front"],
  ["read", "site/#", false, "site", "none site/locks/#"],
  ["read", "site/a/+", true, "site", "write site/#"],
  ["read", "home/pump/#", true, "site", "write home/~/*"],
  ["write", "alarms/fire", true, "guards", "write +publish alarms/+"],
  ["read", "alarms/fire", false, undefined, undefined],
  ["write", "home/other/x", false, undefined, undefined],
])("%s on %s names its rule, and agrees with a check", async (level, topic, ...expected) => {
  const { app, trial } = await withGroups();
  const question = { level, topic, username: "pump" };
  const { allowed, granted, group, rule } = (await trial(question)).body;
  expect([granted, group, rule && `${rule.level} ${rule.pattern}`]).toEqual(expected);
  const outcome = await app.outcome({ type: "topic", tenant: "default", ...question });
  expect(outcome).toBe(allowed ? "allow" : "not_authorized");
});

test("given groups stand in for the user's own, and need no user", async () => {
  const { trial } = await withGroups();
  const write = async (topic, who) => (await trial({ level: "write", topic, ...who })).body;
  expect(await write("home/new/x", { username: "new", groups: ["absent", "site"] })).toEqual({
    allowed: true,
    granted: true,
    unknownGroups: ["absent"],
    group: "site",
    rule: { pattern: "home/~/*", level: "write" },
  });
  expect(await write("home//x", { groups: ["site"] })).toEqual({ allowed: false, granted: false });
  expect(await write("site/a", { username: "pump", groups: [] })).toEqual({
    allowed: false,
    granted: false,
  });
  expect(await write("a", { groups: ["root"] })).toMatchObject({ granted: true, group: "root" });
});

test.each([
  [{ level: "read", topic: "a" }, 400, "device, username or groups"],
  [{ level: "read", topic: "a", device: "pump", username: "pump" }, 400, "not both"],
  [{ level: "read", topic: "a", device: "pum" }, 404, "no device"],
  [{ level: "read", topic: "a", username: "nobody" }, 404, "user name"],
  [{ level: "write", topic: "a/#", groups: [] }, 400, "no + or #"],
  [{ level: "read", topic: "a/#/b", groups: [] }, 400, "whole last"],
])("%j is refused", async (question, code, why) => {
  const { status, body } = await (await withGroups()).trial(question);
  expect([status, body.detail]).toEqual([code, expect.stringContaining(why)]);
});

test.each([
  ["suspended", () => ({ status: "suspended" })],
  ["revoked", () => ({ status: "revoked" })],
  ["expired", (app) => ({ notAfter: app.at(-DAY) })],
  ["not_yet_valid", (app) => ({ notBefore: app.at(DAY) })],
])("a device that is %s is not allowed, whatever its rules grant", async (unusable, change) => {
  const { app, trial } = await withGroups();
  await app.patch(await app.add({ username: "valve", groups: ["site"] }), change(app));
  const question = { level: "write", topic: "site/a" };
  for (const who of [
    { username: "valve" },
    { device: "valve" },
    { device: "valve", groups: ["root"] },
  ])
    expect((await trial({ ...question, ...who })).body).toMatchObject({
      allowed: false,
      granted: true,
      unusable,
    });
  const check = { type: "topic", tenant: "default", username: "valve", ...question };
  expect(await app.outcome(check)).not.toBe("allow");
});

test.each([
  ["a certificate", { ...newRows(1, "certificate")[0], clientId: "it" }, true],
  [
    "a certificate with only a cn",
    { ...newRows(1, "certificate")[0], attributes: { cn: "it" } },
    false,
  ],
  ["a named CURVE key", { ...newRows(1, "curve")[0], username: "it" }, true],
  [
    "a signing key",
    { type: "key", username: "it", publicKeys: [deviceKey().pem], audience: "a" },
    true,
  ],
])("%s is found by its name and its id", async (_, fields, hasHome) => {
  const { app, trial } = await withGroups();
  await app.add({ username: "it2" });
  const { id } = await app.add({ ...fields, groups: ["site", "stie"] });
  for (const device of ["it", id]) {
    const write = async (topic) => (await trial({ level: "write", topic, device })).body;
    expect(await write("site/a")).toMatchObject({ allowed: true, unknownGroups: ["stie"] });
    expect((await write("home/it/x")).allowed).toBe(hasHome);
  }
});

test("a name that two devices share is not guessed at", async () => {
  const { app, trial } = await withGroups();
  for (const row of newRows(2, "certificate", { clientId: "twin" })) await app.add(row);
  expect((await trial({ level: "read", topic: "a", device: "twin" })).status).toBe(409);
});

test("a group that was removed and made anew gives its old member nothing", async () => {
  const { app, trial } = await withGroups();
  const path = "/v1/tenants/default/groups/site";
  await app.must("DELETE", path);
  await app.must("PATCH", path, { pattern: "#", level: "write" });
  const { body } = await trial({ level: "write", topic: "site/a", device: "pump" });
  expect(body).toEqual({ allowed: false, granted: false });
});
