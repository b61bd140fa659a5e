// What filters cost, and what they do while the index of facets cannot be trusted.
import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { createClient } from "../../infra/package/client.ts";
import { nameOf } from "../../shared/api/credential-name.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { slots } from "../../shared/store/records.ts";
import { ADMIN_KEY, DAY, tempStore, testApp } from "../support/app.ts";
import { opensslCertificate } from "../support/certificates.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { damage, damageIn } from "../support/damage.ts";
import { factory } from "../support/factory.ts";
import { importRows, newRows } from "../support/imports.ts";
import { describeWith } from "../support/needs.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { counted, fileAll, filtered, indexEntries, namesFound } from "../support/search.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

async function newApp(store = tempStore()) {
  await skipMigrationsIfNew(store);
  return testApp({ store });
}

/** What `work` gives, and how many credentials it read. */
async function reading(app, work) {
  let reads = 0;
  app.faults.get = (keys) => {
    reads += keys.filter(({ partition }) =>
      /^(password|certificate|curve)\//.test(partition),
    ).length;
  };
  const result = await work();
  app.faults.get = undefined;
  return { result, reads };
}

function setStatus(app, status, some) {
  const credentials = some.map(({ id }) => ({ type: "id", id }));
  return app.must("POST", "/v1/tenants/default/status-changes", { status, credentials });
}

describe("among many, in commits as small as DynamoDB's", () => {
  const MANY = 1500;
  let app;
  beforeAll(async () => {
    const store = tempStore();
    function commit(writes, events = []) {
      const heads = new Set(events.map((it) => it.startsWith('{"feed"'))).size;
      expect(writes.length + events.length + heads).toBeLessThanOrEqual(100);
      return store.commit(writes, events);
    }
    app = await newApp({ ...store, maxWrites: 100, commit });
    await importRows(app, newRows(MANY, "password", { groups: ["all"] }));
    await importRows(app, newRows(5, "certificate"));
    await importRows(app, newRows(7, "password", { groups: ["few"], notAfter: app.at(DAY) }));
    // More lists than the commit has room for.
    await importRows(
      app,
      newRows(30, "curve").map((row, n) => ({ ...row, groups: [`own-${n}`] })),
    );
    const groups = (start) => Array.from({ length: 64 }, (_, n) => `${start}-${n}`);
    await app.patch(await app.add({ username: "joiner", groups: groups("old") }), {
      groups: groups("new"),
    });
    await setStatus(
      app,
      "suspended",
      (await filtered(app, { group: "all", limit: 1000 })).slice(-120),
    );
    await setStatus(app, "revoked", (await filtered(app, { group: "few" })).slice(-2));
  });

  describe.each(["before", "after"])("%s upkeep has filed the changes", (when) => {
    beforeAll(() => (when === "after" ? fileAll(app) : undefined));

    test.each([
      [{ status: "suspended" }, 120],
      [{ kind: "certificate" }, 5],
      [{ group: "few" }, 7],
      [{ group: "own-29" }, 1],
      [{ group: "new-63" }, 1],
      [{ group: "all", status: "suspended", kind: "password" }, 120],
      [{ group: "few", status: "active" }, 5],
      [{ endsBefore: "2999-01-01T00:00:00Z" }, 7],
      [{ endsBefore: "2999-01-01T00:00:00Z", status: "revoked" }, 2],
      [{ status: "expired" }, 0],
    ])("a listing of %j reads little more than its %i matches", async (filter, matches) => {
      const { result, reads } = await reading(app, () => filtered(app, { ...filter, limit: 50 }));
      expect(result).toHaveLength(matches);
      expect(reads).toBeLessThanOrEqual(matches + 2);
      expect(await counted(app, filter)).toBe(matches);
    });
  });

  test("a count reads no credential", async () => {
    await fileAll(app);
    const filters = [{}, { prefix: "" }, { status: "active" }, { status: "active", group: "all" }];
    expect(await reading(app, () => Promise.all(filters.map((it) => counted(app, it))))).toEqual({
      result: [MANY + 43, MANY + 43, MANY + 43 - 122, MANY - 120],
      reads: 0,
    });
  });

  test("a prefix sorts the few that the other filters leave", async () => {
    const { result, reads } = await reading(app, () =>
      filtered(app, { prefix: "", group: "few", limit: 3 }),
    );
    expect(result.map(nameOf)).toEqual((await filtered(app, { group: "few" })).map(nameOf).sort());
    expect(reads).toBeLessThanOrEqual(3 * (3 + 7));
  });
});

