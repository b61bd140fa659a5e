import { generateKeyPairSync } from "node:crypto";
import { beforeEach, describe, expect, test } from "vitest";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { describeWith } from "../support/needs.ts";

const ALL = "admin verify read backup";
const CHECKERS = "admin verify";
const READERS = "admin read backup";
/** The key must be for all tenants. Otherwise it must cover the tenant in the path, if there is one. */
const ROOT = true;
const T = "/v1/tenants/{tenant}";

/** Who may use each route. A route that is not listed here fails the first test. */
const ROUTES: Record<string, [roles: string, allTenants?: true]> = {
  "GET /openapi.json": [ALL],
  "GET /v1/whoami": [ALL],
  "GET /v1/damage": [ALL],
  "GET /v1/events": [ALL],

  "POST /v1/verify": [CHECKERS],
  "POST /v1/batch": [CHECKERS],
  "POST /v1/cap/basic": [CHECKERS],
  "POST /v1/cap/certificate": [CHECKERS],
  "POST /v1/ztn": [CHECKERS],
  "POST /v1/credid": [CHECKERS],
  "POST /v1/preload": [CHECKERS],
  "POST /v1/gateway-reports": [CHECKERS],
  "GET /v1/events/socket": [CHECKERS],
  "PUT /v1/cursors/{name}": [CHECKERS],
  "POST /v1/hooks/{tenant}/rabbitmq/user": [CHECKERS],
  "POST /v1/hooks/{tenant}/rabbitmq/vhost": [CHECKERS],
  "POST /v1/hooks/{tenant}/rabbitmq/resource": [CHECKERS],
  "POST /v1/hooks/{tenant}/rabbitmq/topic": [CHECKERS],
  "POST /v1/hooks/{tenant}/emqx/authenticate": [CHECKERS],
  "POST /v1/hooks/{tenant}/emqx/authorize": [CHECKERS],
  "POST /v1/hooks/{tenant}/mosquitto/user": [CHECKERS],
  "POST /v1/hooks/{tenant}/mosquitto/superuser": [CHECKERS],
  "POST /v1/hooks/{tenant}/mosquitto/acl": [CHECKERS],
  "GET /v1/hooks/{tenant}/forward": [CHECKERS],
  "GET /v1/hooks/{tenant}/client-certificate": [CHECKERS],

  "GET /v1/metrics": [READERS],
  "GET /v1/tenants": [READERS],
  [`GET ${T}`]: [READERS],
  [`GET ${T}/removal`]: [READERS],
  [`GET ${T}/audit`]: [READERS],
  [`GET ${T}/activity`]: [READERS],
  [`GET ${T}/activity/credentials`]: [READERS],
  [`GET ${T}/gateways`]: [READERS],
  [`GET ${T}/credentials`]: [READERS],
  [`GET ${T}/credential-count`]: [READERS],
  [`GET ${T}/member-counts`]: [READERS],
  [`GET ${T}/expiring`]: [READERS],
  [`GET ${T}/credentials/{id}`]: [READERS],
  [`GET ${T}/credentials/{id}/activity`]: [READERS],
  [`GET ${T}/groups`]: [READERS],
  [`GET ${T}/groups/{group}`]: [READERS],
  [`GET ${T}/groups/{group}/past-members`]: [READERS],
  [`POST ${T}/topic-trials`]: [READERS],
  [`POST ${T}/credential-lookups`]: [READERS],
  [`GET ${T}/issuers`]: [READERS],
  [`GET ${T}/issuers/{name}`]: [READERS],
  [`GET ${T}/authorities`]: [READERS],
  [`GET ${T}/authorities/{name}`]: [READERS],
  [`GET ${T}/authorities/{name}/barred-serials`]: [READERS],

  "GET /v1/audit": [READERS, ROOT],
  "GET /v1/keys": [READERS, ROOT],
  "GET /v1/gateways/{name}/keys": [READERS, ROOT],
  "GET /v1/certificate-issuers": [READERS, ROOT],
  "GET /v1/export": ["admin backup", ROOT],

  [`PUT ${T}`]: ["admin"],
  [`DELETE ${T}`]: ["admin"],
  [`POST ${T}/credentials`]: ["admin"],
  [`PATCH ${T}/credentials/{id}`]: ["admin"],
  [`DELETE ${T}/credentials/{id}`]: ["admin"],
  [`POST ${T}/status-changes`]: ["admin"],
  [`POST ${T}/rotations`]: ["admin"],
  [`POST ${T}/grace-changes`]: ["admin"],
  [`POST ${T}/group-changes`]: ["admin"],
  // Even a dry run compares passwords.
  [`POST ${T}/import`]: ["admin"],
  [`POST ${T}/reindex`]: ["admin"],
  [`PUT ${T}/groups/{group}`]: ["admin"],
  [`PATCH ${T}/groups/{group}`]: ["admin"],
  [`DELETE ${T}/groups/{group}`]: ["admin"],
  [`PUT ${T}/issuers/{name}`]: ["admin"],
  [`DELETE ${T}/issuers/{name}`]: ["admin"],
  [`POST ${T}/issuers/{name}/key-trials`]: ["admin"],
  [`PUT ${T}/authorities/{name}`]: ["admin"],
  [`DELETE ${T}/authorities/{name}`]: ["admin"],
  [`POST ${T}/authorities/{name}/crl`]: ["admin"],
  [`POST ${T}/authorities/{name}/barred-serials`]: ["admin"],

  "POST /v1/keys": ["admin", ROOT],
  "POST /v1/keys/{id}/rotate": ["admin", ROOT],
  "DELETE /v1/keys/{id}": ["admin", ROOT],
  "PUT /v1/certificate-issuers": ["admin", ROOT],
  "POST /v1/restore": ["admin", ROOT],
  "POST /v1/repairs": ["admin", ROOT],
};

