import { createHash } from "node:crypto";
import { once } from "node:events";
import { serve } from "@hono/node-server";
import { describe, expect, test, vi } from "vitest";
import { runImport } from "../../infra/cli/bulk/import.ts";
import { ADMIN_KEY, failing, testApp } from "../support/app.ts";
import { defer, tempFile } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { importRows, newRows } from "../support/imports.ts";
import { dynsecSecret, PASSWORD } from "../support/mosquitto.ts";
import { beforeNextCommit } from "../support/races.ts";
import { describeWithReleased, RELEASES, releasedMain } from "../support/released.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

async function fleet(...names) {
  const api = testApp();
  const requests = [];
  const server = serve({
    fetch(request) {
      requests.push(`${request.method} ${new URL(request.url).pathname}`);
      return api.app.fetch(request);
    },
    hostname: "127.0.0.1",
    port: 0,
  });
  await once(server, "listening");
  vi.stubEnv("TOLLGATE_KEY", ADMIN_KEY);
  defer(() => {
    server.close();
    vi.unstubAllEnvs();
  });
  for (const username of names) await api.add({ username });
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    ...api,
    requests,
    may: async (username, level, topic, clientId = undefined) =>
      (await api.outcome({
        type: "topic",
        tenant: "default",
        username,
        clientId,
        level,
        topic,
      })) === "allow",
    logsIn: (username, password = PASSWORD) => api.outcome(login({ username, password })),
    async bring(content, flags = {}) {
      const [out, err] = [process.stdout, process.stderr].map((it) =>
        vi.spyOn(it, "write").mockReturnValue(true),
      );
      const text = (spy) => spy.mock.calls.map(([it]) => it).join("");
      try {
        const path = tempFile(
          typeof content === "string" || Buffer.isBuffer(content)
            ? content
            : JSON.stringify(content, null, 1),
        );
        await runImport(path, { url, tenant: "default", allowHttp: true, json: true, ...flags });
        return { ...JSON.parse(text(out)), notes: text(err) };
      } finally {
        vi.restoreAllMocks();
        process.exitCode = undefined;
      }
    },
  };
}

