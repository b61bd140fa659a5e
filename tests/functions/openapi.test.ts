import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Validator } from "@seriousme/openapi-schema-validator";
import { beforeAll, expect, test } from "vitest";
import { NAMES } from "../../functions/openapi/names.ts";
import { ROOT } from "../../infra/scripts/install.js";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { compilerFor, operationsOf, serveDocumented } from "../support/documented.ts";
import { run } from "../support/processes.ts";

let document;
beforeAll(async () => {
  document = await testApp().must("GET", "/openapi.json");
});

const ref = (name) => ({ $ref: `#/components/schemas/${name}` });

test("the document is valid OpenAPI, and the build has put the same into the package", async () => {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  // It throws if a reference leads nowhere.
  validator.resolveRefs();
  expect(JSON.parse(readFileSync(join(ROOT, "dist", "openapi.json"), "utf8"))).toEqual(document);
});

test("each operation has an id of its own, and a tag that is described", () => {
  const [operations, known] = [operationsOf(document), document.tags.map(({ name }) => name)];
  expect(new Set(operations.map((it) => it.operationId)).size).toBe(operations.length);
  for (const { operationId, tags } of operations) {
    expect(operationId).toMatch(/^[a-z][A-Za-z]+$/);
    expect(known).toContain(tags[0]);
  }
});

test("each body and answer with fields has a name, and each name is in use", () => {
  expect(JSON.stringify(document.paths)).not.toMatch(/"properties":\{"/);
  const names = Object.keys({ ...NAMES.input, ...NAMES.output }).map((it) => it.replace("*", ""));
  expect(names.filter((name) => !document.components.schemas[name])).toEqual([]);
});

test("items are described, requests are closed, and answers may gain fields", () => {
  const compile = compilerFor(document);
  const takes = (name, value) => compile(ref(name))(value);
  for (const [name, field, item, rest] of [
    ["ImportCredentialsRequest", "credentials", { type: "password", username: "a" }],
    ["RestoreRecordsRequest", "records", { kind: "tenant", name: "a" }, { format: 2 }],
    ["VerifyBatchRequest", "checks", { type: "member", tenant: "a", username: "a" }],
  ]) {
    expect(takes(name, { ...rest, [field]: [item] }), name).toBe(true);
    expect(takes(name, { ...rest, [field]: [{ ...item, misspelt: 1 }] }), name).toBe(false);
  }
  const rule = { pattern: "a", level: "read", later: 1 };
  expect([takes("Rule", rule), takes("RuleInput", rule)]).toEqual([true, false]);
});

test("the hooks and a single check answer as it says", async () => {
  const app = testApp();
  const { url, operations, faults } = await serveDocumented(app);
  const { username, password } = await app.add({ username: "pump" });
  const asked = operations.filter((it) => it.tags[0] === "hooks" || it.operationId === "verify");
  for (const { method, path, operationId, requestBody } of asked) {
    const name = requestBody?.content["application/json"].schema.$ref?.split("/").at(-1);
    const isLogin = document.components.schemas[name]?.properties?.password;
    for (const [key, secret] of [
      [ADMIN_KEY, password],
      [ADMIN_KEY, "wrong"],
      ["wrong", password],
    ]) {
      const check = operationId === "verify" && { type: "password", tenant: "default" };
      // The other paths get bodies that they must refuse.
      const body = check || isLogin ? { ...check, username, password: secret } : {};
      const headers =
        method === "get"
          ? { "x-tollgate-key": key, authorization: `Basic ${btoa(`pump:${secret}`)}` }
          : { "content-type": "application/json" };
      const at = path.replace("{tenant}", "default");
      await httpClient(url, key).call(method.toUpperCase(), at, requestBody && body, headers);
    }
  }
  // RabbitMQ and EMQX refuse with a 200, so those bodies count as ones that were taken.
  expect(faults.filter((it) => !/^(rabbitmq|emqx)\w+: the request .*required/.test(it))).toEqual(
    [],
  );
});

const PROGRAM = `
import * as api from "./api.js";

api.defaults.baseUrl = process.argv[2];
api.defaults.headers.authorization = "Bearer " + process.env.TOLLGATE_KEY;
const row: api.PasswordImportRow = { type: "password", username: "pump", password: "chosen" };
await api.importCredentials("default", { credentials: [row] });
const page = await api.listCredentials("default", { limit: 1 });
const found: api.ListedCredential[] = page.status === 200 ? page.data.items : [];
const check: api.Check = { ...row, password: "wrong", tenant: "default" };
const answer = await api.verify(check);
console.log(found[0].username, answer.status === 403 && answer.data.code);
// @ts-expect-error The types are real.
void (() => api.importCredentials("default", { credentials: [{ type: "password" }] }));
`;

test("a client that is generated from it compiles, and works", async () => {
  const { url, faults } = await serveDocumented(testApp());
  const folder = tempFolder();
  const bin = (name) => join(ROOT, "node_modules", ".bin", name);
  async function must(command, ...args) {
    const env = { PATH: process.env.PATH, TOLLGATE_KEY: ADMIN_KEY };
    const { code, stdout, stderr } = await run(command, args, { cwd: folder, env });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  }
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  writeFileSync(join(folder, "package.json"), '{"type":"module"}');
  writeFileSync(join(folder, "program.ts"), PROGRAM);
  await must(bin("oazapfts"), tempFile(JSON.stringify(document), "openapi.json"), "api.ts");
  const flags = "--strict --skipLibCheck --module nodenext --target es2023 --types node";
  await must(bin("tsc"), ...flags.split(" "), "program.ts");
  expect(await must(process.execPath, "program.js", url)).toBe("pump rejected\n");
  expect(faults).toEqual([]);
});
