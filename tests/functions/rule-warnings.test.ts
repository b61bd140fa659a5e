import { expect, test } from "vitest";
import { warningOf } from "../../shared/api/rule-warnings.ts";
import { BUILT_IN } from "../../shared/auth/rules/built-in.ts";
import { testApp } from "../support/app.ts";

test.each([
  ["site/locks/# ", "ends with a space, which keeps + or # from being a wildcard"],
  ["site/locks ", "ends with a space"],
  [" site/locks/#", "starts with a space"],
  ["+publish  site/#", "starts with a space"],
  ["site/ locks/#", "a space beside a /"],
  ["site/locks/#\u00a0", "invisible character U+00A0"],
  ["\ufeffsite/#", "invisible character U+FEFF"],
  ["site/lo\u200bcks", "invisible character U+200B"],
  ["site/locks/\uff03", "lookalike character U+FF03"],
  ["'site/locks'", "quotation marks"],
  ["site/#/safe", "only as the last level"],
  ["site/locks/#/", "only as the last level"],
  ["site/locks#", "only as a whole level"],
  ["site/hall+/lock", "only as a whole level"],
  ["site.locks.#", "only as a whole level"],
  ["site/+{client}/#", "only as a whole level"],
  ["+pubilsh site/#", "its first word"],
  ["+Publish site/#", "its first word"],
  ["+publish:site/#", "its first word"],
  ["subscribe site/#", "its first word"],
  ["+publish +subscribe site/#", "its first word"],
  ["+publish ", "no topic follows"],
  ["$SYS/#", "write \\$"],
  ["homie/+/$state", "write \\$"],
  ["`site/locks/#`", "quotation marks"],
  ['"site/locks/#', "quotation marks"],
  ["\\$share/g/site/#", "shared subscription"],
  ["site/%u/#", "%u is not filled in"],
  ["site/+{clientId}/#", "+{clientId} is not filled in"],
  ["site/$" + "{username}", "{username} is not filled in"],
  ["GEN TOKEN ", "ends with a space"],
])("the pattern %j is warned of: %s", (pattern, reason) => {
  expect(warningOf({ pattern, level: "none" })).toContain(reason);
});

test.each([
  ...[...BUILT_IN.values()].flat().map(({ pattern }) => pattern),
  ...["#", "+", "+/+/#", "/a//b/", "Living Room/lamp", "\\$SYS/#", "$/status", "devices/~/*"],
  ...["+publish a/+/#", "+subscribe +{clientid}", "dev-+{clientid}/#", "温度/Mu\u0308hle"],
  ...[
    "USER REMOVE : a+b@example.org",
    "public/#",
    "subsea/#",
    "files/%c3%a9",
    "homie/$/\\$state",
    "READ *",
  ],
])("the pattern %j is not", (pattern) => {
  expect(warningOf({ pattern, level: "none" })).toBeUndefined();
});

test("such a rule is saved as written, and each answer about its group warns of it", async () => {
  const api = testApp();
  const path = "/v1/tenants/default/groups/g";
  const [good, bad] = [
    { pattern: "site/#", level: "write" },
    { pattern: "site/#/safe", level: "none" },
  ];
  const warned = {
    name: "g",
    rules: [good, bad],
    warnings: [{ pattern: bad.pattern, message: expect.stringContaining("bars none") }],
  };
  expect(await api.must("PUT", path, { rules: [good, bad] })).toEqual(warned);
  expect(await api.must("GET", path)).toEqual(warned);
  expect((await api.must("GET", "/v1/tenants/default/groups")).items).toContainEqual(warned);
  expect(await api.must("PATCH", path, { ...bad, level: null })).toEqual({
    name: "g",
    rules: [good],
  });
  expect(await api.must("PATCH", path, bad)).toEqual(warned);
});