describe("an acl_file", () => {
  const ACL =
    "topic read lobby\nuser ann\ntopic yard/#\ntopic deny yard/gate/#\nuser bo\ntopic read wind/+/speed\npattern write out/%u/#\n";

  test.each([
    ["as it is", ACL],
    ["from Notepad", Buffer.from(`\uFEFF${ACL.replaceAll("\n", " \r\n")}`, "utf16le")],
  ])("gives its rights, %s", async (_, file) => {
    const { bring, may } = await fleet("ann", "bo", "cy");
    expect(await bring(file)).toMatchObject({
      created: 3,
      refused: 0,
      left: 0,
      notes: expect.stringContaining("line 1: this is for clients without a name"),
    });
    for (const [username, level, topic, allowed] of [
      ["ann", "write", "yard", true],
      ["ann", "read", "yard/pond/#", true],
      ["ann", "write", "yard/gate", false],
      ["ann", "read", "yard/gate/1", false],
      ["bo", "read", "wind/+/speed", true],
      ["bo", "write", "wind/n/speed", false],
      ["cy", "write", "out/cy/1", true],
      ["cy", "read", "out/cy/1", false],
      ["cy", "write", "out/bo/1", false],
      ["cy", "read", "lobby", false],
    ]) {
      expect(await may(username, level, topic), `${username} ${level} ${topic}`).toBe(allowed);
    }
  });

  test("can be tried, repeated, replaced, exported and restored", async () => {
    const { bring, may, exported, must } = await fleet("ann", "bo");
    const before = await exported();
    expect(await bring(ACL, { dryRun: true })).toMatchObject({ created: 3 });
    expect(await exported()).toEqual(before);
    await bring(ACL);
    expect(await bring(ACL)).toMatchObject({ unchanged: 3, created: 0 });

    const next = "user ann\ntopic write shed\n";
    expect(await bring(next)).toMatchObject({ refused: 2 });
    expect(await may("ann", "write", "shed")).toBe(false);
    expect(await bring(next, { overwrite: true })).toMatchObject({ updated: 2 });
    expect([await may("ann", "write", "yard"), await may("bo", "write", "out/bo")]).toEqual([
      false,
      false,
    ]);
    expect((await must("GET", "/v1/tenants/default/groups")).items).toHaveLength(3);

    const copy = await fleet();
    expect(await copy.restore(await exported())).toEqual([]);
    expect([await copy.may("ann", "write", "shed"), await copy.may("ann", "read", "shed")]).toEqual(
      [true, false],
    );
  });

  test.each([1, 2, 3])(
    "grants no more if it breaks off at write %i, and can be finished",
    async (stop) => {
      const { bring, may, faults } = await fleet("ann", "bo");
      let writes = 0;
      faults.commit = () => ++writes >= stop && failing();
      await expect(bring(ACL)).rejects.toThrow("unavailable");
      expect(await may("ann", "write", "yard/gate/1")).toBe(false);
      faults.commit = undefined;
      expect(await bring(ACL)).toMatchObject({ refused: 0 });
      expect(await may("bo", "read", "wind/n/speed")).toBe(true);
    },
  );

  test("reaches many users in few requests, and passes over a revoked one", async () => {
    const app = await fleet();
    const rows = newRows(1100);
    await importRows(app, rows);
    await app.patch(await app.add({ username: "gone" }), { status: "revoked" });
    expect(await app.bring("pattern write out/%u\n")).toMatchObject({ created: 1, refused: 0 });
    expect(app.requests.filter((it) => !it.startsWith("GET"))).toHaveLength(2 + 3);
    for (const { username } of [rows[0], rows.at(-1)])
      expect(await app.may(username, "write", `out/${username}`)).toBe(true);
  });

  test("keeps a change of groups that is made while it runs", async () => {
    const app = await fleet();
    const ann = await app.add({ username: "ann", groups: ["root"] });
    beforeNextCommit(app, () => app.patch(ann, { groups: ["user"] }));
    await app.bring("pattern write out/%u\n");
    const { groups } = await app.must("GET", `/v1/tenants/default/credentials/${ann.id}`);
    expect(groups).toEqual(["user", expect.stringMatching(/^acl-/)]);
  });

  test("says which users it leaves with no rights, as a table of users does", async () => {
    const { bring } = await fleet();
    const table = "username,password,groups\nann,1,\nbo,2,misspelt\ncy,3,root\n";
    for (const dryRun of [true, false])
      expect((await bring(table, { dryRun })).notes).toContain("no topic: 2, such as ann, bo.");
    expect((await bring(table)).notes).toBe("");
    for (const dryRun of [true, false])
      expect((await bring("user ann\ntopic a\n", { dryRun })).notes).toContain(
        "no topic: 1, such as bo.",
      );
    expect((await bring("user ann\ntopic a\nuser bo\ntopic b\n")).notes).not.toContain("no rights");
  });

  test("reaches certificates by their names, and lets none escape its denials", async () => {
    const app = await fleet();
    let serial = 0;
    const certificate = (fields) =>
      app.add({ type: "certificate", issuer: "CN=Works", serialNumber: `${++serial}`, ...fields });
    const devices = [
      await certificate({ attributes: { cn: "gw\\, north" } }),
      await certificate({ attributes: { cn: "gw\\, north" } }),
      await certificate({ attributes: { cn: "gw-2" }, clientId: "box" }),
      await certificate({}),
    ];
    await app.patch(await certificate({ attributes: { cn: "gw-2" } }), { status: "revoked" });
    const stored = () =>
      Promise.all(
        devices.map(({ id }) => app.must("GET", `/v1/tenants/default/credentials/${id}`)),
      );
    const writes = async (topic) =>
      Promise.all(
        (await stored()).map(async ({ groups, clientId = "x" }) => {
          const trial = { groups, username: clientId, topic, level: "write" };
          return (await app.must("POST", "/v1/tenants/default/topic-trials", trial)).granted;
        }),
      );
    const file = "user gw, north\ntopic own\nuser gw-2\ntopic deny all/lock\npattern all/#\n";

    const missing = await app.bring(`${file}user gone\ntopic deny all/#\n`);
    expect(missing).toMatchObject({ created: 2, passedOver: 1 });
    expect(await writes("all/x")).toEqual([true, true, true, false]);
    expect(await app.bring(file)).toMatchObject({ created: 1, unchanged: 2, refused: 0 });
    expect(await writes("own")).toEqual([true, true, false, false]);
    expect(await writes("all/lock")).toEqual([true, true, false, true]);
    expect((await stored()).map((it) => it.clientId)).toEqual([
      "gw, north",
      "gw, north",
      "box",
      undefined,
    ]);
  });

  test("keeps a denial over more rules than a group holds, and over a topic too long for a rule", async () => {
    const { bring, may } = await fleet("ann");
    const lines = Array.from({ length: 300 }, (_, n) => `topic t/${n}/#`);
    const long = `t/7/${"x".repeat(600)}`;
    const { notes } = await bring(
      ["user ann", ...lines, "topic deny t/+/key", `topic deny ${long}`].join("\n"),
    );
    expect(notes).toContain("too long");
    for (const level of ["read", "write"]) {
      const tries = ["t/0/a", "t/299/a", "t/0/key", "t/299/key", long].map((it) =>
        may("ann", level, it),
      );
      expect(await Promise.all(tries)).toEqual([true, true, false, false, false]);
    }
  });

  test("grants nothing but topics, and nothing to a user who is missing", async () => {
    const { bring, outcome } = await fleet("ann");
    expect(await bring("user ann\ntopic readwrite USER LIST\nuser gone\ntopic a")).toMatchObject({
      refused: 0,
      passedOver: 1,
      notes: expect.stringContaining("line 3: passed over, since there is no user gone"),
    });
    const { refusals } = await bring("user left\ntopic a\nuser gone\ntopic a");
    expect(refusals[1].reason).toContain("no user gone");
    expect(
      await outcome({
        type: "access",
        tenant: "default",
        username: "ann",
        level: "write",
        resource: "USER LIST",
      }),
    ).toBe("not_authorized");
  });

  test("keeps what Mosquitto allows under $SYS, and names each line that it cannot keep", async () => {
    const { bring, may } = await fleet("ann");
    const { notes } = await bring(
      [
        "user ann",
        "topic write $SYS/#",
        "topic deny $SYS/broker/connection/hq/#",
        "topic write $SYS/broker/uptime",
        "topic read $share/g/a",
        "topic write out/%u",
        `pattern write out/\${clientid}`,
      ].join("\n"),
    );
    const topics = ["connection/edge/state", "connection/hq/state", "connection/edge/x", "uptime"];
    expect(await Promise.all(topics.map((it) => may("ann", "write", `$SYS/broker/${it}`)))).toEqual(
      [true, false, false, false],
    );
    expect(notes).toContain("line 4: writing here is left out");
    expect(notes).toContain("line 5: a rule for $share is left out");
    expect(notes).toContain("line 6: %u is plain text");
    expect(notes).toMatch(/line 7: .{11} is plain text/);
  });

  test("stops at VerneMQ's mountpoint", async () => {
    const { bring } = await fleet("ann");
    await expect(bring("pattern write %m/%u/state\n")).rejects.toThrow(
      "line 1: %m is VerneMQ's mountpoint",
    );
  });

  test.each([
    "topic deny\ta",
    "topic deny\u00a0a",
    "topic Deny a",
    "topic deny a/#/b",
    "topic deny a # why",
    "deny a",
  ])("stops at %j", async (line) => {
    const { bring } = await fleet("ann");
    await expect(bring(`user ann\ntopic #\n${line}\n`)).rejects.toThrow(
      /line 3: .*Nothing was imported/,
    );
  });
});

