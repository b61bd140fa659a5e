import { beforeAll, expect, test } from "vitest";
import { curveKeyPair } from "zeromq";
import { localCertificate } from "../support/certificates.ts";
import { tempFile } from "../support/cleanup.ts";
import { startProxy } from "../support/proxy.ts";
import { AUDIENCE, signer } from "../support/tokens.ts";
import { startUp, tollgate, tollgateProcess } from "../support/tollgate.ts";

let up;
const code = async (args, options = {}) => (await up.cli(args, options)).code;

async function json(args, options = {}) {
  const { stdout, stderr } = await up.cli([...args, "--json"], options);
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout);
}

beforeAll(async () => {
  up = await startUp();
});

test("a credential goes from add to remove, by name or by id", async () => {
  const { id, password } = await json(["credential", "add", "pump", "--client-id", "c7"]);
  const check = () => code(["check", "password", "pump"], { input: `${password}\n` });
  expect((await up.cli(["credential", "list"])).stdout).toMatch(
    `${id}  password  active  pump  c7`,
  );
  for (const [verb, who, status, exit] of [
    ["suspend", "pump", "suspended", 1],
    ["resume", id, "active", 0],
    ["revoke", "pump", "revoked", 1],
  ]) {
    expect(await json(["credential", verb, who])).toMatchObject({ id, status });
    expect(await check()).toBe(exit);
  }
  expect(await code(["credential", "resume", id])).toBe(2);
  expect(await code(["credential", "remove", "pump"])).toBe(0);
  expect(await code(["credential", "show", id])).toBe(2);
});

test("a chosen password comes from standard input, untrimmed", async () => {
  await json(["credential", "add", "valve", "--password-stdin"], { input: " pä ss \r\n" });
  expect(await code(["check", "password", "valve"], { input: " pä ss " })).toBe(0);
  expect(await code(["check", "password", "valve"], { input: "pä ss" })).toBe(1);
});

test("certificates and CURVE keys are added and checked, and no private key is sent", async () => {
  const { cert, key, certFile } = await localCertificate();
  const proxy = await startProxy(up.at.http);
  const env = { TOLLGATE_URL: proxy.url, TOLLGATE_KEY: up.key };
  await json(["credential", "add", "--cert", tempFile(key + cert)], { env });
  expect(proxy.calls.flatMap(({ body }) => (body.length ? JSON.parse(body) : []))).toEqual([
    { type: "certificate", pem: cert.trim() },
  ]);
  expect(await code(["check", "certificate", "--cert", certFile])).toBe(0);

  const { publicKey } = curveKeyPair();
  await json(["credential", "add", `--curve=${publicKey}`]);
  expect(await code(["check", "curve", "--", publicKey])).toBe(0);
});

test("to set one address list of a tenant keeps the other", async () => {
  await json(["tenant", "add", "acme", "--allow", "10.0.0.0/8"]);
  await json(["tenant", "set", "acme", "--deny", "10.0.0.7"]);
  expect(await json(["tenant", "list"])).toContainEqual({
    name: "acme",
    allow: ["10.0.0.0/8"],
    deny: ["10.0.0.7"],
  });
  expect(await code(["check", "address", "10.0.0.7", "--tenant", "acme"])).toBe(1);
  expect(await code(["tenant", "remove", "acme"])).toBe(0);
});

test("an issuer is trusted and removed", async () => {
  const idp = await signer();
  const jwks = tempFile(JSON.stringify(idp.pinned.jwks));
  await json([
    "issuer",
    "add",
    "idp",
    "--issuer",
    idp.pinned.issuer,
    "--audience",
    AUDIENCE,
    "--jwks",
    jwks,
  ]);
  const input = await idp.sign();
  expect(await json(["check", "token"], { input })).toMatchObject({ username: "alice" });
  await json(["issuer", "remove", "idp"]);
  expect(await code(["check", "token"], { input })).toBe(1);
});

test("a key works from elsewhere, and a removed one is not a denial", async () => {
  const { id, key } = await json(["key", "add", "gateway"]);
  const remote = async (args) =>
    (await tollgateProcess([...args, "--url", up.at.http], { env: { TOLLGATE_KEY: key } })).code;
  expect(await remote(["check", "address", "10.0.0.1"])).toBe(1);
  expect(await remote(["credential", "list"])).toBe(2);
  await json(["key", "remove", id]);
  expect(await remote(["check", "address", "10.0.0.1"])).toBe(3);
});

test("the local admin key goes to no other URL", async () => {
  const proxy = await startProxy(up.at.http);
  expect(await code(["tenant", "list", "--url", proxy.url])).toBe(2);
  expect(proxy.calls).toEqual([]);
});

test("with nothing running, a command is unavailable and says what to do", async () => {
  expect(await tollgate(["tenant", "list"])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("tollgate up"),
  });
});

test("a stored name cannot steer the terminal", async () => {
  await up.api.add({ username: "a\u202eb" });
  expect((await up.cli(["credential", "list"])).stdout).toContain("a\\u202eb");
});

test("a rule that can match no such topic is warned of, and one can name the client id", async () => {
  const add = (level, pattern) => up.cli(["group", "add", "ids", level, pattern]);
  expect(await add("write", "tele/+{clientid}/#")).toMatchObject({ code: 0, stderr: "" });
  expect(await add("none", "tele/locks/# ")).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: "tele\/locks\/# ": .* ends with a space/),
  });
  expect((await up.cli(["group", "list"])).stderr).toContain('group ids, "tele/locks/# "');
  const { stdout: input } = await up.cli(["export"]);
  expect(await up.cli(["restore", "-", "--dry-run"], { input })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('warning: tenant default, group ids, "tele/locks/# "'),
  });
  await up.api.add({ username: "shared", groups: ["ids"] });
  const check = (id) => code(["check", "topic", "shared", "write", "tele/a/x", "--client-id", id]);
  expect([await check("a"), await check("b")]).toEqual([0, 1]);
});

test("a group's rules and members decide access", async () => {
  await json(["group", "add", "devices", "write", "devices/~/*"]);
  await json(["credential", "add", "meter"]);
  const check = () => code(["check", "access", "meter", "read", "devices/meter/x"]);
  expect(await check()).toBe(1);
  await json(["credential", "update", "meter", "--add-group", "devices"]);
  expect(await check()).toBe(0);
  await json(["group", "remove", "devices", "devices/~/*"]);
  expect(await json(["credential", "show", "meter"])).toMatchObject({ groups: [] });
});
