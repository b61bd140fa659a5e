import { describe, expect, test } from "vitest";
import { dataFolder } from "../../infra/local/data-folder.ts";
import { startServer } from "../../infra/local/server.ts";
import { indexMembers } from "../../shared/auth/preload/indexing.ts";
import { LIMITS } from "../../shared/limits.ts";
import { slots } from "../../shared/store/records.ts";
import { pause } from "../../shared/time.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { ADMIN_KEY, memoryLog, tempStore, testApp } from "../support/app.ts";
import { defer, tempFolder } from "../support/cleanup.ts";
import { apiClient, login } from "../support/client.ts";
import { damage, damageIn } from "../support/damage.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { setLimits } from "../support/limits.ts";
import { describeWith } from "../support/needs.ts";
import { beforeNextCommit, looping } from "../support/races.ts";
import { signer } from "../support/tokens.ts";

/** Users and operators on two instances. The operators' is further from the store, so it loses every race. */
function contest(open) {
  const [users, operator] = [testApp({ store: open() }), testApp({ store: open() })];
  operator.faults.commit = () => pause(30);
  return { users, operator };
}

function racesOn(newStore, connections) {
  /** Loops the query until it has succeeded a few times, and gives the way to stop. */
  async function busy(ask, query) {
    let successes = 0;
    const stop = looping(connections, async () => {
      successes += Number((await ask(query)).startsWith("success"));
    });
    while (successes < 3) await pause(5);
    return stop;
  }

  test("a user who writes without pause cannot hold off its revocation", async () => {
    const { users, operator } = contest(await newStore());
    const user = await operator.add({ username: "u", groups: ["user"] });
    const stop = await busy(await users.credid(user), "GEN TOKEN");
    const { status } = await operator.call("PATCH", operator.pathOf(user), { status: "revoked" });
    await stop();
    expect([status, await users.outcome(login(user))]).toEqual([200, "disabled"]);
  });

  test("nor its removal by a root over Credid", async () => {
    const { users, operator } = contest(await newStore());
    const root = await operator.credid(await operator.add({ username: "r", groups: ["root"] }));
    const user = await operator.add({ username: "u", groups: ["user"] });
    const stop = await busy(await users.credid(user), "GEN TOKEN");
    const reply = await root("USER REMOVE : u");
    await stop();
    expect([reply, await users.outcome(login(user))]).toEqual(["success", "rejected"]);
  });

  test("a root who keeps adding itself to root stays demoted", async () => {
    const { users, operator } = contest(await newStore());
    const user = await operator.add({ username: "me", groups: ["root"] });
    const stop = await busy(await users.credid(user), "USER ADD GROUP : me root");
    await operator.patch(user, { removeGroups: ["root"] }).finally(stop);
    expect((await operator.must("GET", operator.pathOf(user))).groups).toEqual([]);
  });
}

describe("on SQLite", () =>
  racesOn(() => {
    const store = tempStore();
    return () => store;
  }, 32));

describeWith(JAVA, "on DynamoDB", () =>
  racesOn(async () => (await (await startDynamo()).newTable()).open, 6),
);

describe("a Credid write that is under way", () => {
  const group = "/v1/tenants/acme/groups/admins";
  test.each([
    ["its user leaves the group", (app, user) => app.patch(user, { groups: [] }), /not permitted/],
    ["the group is removed", (app) => app.must("DELETE", group), /not permitted/],
    [
      "the rule changes",
      (app) => app.must("PATCH", group, { pattern: "*", level: "read" }),
      /not permitted/,
    ],
    ["its user is suspended", (app, user) => app.patch(user, { status: "suspended" }), /ended/],
    ["the bridge's key goes", (app, _, key) => app.must("DELETE", `/v1/keys/${key}`), /unavail/],
  ])("is not made once %s", async (_, interruption, reply) => {
    const app = testApp();
    await app.tenant("acme");
    await app.must("PUT", group, { rules: [{ pattern: "*", level: "write" }] });
    const user = await app.add({ username: "u", groups: ["admins"] }, "acme");
    const { id, key } = await app.must("POST", "/v1/keys", { role: "verify", tenants: ["acme"] });
    const ask = await app.withKey(key).credid(user);
    beforeNextCommit(app, () => interruption(app, user, id));
    expect(await ask("GROUP ADD : spare write *")).toMatch(reply);
    expect((await app.call("GET", "/v1/tenants/acme/groups/spare")).status).toBe(404);
  });
});