describeWithReleased([], "with functions that have no route for many changes of groups", () => {
  test("an acl_file still gives its rights, unless it needs the client id", async () => {
    const { url } = await nodeHost(ADMIN_KEY, [], {}, { main: releasedMain(RELEASES["0.3.0"]) });
    const [api, env] = [httpClient(url, ADMIN_KEY), { TOLLGATE_URL: url, TOLLGATE_KEY: ADMIN_KEY }];
    const rows = newRows(10);
    await importRows(api, rows);
    const { code, stderr } = await tollgate(["import", tempFile("pattern write out/%u\n")], {
      env,
    });
    expect(code, stderr).toBe(0);
    for (const { username } of rows) {
      const check = { type: "topic", tenant: "default", username, level: "write" };
      expect(await api.outcome({ ...check, topic: `out/${username}` })).toBe("allow");
    }

    // They would store a rule with the client id as plain text, which bars nothing.
    const acl = tempFile("pattern write #\npattern deny locks/%c\n");
    const commands = [
      ["import", acl, "--overwrite"],
      ["group", "add", "g", "none", "locks/+{clientid}"],
    ];
    for (const command of commands)
      expect((await tollgate(command, { env })).stderr).toContain("names the client id; upgrade");
    expect(JSON.stringify(await api.must("GET", "/v1/tenants/default/groups"))).not.toContain(
      "locks",
    );
  });
});

