import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { tempFolder } from "../support/cleanup.ts";
import { startIssuer } from "../support/issuer.ts";
import { signer } from "../support/tokens.ts";
import { startUp } from "../support/tollgate.ts";

let up, site;
beforeAll(async () => {
  site = await startIssuer();
  up = await startUp([], { NODE_EXTRA_CA_CERTS: site.certFile });
});

function file(content) {
  const path = join(tempFolder(), "file");
  writeFileSync(path, content);
  return path;
}
const stored = (name) => up.api.must("GET", `/v1/tenants/default/issuers/${name}`);
const set = (name, ...flags) =>
  up.cli([
    "issuer",
    "set",
    name,
    "--issuer",
    `https://${name}.example`,
    "--audience",
    "a",
    ...flags,
  ]);

test("--jwks reads UTF-16", async () => {
  const jwks = { keys: [(await signer()).jwk] };
  await set("pinned", "--jwks", file(Buffer.from(`\ufeff${JSON.stringify(jwks)}\r\n`, "utf16le")));
  expect((await stored("pinned")).jwks).toEqual(jwks);
});

test("an overwrite from scitokens.cfg keeps what the file cannot say", async () => {
  const kept = { audienceClaim: "client_id", jwksUri: `${site.origin}/keys` };
  await set("cms", "--audience-claim", kept.audienceClaim, "--jwks-uri", kept.jwksUri);
  const overwrite = (issuer) =>
    up.cli([
      "import",
      "--overwrite",
      file(`[Global]\naudience = b\n[Issuer cms]\nissuer = ${issuer}\n`),
    ]);
  await overwrite("https://cms.example");
  const expected = { ...kept, issuer: "https://cms.example", audiences: ["b"] };
  expect(await stored("cms")).toMatchObject(expected);
  const { stdout, stderr } = await overwrite("https://other.example");
  expect(stdout + stderr).toContain("it has a jwksUri");
  expect(await stored("cms")).toMatchObject(expected);
});

test("paths come from flags, and from a scitokens.cfg that differs in nothing else", async () => {
  await set(
    "vo",
    "--jwks-uri",
    `${site.origin}/keys`,
    "--base-path",
    "/a",
    "--base-path",
    "/b",
    "--restricted-path",
    "/a/x",
  );
  expect(await stored("vo")).toMatchObject({ basePaths: ["/a", "/b"], restrictedPaths: ["/a/x"] });
  const cfg = file(
    "[Global]\naudience = a\n[Issuer vo]\nissuer = https://vo.example\nbase_path = /c\n",
  );
  await up.cli(["import", "--overwrite", cfg]);
  const { basePaths, restrictedPaths } = await stored("vo");
  expect([basePaths, restrictedPaths]).toEqual([["/c"], undefined]);
});

test("keys that cannot be fetched are warned of, and the issuer is saved all the same", async () => {
  const from = (path) => set("idp", "--jwks-uri", site.origin + path);
  const check = () => up.cli(["issuer", "check", "idp", "--json"]);
  const missing = await from("/nothing");
  expect([missing.code, (await stored("idp")).jwksUri]).toEqual([0, `${site.origin}/nothing`]);
  expect(missing.stderr).toMatch(/saved, but its keys cannot be fetched.*does not give a key set/);
  expect((await check()).code).toBe(3);

  const trial = () => up.api.must("POST", "/v1/tenants/default/issuers/idp/key-trials");
  await up.api.must("PUT", "/v1/tenants/default/issuers/idp", site.settings);
  expect(await trial()).toEqual({ keys: 0, fault: "it has no usable signing key" });
  site.fault = (response) => response.destroy();
  expect((await trial()).fault).toMatch(/^it did not answer in time, over HTTPS [a-z ]+$/);
  site.fault = undefined;

  await site.publishKey("one");
  expect(await from("/keys")).toMatchObject({ code: 0, stderr: "" });
  const found = await check();
  expect([found.code, JSON.parse(found.stdout)]).toEqual([0, { keys: 1 }]);
});
