import { once } from "node:events";
import { join } from "node:path";
import { serve } from "@hono/node-server";
import { beforeAll, describe, expect, test } from "vitest";
import { createClient } from "../../infra/package/client.ts";
import { startNginx } from "../hooks/proxies.ts";
import { ADMIN_KEY, testApp } from "../support/app.ts";
import { defer, tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { describeWith } from "../support/needs.ts";
import { freePort, start } from "../support/processes.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

const BASE = "/v1/tenants/default";
let app, url;
/** What another operator does just before each of the command's next writes arrives. */
let rivals = [];

beforeAll(async () => {
  app = testApp();
  async function fetch(request) {
    if (["PUT", "PATCH"].includes(request.method) || request.url.endsWith("/rotations"))
      await rivals.shift()?.(request);
    return app.app.fetch(request);
  }
  const server = serve({ fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  defer(() => server.close().closeAllConnections());
  url = `http://127.0.0.1:${server.address().port}`;
});

const run = (line, at = url) =>
  tollgate([...line.split(" "), "--url", at], { env: { TOLLGATE_KEY: ADMIN_KEY } });

async function raced(line, ...others) {
  rivals = others;
  const result = await run(line);
  expect(rivals, result.stderr).toEqual([]);
  return result;
}

const stored = (path) => app.must("GET", path);
const STOPPED = { code: 2, stderr: expect.stringContaining("your change was not made") };

describe("tenant set", () => {
  const bar =
    (name, ...deny) =>
    () =>
      app.tenant(name, { deny });

  test("keeps an address that another has just barred, in a new tenant too", async () => {
    for (const address of ["10.0.0.1", "10.0.0.2"]) {
      const { code, stderr } = await raced("tenant set a --lease 1h", bar("a", address));
      expect([code, stderr]).toEqual([0, expect.stringContaining(`-> ${address}`)]);
      const expected = { deny: [address], leaseSeconds: 3600 };
      expect(await stored("/v1/tenants/a")).toMatchObject(expected);
      await app.tenant("a");
    }
  });

  test("stops if it would replace the list that another has just changed", async () => {
    await bar("b", "10.0.0.1")();
    const result = await raced("tenant set b --deny 10.0.0.3", bar("b", "10.0.0.1", "10.0.0.2"));
    expect(result).toMatchObject(STOPPED);
    expect(result.stderr).toContain("deny: 10.0.0.1 -> 10.0.0.1, 10.0.0.2");
    expect((await stored("/v1/tenants/b")).deny).toEqual(["10.0.0.1", "10.0.0.2"]);
    const again = await run("tenant set b --deny 10.0.0.3");
    expect(again.stderr).toContain("no longer has: 10.0.0.1, 10.0.0.2");
  });

  test("gives up on a tenant that keeps changing, and brings no removed one back", async () => {
    const busy = [1, 2, 3, 4].map((n) => bar("c", `10.0.0.${n}`));
    expect(await raced("tenant set c --lease 1h", ...busy)).toMatchObject(STOPPED);
    const remove = () => app.must("DELETE", "/v1/tenants/c");
    expect(await raced("tenant set c --lease 1h", remove)).toMatchObject(STOPPED);
    expect((await app.call("GET", "/v1/tenants/c")).status).toBe(404);
  });
});

describeWith(["openssl"], "an authority", () => {
  test("keeps another's change through add, rollover, set and retire", async () => {
    const [old, next] = await Promise.all([factory("Old"), factory("Next")]);
    const trust =
      (cas, settings = {}) =>
      () =>
        trustAuthority(app, cas, settings);
    const held = () => stored(`${BASE}/authorities/factory`);
    const added = await raced(`authority add factory ${next.certFile}`, trust(old));
    expect([added.code, added.stderr]).toEqual([2, expect.stringContaining("another certificate")]);

    await raced(`authority rollover factory ${next.certFile}`, trust(old, { closed: true }));
    expect(await held()).toMatchObject({ closed: true, certificates: [{}, {}] });
    await raced("authority retire factory CN=Old", trust([old, next], { groups: ["a"] }));
    expect(await held()).toMatchObject({ groups: ["a"], certificates: [{ subject: "CN=Next" }] });
    await raced("authority set factory --close", trust(next, { groups: ["b"] }));
    expect(await held()).toMatchObject({ groups: ["b"], closed: true });
    const regrouped = await raced(
      "authority set factory --group d",
      trust(next, { groups: ["c"] }),
    );
    expect(regrouped).toMatchObject(STOPPED);
  });
});

test("a key that another has just withdrawn does not come back with a new one", async () => {
  const [stolen, kept, added] = [1, 2, 3].map(() => deviceKey().pem);
  const fields = { type: "key", username: "signer", audience: "a", publicKeys: [stolen, kept] };
  const device = await app.add(fields);
  await raced(`credential update signer --add-public-key ${tempFile(added)}`, () =>
    app.patch(device, { publicKeys: [kept] }),
  );
  expect((await stored(app.pathOf(device))).publicKeys).toEqual([kept, added]);
});

test.each([
  ["one", "one"],
  ["many", `--group many --yes --out OUT`],
])("a rotation of %s ends no password that another's has just left", async (username, which) => {
  const device = await app.add({ username, groups: [username] });
  const line = `credential rotate ${which} --grace 1h`.replace("OUT", join(tempFolder(), "out"));
  const rotate = () => app.patch(device, { generatePassword: true, graceSeconds: 3600 });
  expect((await raced(line, rotate)).code).toBe(2);
  expect(await app.outcome(login(device))).toBe("allow");
});

describe("group remove", () => {
  const path = `${BASE}/groups/g`;
  const fill = (...patterns) =>
    app.must("PUT", path, { rules: patterns.map((pattern) => ({ pattern, level: "read" })) });
  const set = (pattern, level) => () => app.must("PATCH", path, { pattern, level });

  test("goes on beside another's change, unless the group or that change would go", async () => {
    await fill("a", "b", "c");
    expect(await raced("group remove g a", set("a", "none"))).toMatchObject(STOPPED);
    expect(await raced("group remove g a", set("d", "read"))).toMatchObject({ code: 0 });
    await fill("b", "c");
    expect(await raced("group remove g b", set("c", null))).toMatchObject(STOPPED);
    expect((await stored(path)).rules).toEqual([{ pattern: "b", level: "read" }]);
  });

  test("says when there is no such rule, and when the group goes with its last", async () => {
    await fill("a");
    expect((await run("group remove g b")).stderr).toContain("no such rule");
    const { code, stderr } = await run("group remove g a");
    expect([code, stderr]).toEqual([0, expect.stringContaining("The group goes with it")]);
    expect((await app.call("GET", path)).status).toBe(404);
  });
});

test("an import replaces no group and no issuer that another has just made", async () => {
  await app.add({ username: "reader" });
  let path;
  const theirs = { rules: [{ pattern: "#", level: "none" }] };
  const acl = await raced(`import ${tempFile("user reader\ntopic a\n", "acl")}`, (request) => {
    path = new URL(request.url).pathname;
    return app.must("PUT", path, theirs);
  });
  expect([acl.code, await stored(path)]).toMatchObject([2, theirs]);

  const issuer = "https://127.0.0.1/cms";
  const file = tempFile(`[Global]\naudience = b\n[Issuer cms]\nissuer = ${issuer}\n`);
  const trust = (settings) => () =>
    app.trust({ issuer, audiences: ["a"], ...settings }, "default", "cms");
  expect((await raced(`import --overwrite ${file}`, trust({}))).code).toBe(2);
  await raced(`import --overwrite ${file}`, trust({ requiredScopes: ["s"] }));
  const expected = { audiences: ["b"], requiredScopes: ["s"] };
  expect(await stored(`${BASE}/issuers/cms`)).toMatchObject(expected);
});

test("group try tells of a suspended device, and of a group that does not exist", async () => {
  const fields = { issuer: "CN=Root", serialNumber: "7", clientId: "meter", groups: ["root"] };
  const device = await app.add({ type: "certificate", ...fields });
  expect((await run("group try write a --device meter")).code).toBe(0);
  await app.patch(device, { status: "suspended" });
  const { code, stdout } = await run("group try write a --device meter");
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/deny\ndevice +suspended\nrules +grant/),
  ]);
  expect((await run("group try write a --group roto")).stderr).toContain('no group "roto"');
});