test("a name that ~ cannot stand for gets its topics, and its denials, as it is spelt", async () => {
  const name = "Mu\u0308hle Nord";
  const { bring, may } = await fleet(name);
  await bring("pattern write home/%u/#\npattern deny home/%u/lock\n");
  const writes = (rest) => may(name, "write", `home/${name}/${rest}`);
  expect([await writes("x"), await writes("lock")]).toEqual([true, false]);
});

describe("dynamic security", () => {
  const roles = [{ rolename: "r" }];
  const acls = [
    { acltype: "publishClientSend", topic: "out/%u/#", allow: true },
    { acltype: "subscribePattern", topic: "in/%c", allow: true },
  ];
  const file = (...clients) => ({
    clients,
    roles: [{ rolename: "r", acls }],
    defaultACLAccess: { publishClientReceive: true },
  });

  test("takes %c for the connection's id, unless the client has its own, and keeps denials", async () => {
    const { bring, may } = await fleet();
    const config = file(
      { username: "any", ...dynsecSecret(), roles },
      { username: "own", clientid: "box", ...dynsecSecret(), roles },
    );
    const denial = { acltype: "publishClientReceive", topic: "in/vault", allow: false };
    await bring({ ...config, changeIndex: 0, roles: [{ rolename: "r", acls: [...acls, denial] }] });
    const reads = (username, id) => may(username, "read", `in/${id}`, id);
    expect([await reads("any", "a"), await reads("any", "vault")]).toEqual([true, false]);
    expect([await reads("own", "box"), await reads("own", "a")]).toEqual([true, false]);
  });

  test("warns of a topic with a stray space", async () => {
    const { bring } = await fleet();
    const denial = { acltype: "publishClientSend", topic: "out/ann/lock ", priority: 1 };
    const config = file({ username: "ann", ...dynsecSecret(), roles });
    const { notes } = await bring({
      ...config,
      changeIndex: 0,
      roles: [{ rolename: "r", acls: [denial, ...acls] }],
    });
    expect(notes).toMatch(/line \d+: this rule cannot match .* ends with a space/);
  });

  test("brings the clients of 2.0 and 2.1, with their standing and their rights", async () => {
    const { bring, may, logsIn } = await fleet();
    const { salt, password } = dynsecSecret();
    const config = file(
      { username: "ann", clientid: "box", encoded_password: `$7$101$${salt}$${password}`, roles },
      { username: "bo", ...dynsecSecret(), roles },
      { username: "off", Disabled: true, ...dynsecSecret(), roles },
      { username: "bare", roles },
    );
    expect(await bring(config, { dryRun: true })).toMatchObject({ created: 6, refused: 0 });
    expect(await bring(config)).toMatchObject({
      created: 6,
      notes: expect.stringContaining("bare has no password"),
    });
    expect(await bring(config)).toMatchObject({ unchanged: 7 });
    expect(await Promise.all(["ann", "bo", "off", "bare"].map((it) => logsIn(it)))).toEqual([
      "allow",
      "allow",
      "disabled",
      "rejected",
    ]);
    expect([await may("ann", "write", "out/ann"), await may("ann", "read", "in/box")]).toEqual([
      true,
      true,
    ]);
    expect([
      await may("ann", "read", "out/ann"),
      await may("bo", "read", "in/bo"),
      await may("off", "write", "out/off"),
    ]).toEqual([false, false, false]);
  });

  test("gives the rights of a client with no password to its certificate, and to nobody else", async () => {
    const { add, bring, may, must, pathOf } = await fleet("gw");
    const devices = await Promise.all(
      ["gw", "off", "ann", "other"].map((cn, n) =>
        add({
          type: "certificate",
          issuer: "CN=Works",
          serialNumber: `${n + 1}`,
          attributes: { cn },
        }),
      ),
    );
    const writes = () =>
      Promise.all(
        devices.map(async (device) => {
          const { groups, clientId: username = "x" } = await must("GET", pathOf(device));
          const trial = { groups, username, topic: `out/${device.attributes.cn}`, level: "write" };
          return (await must("POST", "/v1/tenants/default/topic-trials", trial)).granted;
        }),
      );
    const ann = { username: "ann", ...dynsecSecret(), roles };
    const config = (disabled) => ({
      ...file({ username: "gw", roles }, { username: "off", disabled, roles }, ann),
      changeIndex: 1,
    });

    expect(await bring(config(false))).toMatchObject({ created: 4, refused: 0 });
    expect(await writes()).toEqual([true, true, false, false]);
    expect(await may("gw", "write", "out/gw")).toBe(false);
    expect(await bring(config(true), { overwrite: true })).toMatchObject({ updated: 1 });
    expect(await writes()).toEqual([true, false, false, false]);
  });

  test("gives no rights to another user of the same name", async () => {
    const { bring, may } = await fleet("ann");
    const config = { ...file({ username: "ann", ...dynsecSecret(), roles }), changeIndex: 1 };
    expect(await bring(config)).toMatchObject({ refused: 2 });
    expect(await may("ann", "write", "out/ann")).toBe(false);
  });

  test("does not take %u for a name in a file of 2.0", async () => {
    const { bring, may } = await fleet();
    expect((await bring(file({ username: "ann", ...dynsecSecret(), roles }))).notes).toContain(
      "only from Mosquitto 2.1",
    );
    expect(await may("ann", "write", "out/ann")).toBe(false);
  });

  test("lets a bridge tell its state, and names the rules that come to nothing", async () => {
    const { bring, may } = await fleet();
    const grant = (acltype, topic) => ({ acltype, topic, allow: true });
    const own = [
      grant("publishClientSend", "$SYS/broker/connection/#"),
      grant("subscribePattern", "$share/#"),
      grant("publishClientReceive", "in/#"),
    ];
    const { notes } = await bring({
      clients: [{ username: "ann", ...dynsecSecret(), roles }],
      roles: [
        { rolename: "r", acls: own },
        { rolename: "spare", acls },
      ],
    });
    expect(await may("ann", "write", "$SYS/broker/connection/edge/state")).toBe(true);
    for (const note of [
      "$share is left out",
      "may not also receive",
      "may not also subscribe",
      "has the role spare",
    ])
      expect(notes).toContain(note);
  });

  test("stops at a flag that is not true or false", async () => {
    const { bring } = await fleet();
    await expect(
      bring(file({ username: "ann", ...dynsecSecret(), disabled: "yes" })),
    ).rejects.toThrow("disabled");
  });
});