describe("damage", () => {
  async function fleet() {
    const app = await newApp();
    await importRows(app, newRows(10));
    await importRows(app, newRows(3, "password", { groups: ["g"] }));
    return { app, members: await filtered(app, { group: "g" }) };
  }
  const firstIn = async ({ store }, from, after) =>
    from.at((await store.list(from.partition, { after, limit: 1 }))[0].name);
  const indexed = (app) => reading(app, () => counted(app, { group: "g" }));

  test("to a list hides nobody, and its repair rebuilds the index", async () => {
    const { app, members } = await fleet();
    await damage(app.store, await firstIn(app, slots.facets("default"), "group"));
    expect(await filtered(app, { group: "g" })).toEqual(members);
    const [{ record, page, repairable }] = await damageIn(app);
    expect([record, repairable]).toEqual([
      expect.stringMatching(/^facets\/default\/group:0:g\//),
      true,
    ]);
    await app.must("POST", "/v1/repairs", { record, page });
    expect(await indexed(app)).toEqual({ result: 3, reads: 13 });
    await fileAll(app);
    expect([await indexed(app), await damageIn(app)]).toEqual([{ result: 3, reads: 0 }, []]);
  });

  test.each([
    ["a note", (app) => firstIn(app, slots.facetNotes)],
    ["upkeep's place", () => slots.filing],
  ])("to %s hides nobody, and mends itself", async (_, keyIn) => {
    const { app } = await fleet();
    await app.patch(await app.add({ username: "late" }), { groups: ["g"] });
    await damage(app.store, await keyIn(app));
    expect((await indexed(app)).result).toBe(4);
    await fileAll(app);
    expect(await indexed(app)).toEqual({ result: 4, reads: 0 });
  });

  test("to a credential is named, and its removal is counted", async () => {
    const { app, members } = await fleet();
    await app.patch(members[0], { status: "suspended" });
    await damage(app.store, slots.user("default", members[0].username));
    await fileAll(app);
    expect(await app.must("GET", "/v1/tenants/default/credential-count?group=g")).toEqual({
      count: 2,
      unreadable: [`password/default/${members[0].username}`],
    });
    await app.remove(members[0]);
    await fileAll(app);
    expect(await indexed(app)).toEqual({ result: 2, reads: 0 });
  });
});

describeWithReleased([], "beside an instance of 0.3.0", () => {
  test("a filter finds what that wrote before and after the index was built", async () => {
    const data = tempFolder();
    const host = await nodeHost(ADMIN_KEY, [], {}, { data, main: releasedMain(RELEASES["0.3.0"]) });
    const [old, app] = [
      httpClient(host.url, ADMIN_KEY),
      testApp({ store: tempStore(join(data, "tollgate.db")) }),
    ];
    await importRows(old, newRows(9));
    for (const [round, cn] of ["door", "gate"].entries()) {
      const subject = { type: "certificate", issuer: "CN=Root", serialNumber: `${round + 1}` };
      const added = await old.add({ ...subject, clientId: `client-${cn}`, attributes: { cn } });
      await old.patch(added, { status: "suspended" });
      const suspended = () =>
        reading(app, async () => (await filtered(app, { status: "suspended" })).length);
      expect(await suspended()).toEqual({ result: round + 1, reads: 10 + round });
      expect((await namesFound(app, "")).filter((it) => it === cn)).toEqual([cn]);
      await fileAll(app);
      expect(await suspended()).toEqual({ result: round + 1, reads: round + 1 });
      for (const prefix of [cn, `client-${cn}`])
        expect(await namesFound(app, prefix)).toEqual([cn]);
      expect((await namesFound(app, "")).filter((it) => it === cn)).toEqual([cn]);
    }
  });
});

describeWith(["openssl"], "a whole certificate", () => {
  const certificate = (name, serial) =>
    opensslCertificate(`/O=Acme/CN=${name}`, "-days", "10", "-set_serial", serial);
  const endOf = ({ cert }) => new Date(new X509Certificate(cert).validTo).toISOString();

  test("is named by its CN, ends with it, and is found by that or by its serial number", async () => {
    const [app, made] = [await newApp(), await certificate("sensor-42", "0x9A0B1C")];
    const added = await app.add({ type: "certificate", pem: made.cert, attributes: { site: "x" } });
    expect(added).toMatchObject({
      attributes: { cn: "sensor-42", site: "x" },
      notAfter: endOf(made),
    });
    await app.patch(added, { clientId: "client-7" });
    await app.add({ username: "9a0b1c-user" });
    for (const prefix of [
      "sensor",
      "client-7",
      "9A0B1C",
      "9a:0b:1c",
      "00:9A:0B:1C",
      "0x9a0b1c",
      "10095388",
    ])
      expect(await namesFound(app, prefix), prefix).toEqual(["sensor-42"]);
    expect(await namesFound(app, "9a0b1c", { limit: 1 })).toEqual(["sensor-42", "9a0b1c-user"]);
    expect(await counted(app, { prefix: "9a0b1c", kind: "certificate" })).toBe(1);
    await app.tenant("other");
    await app.add({ type: "certificate", issuer: added.issuer, serialNumber: "1" }, "other");
    expect(await namesFound(app, "9A0B1C", { tenant: "other" })).toEqual([]);
    await app.remove(added);
    expect(await indexEntries(app.store)).toHaveLength(1);
  });

  test("gives way to the request, and gives no end that has passed", async () => {
    const [app, { cert: pem }] = [await newApp(), await certificate("sensor-42", "7")];
    async function added(fields) {
      const credential = await app.add({ type: "certificate", pem, ...fields });
      await app.remove(credential);
      return [nameOf(credential), credential.notAfter];
    }
    const notAfter = app.at(99 * DAY);
    expect(await added({ notAfter, attributes: { cn: "own" } })).toEqual(["own", notAfter]);
    expect(await added({ notAfter: null })).toEqual(["sensor-42", undefined]);
    expect(await added({ notBefore: app.at(11 * DAY) })).toEqual(["sensor-42", undefined]);
    app.clock.time += 11 * DAY;
    expect(await added({})).toEqual(["sensor-42", undefined]);
  });

  test("the command adds one so, and it and the client filter and count", async () => {
    const { url } = await nodeHost(ADMIN_KEY);
    async function run(...args) {
      const env = { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY };
      const { code, stdout, stderr } = await tollgate(["credential", ...args], { env });
      expect(code, stderr).toBe(0);
      return stdout;
    }
    const [ending, lasting] = [await certificate("ending", "1"), await certificate("lasting", "2")];
    await run("add", "--cert", ending.certFile, "--group", "g");
    await run("add", "--cert", lasting.certFile, "--group", "g", "--no-end");
    const flags = ["--status", "active", "--kind", "certificate", "--group", "g"];
    const [, line, ...others] = (await run("list", ...flags, "--ends-before", "2999-01-01"))
      .trim()
      .split("\n");
    expect([line, others]).toEqual([
      expect.stringMatching(`ending \\(1 from .*${endOf(ending)}`),
      [],
    ]);
    expect(await run("list", ...flags, "--count")).toBe("2\n");

    const client = createClient({ url, key: ADMIN_KEY });
    const [devices, filter] = [client.credentials("default"), { endsAfter: endOf(ending) }];
    expect((await Array.fromAsync(devices.list(filter))).map(nameOf)).toEqual(["ending"]);
    expect([await devices.count(filter), await devices.count()]).toEqual([1, 2]);
    await client.close();

    const dates = { from: Date.now() - 2 * DAY, until: Date.now() - DAY };
    const { certFile } = await (await factory()).issue("ended", dates);
    const env = { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY };
    const ended = await tollgate(["credential", "add", "--cert", certFile], { env });
    expect([ended.code, ended.stderr]).toEqual([0, expect.stringContaining("has no end")]);
  });
});