test("the package's client writes on a condition, and takes back a record that it gave", async () => {
  const client = createClient({ url, key: ADMIN_KEY });
  defer(client.close);
  const changed = { status: 412, code: "changed" };
  const { name, ...first } = await client.tenants.set("lib", {}, { ifNew: true });
  await expect(client.tenants.set(name, {}, { ifNew: true })).rejects.toMatchObject(changed);
  const stale = { ifMatch: first.etag };
  const { etag } = await client.tenants.set(name, { ...first, deny: ["::1"] }, stale);
  expect(await Array.fromAsync(client.tenants.list())).toContainEqual(
    await client.tenants.get(name),
  );
  await expect(client.tenants.remove(name, stale)).rejects.toMatchObject(changed);
  await client.tenants.remove(name, { ifMatch: etag });

  const devices = client.credentials("default");
  const { id, etag: ifMatch } = await devices.add({ type: "password", username: "lib" });
  await devices.update(id, { clientId: "a" }, { ifMatch });
  await expect(devices.update(id, { clientId: "b" }, { ifMatch })).rejects.toMatchObject(changed);
});

// Caddy heeds no-transform, so it is kept from seeing that.
const PROXIES = {
  nginx: (port) =>
    startNginx(`server { listen 127.0.0.1:${port}; gzip on; gzip_min_length 1;
      gzip_types application/json; location / { proxy_pass ${url}; } }`),
  caddy(port) {
    const config = `{\nadmin off\nauto_https off\n}\n:${port} {\nbind 127.0.0.1
      encode gzip {\nminimum_length 1\n}\nreverse_proxy ${url} {\nheader_down -Cache-Control\n}\n}\n`;
    const env = { HOME: tempFolder() };
    return start("caddy", ["run", "--config", tempFile(config, "Caddyfile")], { env });
  },
};