test("RabbitMQ's definitions bring users, and list the rest", async () => {
  const { bring, logsIn } = await fleet();
  const salt = Buffer.from("00ff10c3", "hex");
  const hashOf = (digest) =>
    Buffer.concat([salt, createHash(digest).update(salt).update(PASSWORD).digest()]).toString(
      "base64",
    );
  const user = (name, digest) => ({
    name,
    password_hash: hashOf(digest),
    hashing_algorithm: `rabbit_password_hashing_${digest}`,
    tags: "",
  });
  const result = await bring({
    rabbit_version: "3.10.8",
    users: [
      { name: "a", password: "replaced" },
      user("a", "sha256"),
      user("b", "sha512"),
      { name: "c", password_hash: hashOf("md5") },
      { name: "bare", password_hash: "" },
      user("odd", "sha1"),
    ],
    permissions: [{ user: "a", vhost: "/", configure: "", write: ".*", read: ".*" }],
  });
  expect(result).toMatchObject({ created: 3, refused: 1 });
  expect(result.notes).toMatch(/bare has no password.*not carried over: permissions/s);
  expect(await Promise.all(["a", "b", "c", "bare"].map((it) => logsIn(it)))).toEqual([
    "allow",
    "allow",
    "allow",
    "rejected",
  ]);
  expect(await logsIn("a", hashOf("sha256"))).toBe("rejected");
});
