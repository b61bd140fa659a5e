import { readFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { readConfig } from "../../infra/cli/config/file.ts";
import { jsonSchemaText, SCHEMA_FILE } from "../../infra/cli/config/schema.ts";
import { ROOT } from "../../infra/scripts/install.js";
import { factory } from "../support/factory.ts";
import { fileOf, rule } from "./support.ts";

afterEach(() => vi.restoreAllMocks());

/** The lines that reading a file prints, each from its line number on. */
async function faultsOf(content) {
  const [path, lines] = [fileOf(content), []];
  vi.spyOn(process.stderr, "write").mockImplementation((text) => lines.push(text) > 0);
  await expect(readConfig(path)).rejects.toThrow("Nothing was changed");
  return lines.map((it) => it.slice(path.length + 1, -1));
}

const inTenant = (...lines) => `tenants:\n  a:\n${lines.map((it) => `    ${it}\n`).join("")}`;
const inGroup = (...lines) => inTenant("groups:", "  g:", ...lines.map((it) => `    ${it}`));
const tenantIn = async (content) => (await readConfig(fileOf(content))).tenants.get("a");

describe("a file is refused at the line and column of", () => {
  test.each([
    ["a pattern that is only #", inGroup("- none: #"), /^5:1\d: .*# starts a comment/],
    ["a pattern that # cuts short", inGroup("- none: +publish #"), /^5:17: a # after a space/],
    ["a remark after a bare pattern", inGroup("- none: a/ # b"), /^5:17: a # after a space/],
    ["a bare *", inGroup("- write: *"), /^5:18: .*quotes/],
    ["a bare * and more", inGroup("- write: */a"), /^5:18: \* starts an alias/],
    ["a bare ~", inGroup("- write: ~"), /^5:18: .*quotes/],
    ["a bare &", inGroup("- write: &a b"), /^5:21: & starts an anchor/],
    ["a bare !", inGroup("- write: !a b"), /^5:18: .*quotes/],
    ["a pattern with a colon", inGroup("- write: USER REMOVE : ~"), /^5:18: .*quotes/],
    ["a pattern that runs on", inGroup("- write: a", "    b"), /^5:18: .*runs on/],
    ["a pattern that is a number", inGroup("- write: 1e3"), /^5:18: .*the number 1000/],
    ["a rule with no colon", inGroup("- write a/#"), /^5:11: write a rule as/],
    ["a rule with two levels", inGroup("- write: a", "  read: b"), /^5:11: give one level/],
    ["an unknown level", inGroup("- deny: a"), /^5:11: unknown key "deny"; write a rule as/],
    ["a repeated pattern", inGroup("- read: a", "- none: a"), /^6:17: line 5 has this pattern/],
    ["a group with no value", inGroup(), /^4:\d+: this has no value.*\[\]/],
    ["a bad name", inTenant("groups:", "  a b: []"), /^4:7: use up to 64/],
    ["no", inTenant("curveAllowAny: no"), /^3:20: give true or false/],
    ["1e3", inTenant("leaseSeconds: 1e3"), /^3:19: .*the number 1000/],
    ["010", inTenant("leaseSeconds: 010"), /^3:19: .*the number 10/],
    ["24h", inTenant("leaseSeconds: 24h"), /^3:19: give a whole number/],
    ["007 as a name", inTenant("defaultGroups: [007]"), /^3:21: .*the number 7/],
    ["a built-in default", inTenant("defaultGroups: [root]"), /^3:21: a built-in group/],
    ["an emptied list", inTenant("allow:", "  # - 10.0.0.1"), /^3:\d+: this has no value/],
    ["a bad address", inTenant("deny: [10.0.0.1, 10.0.0/8]"), /^3:22: use an IP address/],
    ["a repeated address", inTenant("deny: [::1, ::1]"), /^3:17: line 3 has this already/],
    ["an unknown key", inTenant("alow: []"), /^3:5: unknown key "alow"$/],
    ["a repeated key", inTenant("deny: []", "deny: []"), /^4:5: this key is given twice/],
    ["a merge", inTenant("<<: {deny: []}"), /^3:5: << is not supported/],
    ["a tag", inTenant("deny: !!seq []"), /^3:17: tags are not/],
    ["a tenant with no value", inTenant(), /^2:\d+: this has no value.*\{\}/],
    ["a missing field", inTenant("issuers:", "  i: {audiences: [x]}"), /^4:7: "issuer" is missing/],
    [
      "an issuer that cannot be discovered",
      inTenant("issuers:", "  i: {audiences: [x], issuer: x}"),
      /^4:35: without jwks or jwksUri/,
    ],
    [
      "a private key",
      inTenant("issuers:", "  i: {audiences: [x], issuer: x, jwks: {keys: [{kty: oct, k: s}]}}"),
      /^4:38: give public keys only/,
    ],
    [
      "a certificate that is none",
      inTenant("authorities:", "  f: {certificates: [x]}"),
      /^4:26: give exactly one X.509/,
    ],
    ["a no-break space", inTenant("deny:\u00a0[]", "allow: []"), /^3:5: .*no-break space/],
    ["lines of JSON", '{"a":1}\n{"b":[2]}\n{"c":3}\n', /^2:1: Unexpected/],
    ["a tab", "tenants:\n\ta: {}\n", /^2:1: indent with spaces/],
    ["a second document", "tenants: {a: {}}\n---\ntenants: {b: {}}\n", /^2:1: a second document/],
    ["YAML 1.1", "%YAML 1.1\n---\ntenants: {a: {}}\n", /^1:1: only YAML 1.2/],
    ["nothing", "", /^1:1: the file is empty/],
    ["nothing but remarks", "# tenants:\n---\n", /^1:1: the file is empty/],
    ["no tenant", "tenants: {}", /^1:1: name at least one/],
    ["a value that holds itself", "tenants: &t {a: *t}", /^1:17: \* starts an alias/],
    ["Latin-1", Buffer.from(inGroup("- read: ü"), "latin1"), /^5:1: .*save the file as UTF-8/],
  ])("%s", async (_, content, expected) => {
    expect(await faultsOf(content)).toEqual([expect.stringMatching(expected)]);
  });

  test("the alias that makes it too large", async () => {
    const level = (at) => `l${at + 1}: &l${at + 1} [${Array(9).fill(`*l${at}`)}]\n`;
    const bomb = `l0: &l0 [x]\n${Array.from({ length: 30 }, (_, at) => level(at)).join("")}`;
    expect(await faultsOf(bomb)).toEqual([expect.stringMatching(/^7:\d+: the aliases up to here/)]);
  });

  test("every error at once, in the file's order", async () => {
    const content = inTenant(
      ...["alow: []", "leaseSeconds: 007", "groups:", "  g:", "    - read: a", "    - read: a"],
      ...["    - none: #", "deny: [x]", "deny: []", "issuers: {i: {}}"],
    );
    const lines = (await faultsOf(content)).map((it) => Number.parseInt(it, 10));
    expect(lines).toEqual([3, 4, 8, 9, 10, 11, 12, 12]);
  });
});

test("no error quotes a file of secrets that was given by mistake", async () => {
  for (const content of ["ann:$7$101$SECRET\n", "ann:$7$SECRET: x\n", "[a]\nSECRET]\n", "|SECRET"])
    expect((await faultsOf(content)).join(), content).not.toContain("SECRET");
});

test("a file reads the same in each encoding and with each line ending", async () => {
  const text = inGroup('- read: "ü/#" # a remark', "- none: a/#");
  const utf16 = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
  const forms = [`\uFEFF${text}`, text.replaceAll("\n", "\r"), utf16, Buffer.from(utf16).swap16()];
  for (const form of [text, `---\n${text}...\n`, `\`\`\`yaml\n${text}\`\`\`\n`, ...forms])
    expect((await tenantIn(form)).groups.get("g")).toEqual([
      rule("read", "ü/#"),
      rule("none", "a/#"),
    ]);
});

test("names are read as they are spelt", async () => {
  const names = ["007", "1e3", "no", "null", "true", "__proto__", "constructor"];
  const { groups } = await tenantIn(
    inTenant("groups:", ...names.map((it) => `  ${it}: [read: a]`)),
  );
  expect([...groups.keys()]).toEqual(names);
});

test("hundreds of tenants can share their groups through an alias", async () => {
  const others = Array.from({ length: 300 }, (_, at) => `  t${at}: {groups: *all}\n`).join("");
  const { tenants } = await readConfig(fileOf(inTenant("groups: &all {g: [read: a]}") + others));
  expect(tenants.get("t299").groups.get("g")).toEqual([rule("read", "a")]);
});

describe("the JSON Schema", () => {
  const path = join(ROOT, "docs", SCHEMA_FILE);
  let fits;
  beforeAll(() => {
    fits = (text) => new Ajv({ strict: false }).validate(JSON.parse(jsonSchemaText()), parse(text));
  });

  test("that ships is the current one; vitest's --update writes it anew", async () => {
    await expect(jsonSchemaText()).toMatchFileSnapshot(path);
  });

  test("accepts the manual's example, as the command does", async () => {
    const manual = readFileSync(join(ROOT, "docs", "configuration.md"), "utf8");
    const { pem } = await factory();
    const example = /```yaml\n(.*?)```/s
      .exec(manual)[1]
      .replace(/( +)-----BEGIN.*END CERTIFICATE-----\n/s, (_, gap) => pem.replace(/^(?=.)/gm, gap));
    expect(fits(example)).toBe(true);
    expect([...(await readConfig(fileOf(example))).tenants.keys()]).toEqual(["mill", "quarry"]);
  });

  test("lets an editor mark mistakes", () => {
    const mistakes = [inTenant("alow: []"), inGroup("- deny: a"), inGroup("- {read: a, none: b}")];
    expect([...mistakes, inTenant("groups: {a b: []}")].filter(fits)).toEqual([]);
  });
});