let app, device, operations;

beforeEach(async () => {
  app = testApp();
  for (const name of ["ours", "theirs"]) await app.tenant(name);
  device = await app.add({ username: "pump" }, "ours");
  const { paths } = await app.must("GET", "/openapi.json");
  operations = Object.entries(paths).flatMap(([pattern, methods]) =>
    Object.entries(methods).map(([method, stated]) => {
      return { method: method.toUpperCase(), pattern, stated };
    }),
  );
});

/** Calls a route for the tenant "ours", whose group, issuer and authority are all named "it". */
async function attempt(key, route, { query = "", body = {} } = {}) {
  const [method, pattern] = route.split(" ");
  const path = pattern.replace("{tenant}", "ours").replace("{id}", device.id);
  const logged = app.log.lines.length;
  const response = await app.app.request(path.replace(/\{\w+\}/g, "it") + query, {
    method,
    headers: key === undefined ? {} : { authorization: `Bearer ${key}`, "x-tollgate-key": key },
    body: method === "GET" ? undefined : JSON.stringify(body),
  });
  // A hook refuses in its caller's own way, so only the log tells alike for every route.
  const refusal = app.log.lines.slice(logged).find(({ event }) => event === "key_refused")?.reason;
  return { status: response.status, text: await response.text(), refusal };
}

function routesFor(role, tenants) {
  return Object.keys(ROUTES).filter((route) => {
    const [roles, allTenants] = ROUTES[route];
    // A hook takes the key, and then gives no verdict for a tenant that it does not cover.
    const isOutside = route.includes(T) && tenants?.includes("ours") === false;
    return roles.split(" ").includes(role) && !(allTenants && tenants) && !isOutside;
  });
}