for (const [name, startProxy] of Object.entries(PROXIES)) {
  describeWith([name], `behind ${name}, which compresses`, () => {
    test("the ETag that a client gets holds, once", async () => {
      const port = await freePort();
      const front = `http://127.0.0.1:${port}`;
      await startProxy(port).until(() => fetch(front).catch(() => {}));
      const [api, path] = [httpClient(front, ADMIN_KEY), `/v1/tenants/${name}`];
      await app.tenant(name);
      const { headers } = await api.call("GET", path);
      expect(headers.get("content-encoding")).toBe("gzip");
      expect(headers.get("etag")).toMatch(name === "nginx" ? /^W\/"\w+"$/ : /^"\w+(-gzip)?"$/);
      const put = async (address) =>
        (await api.call("PUT", path, { deny: [address] }, { "if-match": headers.get("etag") }))
          .status;
      expect([await put("::1"), await put("::2")]).toEqual([200, 412]);
    });
  });
}

describeWithReleased([], "with the functions of 0.3.0", () => {
  test("the commands that read before they write work as before", async () => {
    const old = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    for (const line of [
      "tenant set a --deny 10.0.0.1",
      "tenant set a --lease 1h",
      "group add g read a",
      "group add g read b",
      "group remove g a",
      "credential add pump",
      "credential rotate pump --grace 1h",
    ])
      expect(await run(line, old.url)).toMatchObject({ code: 0 });
    const api = httpClient(old.url, ADMIN_KEY);
    const expected = { deny: ["10.0.0.1"], leaseSeconds: 3600 };
    expect(await api.must("GET", "/v1/tenants/a")).toMatchObject(expected);
    expect((await api.must("GET", `${BASE}/groups/g`)).rules).toMatchObject([{ pattern: "b" }]);
    expect((await run("group try read b --device pump", old.url)).stderr).toContain("upgrade them");
  });
});
