import {
  appendFileSync,
  copyFileSync,
  existsSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PYTHON } from "../../infra/scripts/peers.js";
import { pause } from "../../shared/time.ts";
import { openssl, opensslCertificate } from "../support/certificates.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { newRows } from "../support/imports.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import { startProxy } from "../support/proxy.ts";
import { startUp } from "../support/tollgate.ts";
import { plainRequest, pyzmqPeer, zapDealer } from "../support/zap.ts";

let up;
beforeAll(async () => {
  up = await startUp(["--tenant-from-domain"]);
});

/** A new tenant, and an import into it that goes through a proxy. */
async function fleet() {
  const [tenant, proxy] = [crypto.randomUUID(), await startProxy(up.at.http)];
  await up.api.tenant(tenant);
  const env = { TOLLGATE_URL: proxy.url, TOLLGATE_KEY: up.key, TOLLGATE_TENANT: tenant };
  return {
    tenant,
    proxy,
    imports: () => proxy.calls.filter(({ method }) => method === "POST").length,
    sent: () => JSON.stringify(proxy.calls),
    outcome: (username, password) => up.api.outcome(login({ tenant, username, password })),
    all: async () =>
      (await up.api.must("GET", `/v1/tenants/${tenant}/credentials?limit=1000`)).items,
    async bring(...args) {
      const { code, stdout, stderr } = await up.cli(["import", ...args, "--json"], { env });
      return { code, stderr, ...JSON.parse(stdout || "{}") };
    },
  };
}

describeWith(
  ["mosquitto", "apache2-utils", "python3-zmq", "openssl"],
  "files from the real tools",
  () => {
    test("mosquitto_passwd and htpasswd", async () => {
      const { tenant, bring } = await fleet();
      const [passwd, htpasswd] = [tempFile(""), tempFile("")];
      await run("mosquitto_passwd", ["-b", passwd, "a", " pä:ss "]);
      await run("mosquitto_passwd", ["-H", "sha512", "-b", passwd, "b", " pä:ss "]);
      await run("htpasswd", ["-bB", htpasswd, "c", " pä:ss "]);
      await run("htpasswd", ["-bm", htpasswd, "d", " pä:ss "]);
      await run("htpasswd", ["-b5", htpasswd, "e", " pä:ss "]);
      await run("htpasswd", ["-bd", htpasswd, "des", "x"]);
      expect(await bring(passwd)).toMatchObject({ code: 0, created: 2 });
      const reason = expect.stringContaining("DES crypt");
      expect(await bring(htpasswd)).toMatchObject({
        code: 2,
        created: 3,
        refusals: [{ where: `${htpasswd}, line 4`, reason }],
      });
      for (const username of "abcde") {
        expect(
          (await zapDealer(up.at.zap)(plainRequest({ username, password: " pä:ss " }, tenant)))[3],
        ).toBe("200");
      }
      expect(await bring(passwd)).toMatchObject({ code: 0, created: 0, unchanged: 2 });
    });

    test("a folder of pyzmq certificates", async () => {
      const { tenant, bring, sent } = await fleet();
      const folder = tempFolder();
      const script =
        "import sys, zmq.auth\nfor n in range(20): zmq.auth.create_certificates(sys.argv[1], f'd{n}')";
      await run(PYTHON, ["-c", script, folder]);
      writeFileSync(join(folder, "settings"), "debug=true\n");
      expect(await bring(folder)).toMatchObject({ code: 0, created: 20 });
      const secretFile = join(folder, "d7.key_secret");
      const [publicKey, secretKey] = [
        ...readFileSync(secretFile, "utf8").matchAll(/key = "(.*)"/g),
      ].map((it) => it[1]);
      expect((await pyzmqPeer(up.at.zap)({ publicKey, secretKey, domain: tenant })).status).toBe(
        200,
      );
      expect(await bring(secretFile)).toMatchObject({ unchanged: 1 });
      expect(sent()).not.toContain(secretKey);
    });

    test("OpenSSL's PEM, DER and bundles, without their keys or their CA", async () => {
      const { bring, sent, all } = await fleet();
      const ca = await opensslCertificate("/O=Acme, Inc./CN=Root");
      const device = (serial) =>
        opensslCertificate(
          `/CN=d${serial}`,
          "-CA",
          ca.certFile,
          "-CAkey",
          ca.keyFile,
          "-set_serial",
          serial,
        );
      const [one, two, three] = [await device("1"), await device("2"), await device("3")];
      const folder = dirname(tempFile(one.key + one.cert + ca.cert + two.cert, "bundle.pem"));
      await openssl(
        "x509",
        "-in",
        three.certFile,
        "-outform",
        "DER",
        "-out",
        join(folder, "three.crt"),
      );
      await openssl(
        "pkey",
        "-in",
        three.keyFile,
        "-outform",
        "DER",
        "-out",
        join(folder, "three.key"),
      );
      copyFileSync(ca.keyFile, join(folder, "ca.key"));

      expect(await bring(folder)).toMatchObject({ code: 0, created: 3 });
      expect((await all()).map(({ attributes }) => attributes.cn)).toEqual(["d1", "d2", "d3"]);
      const check = { type: "certificate", issuer: "/O=Acme, Inc./CN=Root", serialNumber: "3" };
      expect(await up.api.outcome(check)).toBe("allow");
      for (const { key } of [one, three, ca])
        expect(sent()).not.toContain(key.split("\n")[2].slice(0, 20));
    });
  },
);