describe("every route", () => {
  test("is listed here, and in the OpenAPI document with its roles", () => {
    const served = app.app.routes.map((it) => `${it.method} ${it.path.replace(/:(\w+)/g, "{$1}")}`);
    expect(served.sort()).toEqual([...Object.keys(ROUTES), "GET /healthz"].sort());
    const documented = operations.map(({ method, pattern, stated }) => [
      `${method} ${pattern}`,
      [stated["x-roles"]?.join(" ") ?? [], stated["x-all-tenants"] ?? []].flat(),
    ]);
    expect(Object.fromEntries(documented)).toEqual({ ...ROUTES, "GET /healthz": [] });
  });

  test("refuses no key, a wrong key and one that has ended", async () => {
    const ending = await app.must("POST", "/v1/keys", { role: "admin", notAfter: app.at(1000) });
    app.clock.time += 1000;
    const wrong = [undefined, "wrong", generateSecret("key"), generateSecret("readOnlyKey")];
    for (const key of [...wrong, ending.key]) {
      for (const route of Object.keys(ROUTES))
        expect((await attempt(key, route)).refusal, route).toBe("bad_key");
      expect((await app.withKey(key).call("GET", "/unknown")).status).toBe(401);
    }
  });

  const scopes = [undefined, ["ours"], ["theirs"]];
  test.each(ALL.split(" ").flatMap((role) => scopes.map((tenants) => ({ role, tenants }))))(
    "admits a key of role $role for $tenants only as listed",
    async ({ role, tenants }) => {
      const key = await app.newKey(role, tenants);
      const open = [];
      for (const route of Object.keys(ROUTES)) {
        const { status, refusal } = await attempt(key, route);
        if (!refusal) open.push(route);
        else if (!route.includes("/hooks/"))
          expect([status, refusal], route).toEqual([403, "forbidden"]);
      }
      expect(open).toEqual(routesFor(role, tenants));
    },
  );

  test.each(READERS.split(" "))(
    "that lists tenants shows a key of role %s only its own",
    async (role) => {
      const { items } = await app
        .withKey(await app.newKey(role, ["theirs"]))
        .must("GET", "/v1/tenants");
      expect(items).toMatchObject([{ name: "theirs" }]);
    },
  );
});

