import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { defer, tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { barSerials } from "../support/crls.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { describeWithReleased, RELEASES, releasedMain, releasedRoot } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";
import { unmarked } from "../support/trail.ts";

const RELEASE = RELEASES["0.3.0"];
const envOf = ({ url }) => ({ TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY });
const NEVER = "2999-01-01T00:00:00Z";

describeWithReleased(["openssl"], "the clients of 0.3.0, in a tenant with newer kinds", () => {
  let [host, api, pump, stolen] = [];
  const key = deviceKey();
  const run = (at, ...args) => tollgate(args, { env: envOf(at), main: releasedMain(RELEASE) });
  async function old(...args) {
    const { code, stdout, stderr } = await run(host, ...args, "--json");
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  beforeAll(async () => {
    const ca = await factory();
    host = await nodeHost(ADMIN_KEY);
    api = httpClient(host.url, ADMIN_KEY);
    await trustAuthority(api, ca);
    [pump, stolen] = [await ca.issue("pump"), await ca.issue("stolen")];
    for (const { check } of [pump, stolen]) await api.verify(check);
    await barSerials(api, [stolen.serialNumber, "1"]);
    await api.add(key.credential("meter", { notAfter: NEVER }));
    await api.add(key.credential("spare"));
    await api.verify(stolen.check);
    await api.verify(login({ username: "meter", password: key.token({ aud: "other" }) }));
  });

  test("a request gets a new type only if it declares it or names it", async () => {
    const call = async (path, kinds, init = {}) => {
      const headers = {
        authorization: `Bearer ${ADMIN_KEY}`,
        ...(kinds && { "x-tollgate-kinds": kinds }),
      };
      return (await fetch(`${host.url}/v1/tenants/${path}`, { headers, ...init })).json();
    };
    const types = async (kinds) =>
      (await call("default/credentials", kinds)).items.slice(1, 3).map(({ type }) => type);
    expect(await types("later, key")).toEqual(["certificate", "key"]);
    expect(await types("*")).toEqual(["enrolled", "key"]);
    expect((await call("default/expiring")).items).toMatchObject([
      { type: "password", kind: "key" },
    ]);
    await api.tenant("acme");
    const body = JSON.stringify(key.credential("new"));
    expect(await call("acme/credentials", "", { method: "POST", body })).toMatchObject({
      type: "key",
    });
  });

  test("the command lists, shows and stops them, and reads their activity", async () => {
    const [listed, shown, activity] = await Promise.all([
      old("credential", "list"),
      old("credential", "show", "pump"),
      old("activity"),
    ]);
    expect(listed.map(({ username, type }) => `${username} ${type}`)).toEqual([
      ...["pump certificate", "stolen certificate", "meter password", "spare password"],
    ]);
    expect(shown).toMatchObject({ username: "pump", type: "certificate" });
    expect(JSON.stringify(activity)).toContain("barred_serial");

    const users = tempFile("username,password\nmeter,a long password\nnew,a long password\n");
    const [suspended, revoked, imported] = await Promise.all([
      old("credential", "suspend", "spare"),
      old("credential", "revoke", "--file", tempFile("stolen\n"), "--yes"),
      run(host, "import", users, "--overwrite", "--json"),
    ]);
    expect([suspended.status, revoked.changed]).toEqual(["suspended", 1]);
    expect(JSON.parse(imported.stdout)).toMatchObject({ created: 1, updated: 0, refused: 1 });
  });

  test("the package's client lists them, and reads their events", async () => {
    const { createClient } = await import(join(releasedRoot(RELEASE), "infra/package/client.ts"));
    const client = createClient({ url: host.url, key: ADMIN_KEY });
    defer(client.close);
    const names = [];
    for await (const { username } of client.credentials("default").list({ prefix: "" }))
      names.push(username);
    expect(names).toEqual(expect.arrayContaining(["meter", "pump", "spare", "stolen"]));
    expect((await client.events()).events[0]).toMatchObject({
      type: "certificate",
      cause: "certificate_barred",
    });
    expect(await client.verify(pump.bySerial)).toMatchObject({ result: "allow", username: "pump" });
  });

  test("its export is whole, and it restores that here. Its own functions refuse the new lines", async () => {
    const file = join(tempFolder(), "backup");
    const [copy, released] = await Promise.all([
      nodeHost(ADMIN_KEY),
      nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASE) }),
      old("export", file),
    ]);
    expect(readFileSync(file, "utf8")).toBe(
      (await tollgate(["export"], { env: envOf(host) })).stdout,
    );
    const [here, there] = await Promise.all(
      [copy, released].map((at) => run(at, "restore", file, "--json")),
    );
    expect(here.code).toBe(0);
    expect(await httpClient(copy.url, ADMIN_KEY).exported()).toEqual(await api.exported());
    const trail = await httpClient(copy.url, ADMIN_KEY).exportedTrail();
    expect(unmarked(trail.filter(({ restored }) => restored))).toEqual(await api.exportedTrail());
    const isNew = ({ kind, type }) =>
      ["authority", "serial", "audit"].includes(kind) || ["key", "enrolled"].includes(type);
    expect([there.code, JSON.parse(there.stdout).refused]).toEqual([
      2,
      (await api.wholeExport()).filter(isNew).length,
    ]);

    // This command still checks a certificate there.
    const check = () =>
      tollgate(["check", "certificate", "--cert", pump.certFile], { env: envOf(released) });
    expect((await check()).code).toBe(1);
    await httpClient(released.url, ADMIN_KEY).add(pump.bySerial);
    expect((await check()).code).toBe(0);
  });
});