describe("tollgate import", () => {
  test("a dry run and an unclear file change nothing", async () => {
    const { bring, all } = await fleet();
    const names = tempFile("username\na\nb\n");
    const out = join(tempFolder(), "out.csv");
    expect(await bring(names, "--dry-run", "--passwords-out", out)).toMatchObject({
      created: 2,
      dryRun: true,
    });
    const unclear = tempFile(Buffer.from("a=b\nc=\xe9\n", "latin1"));
    expect(await bring(unclear)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(`${unclear}, line 2`),
    });
    expect([await all(), existsSync(out)]).toEqual([[], false]);
  });

  test("overwrites only when asked, and changes no status", async () => {
    const { bring, outcome, all } = await fleet();
    const [first, second] = [tempFile("a=1\nb=1\nc=1\n"), tempFile("a=2\nb=2\nc=2\n")];
    await bring(first);
    const [, suspended, revoked] = await all();
    await up.api.patch(suspended, { status: "suspended" });
    await up.api.patch(revoked, { status: "revoked" });
    expect(await bring(first)).toMatchObject({ code: 0, unchanged: 3 });
    expect(await bring(second)).toMatchObject({ code: 2, refused: 3 });
    expect(await outcome("a", "1")).toBe("allow");
    expect(await bring(second, "--overwrite")).toMatchObject({ updated: 2, refused: 1 });
    expect([await outcome("a", "2"), await outcome("b", "2"), await outcome("c", "1")]).toEqual([
      "allow",
      "disabled",
      "disabled",
    ]);
  });

  test.each([
    ["a password", "a=1\n"],
    ["a generated password", "username\na\n"],
    ["a certificate", "issuer,serialNumber\nCN=Removed,7\n"],
    ["a CURVE key", `publicKey\n${"a".repeat(40)}\n`],
  ])("brings back %s that was removed only when asked", async (_, text) => {
    const { bring, all } = await fleet();
    const file = tempFile(text);
    await bring(file);
    await up.api.remove((await all())[0]);
    for (const flags of [[], ["--overwrite"], ["--dry-run"]]) {
      expect(await bring(file, ...flags)).toMatchObject({
        code: 2,
        refusals: [{ reason: expect.stringMatching(/removed at 2.*--revive/) }],
      });
    }
    expect(await all()).toEqual([]);
    expect(await bring(file, "--revive")).toMatchObject({ code: 0, created: 1 });
    expect(await bring(file)).toMatchObject({ code: 0, unchanged: 1 });
  });

  test("a new tenant of an old name knows nothing of its removals", async () => {
    const { tenant, bring, all } = await fleet();
    const file = tempFile("a=1\n");
    await bring(file);
    await up.api.remove((await all())[0]);
    await up.api.must("DELETE", `/v1/tenants/${tenant}`);
    await up.api.tenant(tenant);
    expect(await bring(file)).toMatchObject({ code: 0, created: 1 });
  });

  test("the last row for a name wins, and a barred or refused one leaves no earlier row alive", async () => {
    const { bring, outcome } = await fleet();
    const file = tempFile(
      "user_id,password,enabled\na,old,1\nb,1,1\nc,1,1\nd,1,0\ne,1,1\na,new,1\nb,1,0\nc,#N/A,1\nd,1,1\ne,1,1\n",
    );
    expect(await bring(file)).toMatchObject({
      created: 4,
      unchanged: 1,
      refused: 2,
      left: 0,
      stderr: expect.stringMatching(/line 2: skipped.*line 7.*last entry wins/),
    });
    const logins = [["a", "old"], ["a", "new"], ...[..."bcde"].map((name) => [name, "1"])];
    const outcomes = await Promise.all(logins.map((it) => outcome(...it)));
    expect(outcomes.map((it) => it === "allow")).toEqual([false, true, false, false, false, true]);
    expect([outcomes[2], outcomes[4]]).toEqual(["disabled", "disabled"]);
  });

  test("a large table is stopped by its last line, and lists all its refusals", async () => {
    const { bring, all } = await fleet();
    const rows = Array.from({ length: 2500 }, (_, n) => `d${n},,${"é".repeat(250)}\r\n`).join("");
    const text = `username,password,notes\r\na,1,\r\n${rows}`;
    expect(await bring(tempFile(`${text}b,"2,\r\n`))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("line 2503: a quote"),
    });
    expect(await all()).toEqual([]);
    const { created, refusals } = await bring(tempFile(Buffer.from(`\ufeff${text}`, "utf16le")));
    expect([created, refusals.length]).toEqual([1, 2500]);
    expect(refusals.at(-1).where).toMatch(/line 2502$/);
  });

  test("clear passwords that --encoding turns into other bytes are counted", async () => {
    const table = "username,password\npump,grün-4417\nvalve,quince-4417\n";
    const site = await fleet();
    const recoded = await site.bring(
      tempFile(Buffer.from(table, "latin1")),
      "--encoding",
      "latin1",
    );
    expect(recoded.stderr).toContain("must now send in UTF-8: 1.");
    expect(await site.outcome("pump", "grün-4417")).toBe("allow");
    expect((await site.bring(tempFile(table))).stderr).not.toContain("UTF-8");
  });

  test("flags take the same dates, and _FILE the same encodings", async () => {
    const { tenant, proxy } = await fleet();
    const TOLLGATE_KEY_FILE = tempFile(Buffer.from(`\ufeff${up.key}\r\n`, "utf16le"));
    const env = { TOLLGATE_URL: proxy.url, TOLLGATE_KEY_FILE, TOLLGATE_TENANT: tenant };
    const add = (...args) => up.cli(["credential", "add", "a", "--json", ...args], { env });
    expect(await add("--not-after", "5/6/2040")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--not-after is ambiguous"),
    });
    const { stdout, stderr } = await add("--not-after", "6 May 2040", "--time-zone", "Asia/Tokyo");
    expect(JSON.parse(stdout).notAfter).toBe("2040-05-05T15:00:00.000Z");
    expect(stderr).toContain("Asia/Tokyo");
  });

  test("says to run it again only where that can help", async () => {
    const { tenant, proxy } = await fleet();
    const file = tempFile("username,password\npump,pw\n");
    const env = { TOLLGATE_URL: proxy.url, TOLLGATE_KEY: up.key };
    const into = (name) => up.cli(["import", file, "--tenant", name], { env });
    const mistyped = await into("nobody");
    expect(mistyped).toMatchObject({ code: 2, stderr: expect.stringContaining("nobody") });
    expect(mistyped.stderr).not.toContain("again");
    proxy.fault = (response, call) =>
      JSON.stringify(call).includes("pump") ? response.destroy() : call.pass();
    const cutOff = await into(tenant);
    expect(cutOff).toMatchObject({ code: 3, stderr: expect.stringContaining("command again") });
  });

  test("writes in bulk, and finishes after an interruption with every generated password known", async () => {
    const { tenant, proxy, imports, bring, outcome } = await fleet();
    const existing = await up.api.add({ username: "d0" }, tenant);
    const names = tempFile(
      `username\n=cmd()\n${Array.from({ length: 1100 }, (_, n) => `d${n}\n`).join("")}`,
    );
    const out = `${names}.${tenant}.passwords.csv`;
    proxy.fault = (response, call) =>
      imports() < 4 ? call.pass() : call.forward().then(() => response.destroy());
    expect(await bring(names)).toMatchObject({ code: 3, created: 499, left: 601 });
    appendFileSync(out, "d1099,tgp_cutoff");
    proxy.fault = undefined;
    expect(await bring(names)).toMatchObject({ code: 0, created: 101, unchanged: 1000 });
    expect(proxy.calls.length).toBeLessThan(20);

    expect(statSync(out).mode & 0o777).toBe(0o600);
    const rows = readFileSync(out, "utf8")
      .trim()
      .split("\n")
      .slice(1)
      .map((line) => line.split(","));
    expect([rows.length, rows[0][0]]).toEqual([1100, "'=cmd()"]);
    for (const at of [0, 1, 700, 1099])
      expect(await outcome(rows[at][0].replace("'", ""), rows[at][1])).toBe("allow");
    expect(await outcome("d0", existing.password)).toBe("allow");
  });

  test("sends again a request that the cloud throttled, and leaves the one beside it alone", async () => {
    const { proxy, imports, bring } = await fleet();
    const rows = newRows(1500).map(({ username, hash }) => `${username},${hash}\n`);
    let throttle;
    const throttled = new Promise((resolve) => (throttle = resolve));
    proxy.fault = async (response, { forward, pass }) => {
      const number = imports();
      if (number === 3) return throttle(response.writeHead(429).end("Rate Exceeded."));
      if (number !== 2) return pass();
      const { body } = await forward();
      await throttled.then(() => pause(100));
      response.end(body);
    };
    const summary = await bring(tempFile(`username,hash\n${rows.join("")}`));
    expect([summary, imports()]).toMatchObject([{ code: 0, created: 1500 }, 4]);
  });

  test("brings in the issuers of a scitokens.cfg", async () => {
    const { tenant, bring } = await fleet();
    const file = tempFile(
      "[Global]\naudience = a\n[Issuer OSG Connect]\nissuer = https://osg.example\nusername_claim = uid\n",
    );
    expect(await bring(file)).toMatchObject({ created: 1 });
    expect(await bring(file)).toMatchObject({ unchanged: 1 });
    expect(await up.api.must("GET", `/v1/tenants/${tenant}/issuers/OSG-Connect`)).toMatchObject({
      usernameClaim: "uid",
    });
  });

  test("--format overrides the guess", async () => {
    const { bring, outcome } = await fleet();
    const file = tempFile(`a:b=${FOREIGN_HASHES[4]}\n`);
    const flags = ["--format", "czmq", "--hash-algorithm", "plain"];
    expect(await bring(file, ...flags)).toMatchObject({ created: 1 });
    expect(await outcome("a:b", FOREIGN_HASHES[4])).toBe("allow");
  });
});