describeWith(["openssl"], "a key that only reads", () => {
  test("writes nothing, hashes nothing, and sees a hash only in an export", async () => {
    const { publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    await trustAuthority(app, await factory(), { tenant: "ours", name: "it" });
    await app.trust(
      {
        issuer: "https://idp.test",
        audiences: ["a"],
        jwks: { keys: [publicKey.export({ format: "jwk" })] },
      },
      "ours",
      "it",
    );
    await app.must("PUT", "/v1/tenants/ours/groups/it", {
      rules: [{ level: "write", pattern: "#" }],
    });
    const chosen = await app.add({ username: "valve", password: "a chosen password" }, "ours");
    await app.patch(chosen, { password: "another one", graceSeconds: 3600, groups: ["it"] });
    await app.must("POST", "/v1/keys", {
      role: "verify",
      gateway: "it",
      tenants: ["ours"],
      preload: ["it"],
    });
    await app.add({ username: "brief", notAfter: app.at(1000) }, "ours");
    const keys = { read: await app.newKey("read"), backup: await app.newKey("backup") };
    const exported = JSON.stringify(await app.exported());
    const hashes = [...exported.matchAll(/"\w*hash\w*":"([^"]+)"/gi)].map(([, hash]) => hash);
    expect(hashes.length).toBeGreaterThanOrEqual(7);
    // An admin's reads would now announce an expiry, name the feed, and build three indexes.
    app.clock.time += 2000;

    const requests = {
      [`GET ${T}/activity/credentials`]: { query: `?ids=${chosen.id}` },
      [`GET ${T}/groups/{group}/past-members`]: { query: `?epoch=0&since=${app.at(0)}` },
      [`POST ${T}/credential-lookups`]: { body: { credentials: [{ type: "id", id: chosen.id }] } },
      [`POST ${T}/topic-trials`]: { body: { username: "valve", level: "write", topic: "t" } },
    };
    async function walk(role) {
      const [unanswered, revealing, writing] = [[], [], []];
      const { argon2id } = await app.cost(async () => {
        for (const route of routesFor(role, undefined)) {
          app.faults.commit = (writes) => void writing.push([route, writes.map(({ key }) => key)]);
          let [all, after] = ["", undefined];
          do {
            const query = after && `?after=${encodeURIComponent(after)}`;
            const { status, text } = await attempt(keys[role], route, {
              query,
              ...requests[route],
            });
            if (status !== 200) unanswered.push(route);
            all += text;
            const isOnePage = ["GET /v1/events", "GET /v1/metrics"].includes(route);
            after = isOnePage ? undefined : JSON.parse(text).next;
          } while (after);
          if (hashes.some((hash) => all.includes(hash))) revealing.push(route);
        }
      });
      delete app.faults.commit;
      return { writing, argon2id, unanswered, revealing };
    }
    const awaiting = [
      `GET ${T}/expiring`,
      `GET ${T}/groups/{group}/past-members`,
      "GET /v1/certificate-issuers",
    ];
    const clean = { writing: [], argon2id: 0, unanswered: [], revealing: [] };
    expect(await walk("read")).toEqual({ ...clean, unanswered: awaiting });
    for (const route of awaiting) await attempt(ADMIN_KEY, route, requests[route]);
    expect(await walk("read")).toEqual(clean);
    expect(await walk("backup")).toEqual({ ...clean, revealing: ["GET /v1/export"] });

    const reader = app.withKey(keys.read);
    expect((await reader.call("GET", "/v1/events?changes=true")).status).toBe(403);
    expect(await reader.events()).toEqual([]);
    expect(await app.events()).toMatchObject([{ cause: "expired" }]);
    expect(await reader.events()).toMatchObject([{ cause: "expired" }]);
  });
});

test("no hook says yes without a key for its tenant", async () => {
  await app.patch(device, { groups: ["root"] });
  const fields = {
    ...device,
    vhost: "/",
    resource: "exchange",
    name: "amq.topic",
    permission: "read",
    routing_key: "t",
    topic: "t",
    action: "publish",
    acc: 2,
  };
  async function allowing(key) {
    const allowed = [];
    for (const { method, pattern } of operations.filter((it) => it.pattern.includes("/hooks/"))) {
      const init =
        method === "GET"
          ? {
              headers: {
                "x-tollgate-key": key,
                authorization: `Basic ${btoa(`pump:${device.password}`)}`,
              },
            }
          : { method, headers: { authorization: `Bearer ${key}` }, body: JSON.stringify(fields) };
      const response = await app.app.request(pattern.replace("{tenant}", "ours"), init);
      if (response.ok && !/deny/.test(await response.text())) allowed.push(pattern);
    }
    return allowed;
  }
  expect(await allowing(await app.newKey("verify", ["ours"]))).toHaveLength(9);
  const others = [app.newKey("admin", ["theirs"]), app.newKey("read"), app.newKey("backup")];
  for (const key of ["", "wrong", ...(await Promise.all(others))])
    expect(await allowing(key)).toEqual([]);
});

describe("a key for another tenant", () => {
  test("gets no verdict, alone or in a batch", async () => {
    const outsider = app.withKey(await app.newKey("verify", ["theirs"]));
    const certificate = { type: "certificate", issuer: "CN=Root", serialNumber: "1" };
    await app.add(certificate, "ours");
    const own = await app.add({ username: "pump" }, "theirs");
    const { results } = await outsider.must("POST", "/v1/batch", {
      checks: [login(device), login({ ...device, password: "x" }), certificate, login(own)],
    });
    expect(results).toEqual([
      { result: "unavailable", code: "key_out_of_scope" },
      { result: "unavailable", code: "key_out_of_scope" },
      { result: "unavailable", code: "key_out_of_scope" },
      expect.objectContaining({ result: "allow" }),
    ]);
    expect((await outsider.verify(login(device))).status).toBe(401);
  });

  test("neither reads our events nor moves our cursor", async () => {
    const outsider = app.withKey(await app.newKey("verify", ["theirs"]));
    await app.remove(device);
    expect(await outsider.must("GET", "/v1/events")).toMatchObject({ events: [], next: 1 });
    await outsider.must("PUT", "/v1/cursors/relay", { position: 1 });
    expect((await app.must("GET", "/v1/events?cursor=relay")).events).toHaveLength(1);
  });
});

test("a separator in a name cannot reach another tenant's record", async () => {
  const { password } = await app.add({ username: "a/b" }, "ours");
  expect(await app.outcome(login({ tenant: "ours", username: "a/b", password }))).toBe("allow");
  expect(await app.outcome(login({ tenant: "ours/a", username: "b", password }))).toBe("rejected");
  expect((await app.call("PUT", "/v1/tenants/ours%2Fa", {})).status).toBe(400);
});
