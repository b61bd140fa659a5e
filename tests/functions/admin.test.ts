import { describe, expect, test } from "vitest";
import { rootKeys } from "../../shared/auth/operators/host-keys.ts";
import { ADMIN_KEY, failing, SECOND, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { signer } from "../support/tokens.ts";

const CREDENTIALS = "/v1/tenants/default/credentials";

async function allPages(app, path) {
  const items = [];
  for (let after = ""; after !== undefined; ) {
    const page = await app.must("GET", `${path}?limit=2${after && `&after=${after}`}`);
    expect(page.items.length).toBeLessThanOrEqual(2);
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

describe("credentials", () => {
  test("a name is unique within its tenant only", async () => {
    const app = testApp();
    await app.tenant("acme");
    const [ours, theirs] = [
      await app.add({ username: "a" }),
      await app.add({ username: "a" }, "acme"),
    ];
    const again = await app.call("POST", CREDENTIALS, { type: "password", username: "a" });
    expect([again.status, again.body.code]).toEqual([409, "taken"]);
    expect(await app.outcome(login(ours))).toBe("allow");
    expect(await app.outcome(login({ ...ours, tenant: "acme" }))).toBe("rejected");
    expect((await app.call("GET", app.pathOf({ ...theirs, tenant: "default" }))).status).toBe(404);
  });

  test("a patch changes what it names, and null clears", async () => {
    const app = testApp();
    const device = await app.add({ username: "a", clientId: "c", notAfter: app.at(SECOND) });
    const patched = await app.patch(device, { notAfter: null, attributes: { mail: ["x", "y"] } });
    expect(patched).toMatchObject({ clientId: "c", attributes: { mail: ["x", "y"] } });
    expect(patched).not.toHaveProperty("notAfter");
    expect(await app.must("GET", app.pathOf(device))).toEqual(patched);
  });

  test("revoked is final, and a new holder of the name is someone else", async () => {
    const app = testApp();
    const old = await app.add({ username: "a" });
    await app.patch(old, { status: "revoked" });
    for (const body of [{ status: "active" }, { status: "suspended" }, { password: "new" }]) {
      expect((await app.call("PATCH", app.pathOf(old), body)).status).toBe(409);
    }
    await app.remove(old);
    expect((await app.add({ username: "a" })).id).not.toBe(old.id);
    expect(await app.outcome(login(old))).toBe("rejected");
    expect((await app.call("DELETE", app.pathOf(old))).status).toBe(404);
  });

  test.each([
    [{ username: "" }, "username"],
    [{ username: "a\nb" }, "username"],
    [{ username: "é".repeat(128) }, "username"],
    [{ password: "" }, "password"],
    [{ notAfter: "2030-01-01" }, "notAfter"],
    [{ notAfter: "9999-12-31T23:59:59-05:00" }, "notAfter"],
    [{ notBefore: "2030-01-02T00:00:00Z", notAfter: "2030-01-01T00:00:00Z" }, "notBefore"],
    [{ attributes: { a: "x\r\ny" } }, "attributes"],
    [{ notafter: "2030-01-01T00:00:00Z" }, "notafter"],
  ])("%j is refused by name, and stores nothing", async (fields, named) => {
    const app = testApp();
    const body = { type: "password", username: "a", ...fields };
    const answer = await app.call("POST", CREDENTIALS, body);
    expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(named)]);
    expect((await app.must("GET", CREDENTIALS)).items).toEqual([]);
  });

  test("a write that the store fails is unavailable", async () => {
    const app = testApp();
    app.faults.commit = failing;
    const answer = await app.call("POST", CREDENTIALS, { type: "password", username: "a" });
    expect([answer.status, answer.body.code]).toEqual([503, "unavailable"]);
  });
});

describe("listings", () => {
  test("every one pages to its end", async () => {
    const app = testApp();
    for (const name of ["a", "b", "x", "y"]) {
      await app.tenant(name);
      await app.add({ username: name });
      await app.trust((await signer({ issuer: name })).pinned, "default", name);
      await app.must("POST", "/v1/keys", { role: "verify", name });
    }
    const names = async (path) => (await allPages(app, path)).map((it) => it.name ?? it.username);
    expect(await names("/v1/tenants")).toEqual(["a", "b", "default", "x", "y"]);
    for (const path of [CREDENTIALS, "/v1/tenants/default/issuers", "/v1/keys"]) {
      expect(await names(path)).toEqual(["a", "b", "x", "y"]);
    }
  });

  test("a page of large records ends early, and the next goes on", async () => {
    const app = testApp();
    const attributes = { note: "x".repeat(8000) };
    const credentials = Array.from({ length: 300 }, (_, n) => ({
      type: "certificate",
      issuer: "CN=a",
      serialNumber: `${n}`,
      attributes,
    }));
    for (const at of [0, 100, 200])
      await app.must("POST", "/v1/tenants/default/import", {
        credentials: credentials.slice(at, at + 100),
      });
    const first = await app.must("GET", `${CREDENTIALS}?limit=1000`);
    const rest = await app.must("GET", `${CREDENTIALS}?limit=1000&after=${first.next}`);
    expect(JSON.stringify(first).length).toBeLessThan(2.2e6);
    expect(first.items.length + rest.items.length).toBe(300);
  });

  test.each(["limit=0", "limit=1001", "limit=x", "page=2"])("?%s is refused", async (query) => {
    expect((await testApp().call("GET", `${CREDENTIALS}?${query}`)).status).toBe(400);
  });
});

describe("tenants", () => {
  test("only an empty one can be removed, and nothing can be added to it afterwards", async () => {
    const app = testApp();
    await app.tenant("acme");
    const device = await app.add({ username: "a" }, "acme");
    expect((await app.call("DELETE", "/v1/tenants/acme")).status).toBe(409);
    await app.remove(device);
    await app.must("DELETE", "/v1/tenants/acme");
    await expect(app.add({ username: "a" }, "acme")).rejects.toThrow("404");
    expect((await app.call("DELETE", "/v1/tenants/default")).status).toBe(409);
  });

  test("a credential cannot slip into one that is being removed", async () => {
    const app = testApp();
    await app.tenant("acme");
    app.faults.commit = async () => {
      app.faults.commit = undefined;
      await app.must("DELETE", "/v1/tenants/acme");
    };
    await expect(app.add({ username: "a" }, "acme")).rejects.toThrow("404");
  });
});

describe("API keys", () => {
  test.each([undefined, "", "short", `${"x".repeat(32)} y`])("%j is no root key", (secret) => {
    expect(() => rootKeys(secret)).toThrow("TOLLGATE_ADMIN_KEY");
  });

  test("a removed key stops at once for admin routes, and within 5 s for checks", async () => {
    const app = testApp();
    const { id, key } = await app.must("POST", "/v1/keys", { role: "admin" });
    const check = login(await app.add({ username: "a" }));
    const [checker, admin] = [0, 1].map(() =>
      testApp({ store: app.store, clock: app.clock }).withKey(key),
    );
    for (const instance of [checker, admin]) expect(await instance.outcome(check)).toBe("allow");
    await app.must("DELETE", `/v1/keys/${id}`);
    expect((await admin.call("GET", "/v1/tenants")).status).toBe(401);
    app.clock.time += 5 * SECOND;
    expect((await checker.verify(check)).body).toMatchObject({
      status: 401,
      result: "unavailable",
    });
  });

  test("a key that cannot be read is unavailable, not bad", async () => {
    const app = testApp();
    const holder = app.withKey(await app.newKey("verify"));
    app.faults.get = failing;
    expect((await holder.verify({})).status).toBe(503);
  });
});

describe("the audit log", () => {
  test("has one line per change and decision, with the reason and no secret", async () => {
    const app = testApp();
    const key = await app.newKey("verify");
    const device = await app.add({ username: "pump" });
    await app.patch(device, { password: "chosen-marker" });
    await app.withKey(key).verify(login(device));
    await app.verify(login({ username: device.password, password: "chosen-marker" }));
    await app.verify(login({ username: "pump", password: "chosen-marker" }));
    await app.remove(device);
    expect(app.log.lines.map((it) => it.action ?? it.reason)).toEqual([
      ...["key.create", "credential.create", "credential.update"],
      ...["old_password", "unknown_credential", "ok", "credential.remove"],
    ]);
    for (const secret of [key, device.password, "chosen-marker", ADMIN_KEY]) {
      expect(JSON.stringify(app.log.lines)).not.toContain(secret);
    }
  });
});
