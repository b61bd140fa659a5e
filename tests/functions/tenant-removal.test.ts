import { expect, test } from "vitest";
import { wholeRemoval } from "../../shared/api/tenant-removal-words.ts";
import { LIMITS } from "../../shared/limits.ts";
import { testApp } from "../support/app.ts";

const PATH = "/v1/tenants/acme";
const preview = (api) =>
  wholeRemoval((after) =>
    api.must("GET", `${PATH}/removal${after ? `?after=${encodeURIComponent(after)}` : ""}`),
  );

test("the preview of a tenant's removal names all that the removal then takes, and no more", async () => {
  const app = testApp();
  const add = (name, fields) =>
    app.must("POST", "/v1/keys", { role: "admin", name, tenants: ["acme"], ...fields });
  await app.tenant("acme");
  await add("of an earlier tenant");
  await app.must("DELETE", PATH);
  for (const name of ["acme", "other"]) await app.tenant(name);
  await add("ended", { notAfter: app.at(1) });
  app.clock.time += 1;
  await add("elsewhere", { tenants: ["other"] });
  const [only, both] = [await add("only"), await add("both", { tenants: ["acme", "other"] })];
  await add("site", { role: "verify", gateway: "site" });
  const groups = Array.from({ length: LIMITS.pageDefault + 1 }, (_, at) => `g${1000 + at}`);
  const rules = [{ level: "read", pattern: "t" }];
  for (const name of groups) await app.must("PUT", `${PATH}/groups/${name}`, { rules });
  for (const tenant of ["acme", "other"])
    await app.must("PUT", "/v1/certificate-issuers", { issuer: `CN=${tenant}`, tenants: [tenant] });
  const device = await app.add({ username: "pump" }, "acme");

  expect(await preview(app)).toMatchObject({
    blockedBy: ["credentials"],
    groups,
    keys: [
      { name: "only", ends: true },
      { name: "both", ends: false },
      { gateway: "site", ends: true },
    ],
    reservations: ["CN=acme"],
    caller: "unaffected",
  });
  expect((await app.call("DELETE", PATH)).status).toBe(409);
  await app.remove(device);
  expect(await preview(app.withKey(only.key))).toMatchObject({
    blockedBy: [],
    caller: "locked_out",
  });
  expect(await preview(app.withKey(both.key))).toMatchObject({ caller: "loses_tenant" });
  expect((await app.call("GET", `${PATH}/removal?after=9:x`)).status).toBe(400);

  await app.withKey(only.key).must("DELETE", PATH);
  expect((await app.withKey(only.key).call("GET", "/v1/whoami")).status).toBe(401);
  expect((await app.withKey(both.key).must("GET", "/v1/whoami")).tenants).toEqual(["other"]);
  expect((await app.call("GET", `${PATH}/removal`)).status).toBe(404);
});