test("no route writes for a key that is removed while its request is under way", async () => {
  const app = testApp();
  await app.tenant("empty");
  const idp = await signer();
  await app.trust(idp.pinned);
  const ca = await factory();
  await trustAuthority(app, ca, { name: "idp" });
  const { id } = await app.add({ username: "pump" });
  await app.patch({ tenant: "default", id }, { generatePassword: true, graceSeconds: 60 });
  const other = await app.must("POST", "/v1/keys", { role: "verify" });
  await indexMembers(app, "default");
  await damage(app.store, slots.names("default").at(`pump\x01${id}`));
  const [{ record, page }] = await damageIn(app);
  const rule = { pattern: "x", level: "read" };
  const credential = { type: "password", username: "new", password: "x" };
  const tenant = "/v1/tenants/{tenant}";
  const bodies = {
    [`PUT ${tenant}`]: { leaseSeconds: 60 },
    [`DELETE ${tenant}`]: undefined,
    [`POST ${tenant}/credentials`]: credential,
    [`PATCH ${tenant}/credentials/{id}`]: { clientId: "c" },
    [`DELETE ${tenant}/credentials/{id}`]: undefined,
    [`PUT ${tenant}/groups/{group}`]: { rules: [rule] },
    [`PATCH ${tenant}/groups/{group}`]: rule,
    [`DELETE ${tenant}/groups/{group}`]: undefined,
    [`PUT ${tenant}/issuers/{name}`]: { ...idp.pinned, requiredScopes: ["x"] },
    [`DELETE ${tenant}/issuers/{name}`]: undefined,
    [`PUT ${tenant}/authorities/{name}`]: { certificates: [ca.pem], closed: true },
    [`DELETE ${tenant}/authorities/{name}`]: undefined,
    [`POST ${tenant}/authorities/{name}/crl`]: (await ca.crl([1])).pem,
    [`POST ${tenant}/authorities/{name}/barred-serials`]: { serialNumbers: ["1"] },
    [`POST ${tenant}/import`]: { credentials: [credential] },
    [`POST ${tenant}/group-changes`]: { credentials: [{ id, addGroups: ["user"] }] },
    [`POST ${tenant}/status-changes`]: { status: "revoked", credentials: [{ type: "id", id }] },
    [`POST ${tenant}/rotations`]: {
      graceUntil: null,
      credentials: [{ id, password: generateSecret("password") }],
    },
    [`POST ${tenant}/grace-changes`]: { graceUntil: null, credentials: [{ id }] },
    [`POST ${tenant}/reindex`]: { restart: true },
    "PUT /v1/certificate-issuers": { issuer: "CN=Root", tenants: ["default"] },
    "POST /v1/keys": { role: "admin" },
    "POST /v1/keys/{id}/rotate": { graceSeconds: 0 },
    "DELETE /v1/keys/{id}": undefined,
    "POST /v1/restore": { format: 1, records: [{ kind: "tenant", name: "new" }] },
    "POST /v1/repairs": { record, page },
    "PUT /v1/cursors/{name}": { position: 0 },
  };
  const { paths } = await app.must("GET", "/openapi.json");
  const writing = Object.entries(paths)
    .filter(
      ([path]) => !/^\/v1\/(verify|batch|cap|ztn|credid|hooks|gateway-reports|preload)/.test(path),
    )
    .flatMap(([path, methods]) => Object.keys(methods).map((it) => `${it.toUpperCase()} ${path}`))
    .filter((it) => !it.startsWith("GET") && !/-(trials|lookups)$/.test(it));
  expect(Object.keys(bodies).sort()).toEqual(writing.sort());

  // Each round retires its own key, and nothing else may change.
  const stored = async () => (await app.exported()).filter(({ kind }) => kind !== "retired-key");
  const before = await stored();
  for (const [operation, body] of Object.entries(bodies)) {
    const [method, pattern] = operation.split(" ");
    const path = pattern
      .replace("{tenant}", pattern === tenant ? "empty" : "default")
      .replace("{id}", pattern.includes("keys") ? other.id : id)
      .replace("{group}", "user")
      .replace("{name}", "idp");
    const doomed = await app.must("POST", "/v1/keys", { role: "admin" });
    beforeNextCommit(app, () => app.must("DELETE", `/v1/keys/${doomed.id}`));
    expect((await app.withKey(doomed.key).call(method, path, body)).status, operation).toBe(401);
    expect(await stored(), operation).toEqual(before);
  }
});

describe("a hold", () => {
  async function held() {
    const app = testApp();
    await app.tenant("other");
    const asks = [];
    for (const tenant of ["default", "other"])
      asks.push(await app.credid(await app.add({ username: "u", groups: ["user"] }, tenant)));
    // As an instance leaves it that dies before it lets go.
    const value = JSON.stringify({ format: 2, record: { by: "gone", at: app.now() } });
    await app.store.commit([{ op: "put", key: slots.hold("key", "default"), value }]);
    return { app, ask: asks[0], askElsewhere: asks[1] };
  }

  test("stops only its tenant's users from writing, and ends by itself", async () => {
    const { app, ask, askElsewhere } = await held();
    expect(await askElsewhere("GEN TOKEN")).toMatch(/^success/);
    expect(await ask("USER LIST GROUPS : u")).toMatch(/^success/);
    expect(await ask("GEN TOKEN")).toMatch(/^failure unavailable/);
    app.clock.time += LIMITS.holdMs;
    expect(await ask("GEN TOKEN")).toMatch(/^success/);
  });

  test("keeps a login from replacing its imported hash, but not from passing", async () => {
    const { app } = await held();
    const credentials = [{ type: "password", username: "old", hash: FOREIGN_HASHES[0] }];
    await app.must("POST", "/v1/tenants/default/import", { credentials });
    const logIn = async () =>
      expect(await app.outcome(login({ username: "old", password: "pä ss" }))).toBe("allow");
    expect((await app.cost(logIn)).commit).toBe(0);
    app.clock.time += LIMITS.holdMs;
    expect((await app.cost(logIn)).commit).toBe(1);
  });
});

test("on Node, checks that fill the server leave room for an operator", async () => {
  setLimits({ requestsInFlight: 2 });
  const http = { host: "127.0.0.1", port: 0 };
  const settings = { folder: dataFolder(tempFolder()), http, adminKey: () => ADMIN_KEY };
  const server = await startServer(settings, memoryLog());
  defer(server.close);
  const send = (path, init) => server.serve(new Request(server.url + path, init));
  const api = apiClient(send, ADMIN_KEY);
  const device = await api.add({ username: "pump" });
  for (const _ of [1, 2]) {
    const headers = { authorization: `Bearer ${ADMIN_KEY}` };
    void send("/v1/verify", {
      method: "POST",
      headers,
      body: new ReadableStream(),
      duplex: "half",
    });
  }
  expect(await api.outcome(login(device))).toBe("unavailable");
  expect(await api.patch(device, { status: "revoked" })).toMatchObject({ status: "revoked" });
});
