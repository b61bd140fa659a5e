import { beforeAll, describe, expect, test } from "vitest";
import { curveKeyPair } from "zeromq";
import { basicRequest, basicResponse } from "../../shared/wire/cap.ts";
import { encodeZtnFrame } from "../../shared/wire/ztn.ts";
import { crlOnHost } from "../authorities/crl-on-host.ts";
import { certificatesOnHost } from "../authorities/forgeries.ts";
import { deviceTokensOnHost } from "../keys/forgeries.ts";
import { ADMIN_KEY, DAY } from "../support/app.ts";
import { localCertificate } from "../support/certificates.ts";
import { httpClient, login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { FOREIGN_HASHES, MORE_HASHES } from "../support/hashes.ts";
import { scrapeOf } from "../support/metrics.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { downloadedIds, preloadingKey } from "../support/preloading.ts";
import { authserverClient, credidClient } from "../support/text-protocols.ts";
import { signer } from "../support/tokens.ts";
import { ANY_PORT, startBridge } from "../support/tollgate.ts";
import { xrdfsClient } from "../support/xrootd.ts";
import { pyzmqPeer } from "../support/zap.ts";

const PEERS = ["nats-server", "python3-avro", "python3-zmq", "xrootd-client", "openssl"];

/**
 * Real peers, through a real bridge, against the functions on one host. `startHost` takes the admin
 * key and gives `{ url, start, stop, output }`, with `lags` if its checks read a copy.
 */
export function endToEnd(name, startHost, packages = []) {
  describeWith([...PEERS, ...packages], `end to end on ${name}`, () => {
    let host, api, nats, tls, idp, peers;
    const add = (fields = {}) => api.add({ username: crypto.randomUUID(), ...fields }, "acme");

    async function bridgeWithPeers(key, instance) {
      const bridge = await startBridge(host.url, key, [
        ...["--zap", ANY_PORT, "--ztn", ANY_PORT, "--nats", nats.url, ...tls.flags],
        ...["--credid", ANY_PORT, "--authserver", ANY_PORT],
        ...["--tenant", "acme", "--cap-instance", instance, "--deadline", "15000"],
      ]);
      return {
        bridge,
        credid: () => credidClient(bridge.at.credid),
        mail: async (fields) =>
          (await authserverClient(bridge.at.authserver)).errcode({
            remoteaddr: "127.0.0.1 1",
            ...fields,
          }),
        cap: await capConsumer(nats, { instance }),
        zap: pyzmqPeer(bridge.at.zap),
        xrdfs: await xrdfsClient(bridge.at.ztn, tls.certFile),
      };
    }

    beforeAll(async () => {
      host = await startHost(ADMIN_KEY);
      [nats, tls, idp] = await Promise.all([startNats(), localCertificate(), signer()]);
      api = httpClient(host.url, ADMIN_KEY);
      await api.tenant("acme", { allow: ["127.0.0.0/8"] });
      await api.trust(idp.pinned, "acme");
      peers = await bridgeWithPeers(await api.newKey("verify"), "tollgate");
    });

    describe("HTTP", () => {
      test("only /healthz answers without a key", async () => {
        const stranger = api.withKey(undefined);
        expect((await stranger.call("GET", "/healthz")).status).toBe(200);
        expect((await stranger.verify(login(await add()))).status).toBe(401);
      });

      test("a batch answers each check on its own", async () => {
        const [generated, chosen] = [await add(), await add({ password: "pä ss" })];
        const { results } = await api.must("POST", "/v1/batch", {
          checks: [
            login(generated),
            login({ ...chosen, password: "pä ss" }),
            login({ ...chosen, password: "pa ss" }),
            { type: "nonsense" },
          ],
        });
        expect(results.map((it) => it.credentialId ?? it.code)).toEqual([
          generated.id,
          chosen.id,
          "rejected",
          "malformed",
        ]);
      });

      test("binary bodies arrive and leave intact", async () => {
        const device = await add({ clientId: "ünit" });
        const header = { correlationId: "é", timestamp: Date.now(), timeout: 0 };
        const record = basicRequest.encode({ ...header, ...device, tenantId: "acme" });
        const { body } = await api.call("POST", "/v1/cap/basic", record);
        expect(basicResponse.decode(body)).toMatchObject({
          correlationId: "é",
          statusCode: 200,
          clientId: "ünit",
        });
        const frame = encodeZtnFrame(await idp.sign());
        expect((await api.must("POST", "/v1/ztn?tenant=acme", frame)).username).toBe("alice");
      });

      test("imported hashes of every kind verify, and then become Argon2id", async () => {
        // The KV mode hashes as the Worker does without it, and differs only in storing the upgrade.
        const kinds = host.lags ? FOREIGN_HASHES.slice(0, 2) : [...FOREIGN_HASHES, ...MORE_HASHES];
        const credentials = kinds.map((hash, n) => ({
          type: "password",
          username: `old${n}`,
          hash,
        }));
        await api.must("POST", "/v1/tenants/acme/import", { credentials });
        for (const { username } of credentials) {
          const outcome = (password) => api.outcome(login({ tenant: "acme", username, password }));
          expect([await outcome("pä s"), await outcome("pä ss"), await outcome("pä ss")]).toEqual([
            "rejected",
            "allow",
            "allow",
          ]);
        }
        const { records } = await api.must("GET", "/v1/export?after=credentials/acme/");
        const hashes = records
          .filter(({ upgraded }) => upgraded)
          .map(({ hash }) => hash.split("$", 4).join("$"));
        expect(hashes).toEqual(credentials.map(() => "$argon2id$v=19$m=19456,t=2,p=1"));
      });

      certificatesOnHost(() => ({ api, output: host.output }));
      crlOnHost(() => ({ api, url: host.url }));
      deviceTokensOnHost(() => ({ api, output: host.output }));

      test("a gateway's key downloads its group's members, until it is removed", async () => {
        await api.tenant("site", { leaseSeconds: 3600 });
        const join = (username, group) => api.add({ username, groups: [group] }, "site");
        const [early] = [await join("early", "north"), await join("outside", "south")];
        const { id, key } = await preloadingKey(api, ["north"], "site");
        const gateway = api.withKey(key);
        expect(await downloadedIds(gateway, "north")).toEqual([early.id]);
        const late = await join("late", "north");
        expect(await downloadedIds(gateway, "north", 1)).toEqual([early.id, late.id].sort());
        await api.must("DELETE", `/v1/keys/${id}`);
        await expect(downloadedIds(gateway, "north")).rejects.toThrow("401");
      });

      test("a listing pages through every credential once", async () => {
        await api.tenant("paged");
        const ids = [];
        for (const username of "abcde") ids.push((await api.add({ username }, "paged")).id);
        const first = await api.must("GET", "/v1/tenants/paged/credentials?limit=3");
        const rest = await api.must("GET", `/v1/tenants/paged/credentials?after=${first.next}`);
        expect([...first.items, ...rest.items].map(({ id }) => id)).toEqual(ids.sort());
      });
    });

    describe("CAP", () => {
      test("a right password gets 200 and the ids", async () => {
        const device = await add({ clientId: "pump" });
        expect(await peers.cap.basic(device)).toMatchObject({
          subject: "kaa.v1.replica.consumer-1.cap.basic-response",
          statusCode: 200,
          credentialsId: device.id,
          clientId: "pump",
        });
      });

      test("a wrong password and an unknown name get the same 401", async () => {
        const device = await add({ clientId: "pump" });
        const refused = { statusCode: 401, credentialsId: null, clientId: null };
        expect(await peers.cap.basic({ ...device, password: "x" })).toMatchObject(refused);
        expect(await peers.cap.basic({ ...device, username: "x" })).toMatchObject(refused);
      });

      test("a certificate is found under another spelling, until it is revoked", async () => {
        const serialNumber = (2n ** 159n - 1n).toString();
        const issuer = "CN=Root,O=Acme\\, Inc.,C=US";
        const device = await api.add({ type: "certificate", issuer, serialNumber }, "acme");
        const presented = { issuer: "/C=US/O=Acme, Inc./CN=Root", serialNumber };
        expect(await peers.cap.certificate(presented)).toMatchObject({
          statusCode: 200,
          tenantId: "acme",
          credentialsId: device.id,
        });
        await api.patch(device, { status: "revoked" });
        expect(await peers.cap.revoked(device)).toMatchObject({
          subject: "kaa.v1.events.tollgate.client-credentials.certificate.revoked",
          tenantId: "acme",
        });
        await expect
          .poll(() => peers.cap.certificate(presented))
          .toMatchObject({ statusCode: 403, tenantId: null, credentialsId: null });
      });

      test.each([
        ["suspension", (device) => api.patch(device, { status: "suspended" }), 403],
        ["revocation", (device) => api.patch(device, { status: "revoked" }), 403],
        ["removal", (device) => api.remove(device), 401],
        ["a new password", (device) => api.patch(device, { generatePassword: true }), 401],
        [
          "expiry",
          (device) => api.patch(device, { notAfter: new Date(Date.now() + 1500).toISOString() }),
          403,
        ],
      ])("%s is broadcast, and the device is refused", async (_, change, statusCode) => {
        const device = await add();
        await change(device);
        expect(await peers.cap.revoked(device)).toMatchObject({
          subject: "kaa.v1.events.tollgate.client-credentials.basic.revoked",
          tenantId: "acme",
          timeout: 0,
        });
        if (host.lags)
          await expect.poll(() => peers.cap.basic(device)).toMatchObject({ statusCode });
        else expect(await peers.cap.basic(device)).toMatchObject({ statusCode });
      });
    });

    describe("ZAP", () => {
      test("PLAIN admits the right password, and the server sees who it is", async () => {
        const device = await add({ username: "pümp", password: "pä ss", clientId: "c7" });
        expect(await peers.zap({ username: "pümp", password: "pä ss" })).toEqual({
          status: 200,
          "User-Id": "pümp",
          Tenant: "acme",
          "Credential-Id": device.id,
          "Client-Id": "c7",
        });
        expect(await peers.zap({ username: "pümp", password: "wrong" })).toEqual({ status: 400 });
      });

      test("CURVE admits a registered key, under its name or else as itself", async () => {
        const [named, bare] = [curveKeyPair(), curveKeyPair()];
        await api.add({ type: "curve", publicKey: named.publicKey, username: "valve" }, "acme");
        await api.add({ type: "curve", publicKey: bare.publicKey }, "acme");
        expect(await peers.zap(named)).toMatchObject({ status: 200, "User-Id": "valve" });
        expect(await peers.zap(bare)).toMatchObject({ status: 200, "User-Id": bare.publicKey });
        expect(await peers.zap(curveKeyPair())).toEqual({ status: 400 });
      });

      test("NULL is admitted from the allow list, and from nowhere else", async () => {
        expect(await peers.zap({})).toMatchObject({ status: 200, Tenant: "acme" });
        expect(await peers.zap({ ipc: true })).toEqual({ status: 400 });
      });
    });

    describe("ztn", () => {
      test("xrdfs logs in and learns its name", async () => {
        expect(await peers.xrdfs(await idp.sign())).toMatchObject({ code: 0, stdout: "alice\n" });
      });

      test("xrdfs is refused with a forged token", async () => {
        const { code, stderr } = await peers.xrdfs(await (await signer()).sign());
        expect(code).toBe(52);
        expect(stderr).toContain("the token was refused");
      });
    });

    describe("Credid and authserver", () => {
      async function asRoot() {
        const root = await add({ groups: ["root"] });
        const credid = await peers.credid();
        expect(await credid.ask(`AUTH : ${root.username} ${root.password}`)).toBe("success");
        return credid;
      }

      test("a user added over Credid logs in over CAP, ZAP and authserver, until removed", async () => {
        const root = await asRoot();
        expect(await root.ask("USER ADD : guest a b:c=d")).toBe("success");
        const guest = { tenant: "acme", username: "guest", password: "a b:c=d" };
        const { statusCode, credentialsId: id } = await peers.cap.basic(guest);
        expect(statusCode).toBe(200);
        expect((await peers.zap(guest)).status).toBe(200);
        expect(await peers.mail(guest)).toBe(0);
        expect(await peers.mail({ ...guest, password: "a b" })).toBe(-13);

        const own = await peers.credid();
        await own.ask("AUTH : guest a b:c=d");
        const token = JSON.parse((await own.ask("GEN TOKEN")).slice(8));
        expect(await own.ask(`AUTH TOKEN : guest ${token}`)).toBe("success");
        expect(await root.ask("USER LIST COUNT=1000")).toContain('"guest"');
        expect(await root.ask("USER REMOVE guest")).toBe("success");
        expect(await own.ask("GEN TOKEN")).toBe("failure not connected : failure");
        expect(await peers.cap.revoked({ id })).toMatchObject({ tenantId: "acme" });
      });

      test("a device's own token logs in over each protocol that has room for it", async () => {
        const [ec, rsa] = [deviceKey(), deviceKey("RS256")];
        const { username } = await add(ec.credential("signer", { publicKeys: [ec.pem, rsa.pem] }));
        const device = {
          tenant: "acme",
          username,
          password: rsa.token({ more: "x".repeat(1500) }),
        };
        expect((await peers.cap.basic(device)).statusCode).toBe(200);
        expect(await peers.mail(device)).toBe(0);
        const credid = await peers.credid();
        expect(await credid.ask(`AUTH : ${username} ${device.password}`)).toBe("success");
        // PLAIN carries 255 bytes, which an RSA signature alone exceeds.
        expect(await peers.zap({ username, password: ec.token() })).toMatchObject({ status: 200 });
      });

      test("a right granted over Credid lets authserver proxy, until its group goes", async () => {
        const [root, admin, user] = [await asRoot(), await add(), await add()];
        const proxy = { ...user, authname: admin.username, password: admin.password };
        await root.ask("GROUP ADD : helpdesk write impersonate:*");
        await root.ask(`USER ADD GROUP : ${admin.username} helpdesk`);
        expect(await peers.mail(proxy)).toBe(0);
        expect(await root.ask("GROUP REMOVE : helpdesk")).toBe("success");
        expect(await peers.mail(proxy)).toBe(-14);
        expect(await root.ask("GROUP LIST")).toBe('success ["root", "user"]');
      });
    });

    describe("outages", () => {
      async function expectUnavailable({ cap, zap, xrdfs, mail, credid }, device) {
        for (const presented of [device, { ...device, password: "wrong" }]) {
          expect(await cap.basic(presented)).toMatchObject({
            statusCode: 503,
            credentialsId: null,
          });
          expect(await zap(presented)).toEqual({ status: 300 });
          expect(await mail(presented)).toBe(-24);
          const query = `AUTH : ${presented.username} ${presented.password}`;
          expect(await (await credid()).ask(query)).toBe("failure unavailable : try again");
        }
        expect(await zap({})).toEqual({ status: 300 });
        const { code, stderr } = await xrdfs(await idp.sign());
        expect(code).not.toBe(0);
        expect(stderr).toContain("authentication is unavailable");
      }

      test("with a wrong key, every peer gets unavailable", async () => {
        await expectUnavailable(await bridgeWithPeers("not-a-key", "wrong-key"), await add());
      });

      test("with a key for another tenant, every peer gets unavailable", async () => {
        const key = await api.newKey("verify", ["other"]);
        await expectUnavailable(await bridgeWithPeers(key, "other-key"), await add());
      });

      test("no secret is in what the host or the bridge wrote", async () => {
        const [device, token] = [await add(), await idp.sign()];
        await peers.cap.basic(device);
        await peers.zap({ username: device.username, password: "chosen-marker" });
        await peers.xrdfs(token);
        await peers.mail(device);
        await (await peers.credid()).ask(`AUTH : ${device.username} chosen-marker`);
        await expect.poll(host.output).toContain(device.id);
        const written = host.output() + peers.bridge.stdout + peers.bridge.stderr;
        for (const secret of [device.password, "chosen-marker", token, ADMIN_KEY]) {
          expect(written).not.toContain(secret);
        }
      });

      test("a read key scrapes its own tenant's gauges", async () => {
        await api.tenant("watched");
        const notAfter = new Date(Date.now() + 3 * DAY).toISOString();
        await api.add({ username: "pump", notAfter }, "watched");
        const refusal = {
          ageMs: 0,
          count: 2,
          result: "deny",
          reason: "no_right",
          protocol: "mqtt",
        };
        await api.must("POST", "/v1/gateway-reports", {
          ...{ name: "north", version: "1.0.0", everySeconds: 300 },
          tenants: [{ name: "watched", logins: [], counts: [], refusals: [refusal] }],
        });
        // This has the instance write what it has gathered, which a scrape does not.
        await api.must("GET", "/v1/tenants/watched/gateways");
        const reader = api.withKey(await api.newKey("read", ["watched"]));
        const { headers } = await reader.call("GET", "/v1/metrics");
        expect(headers.get("content-type")).toMatch(/^text\/plain; version=0\.0\.4/);
        const gauges = ["recent_refusals", "gateway_silent", "credentials_ending", "scrape_gap"];
        await expect
          .poll(async () => gauges.map((await scrapeOf(reader)).of))
          .toEqual([
            { "watched no_right": 2 },
            { "watched north": 0 },
            { "watched 1d": 0, "watched 7d": 1, "watched 30d": 1 },
            {},
          ]);
      });

      // Last, because the restarted host ends with this test.
      test("with the functions stopped, every peer gets unavailable until they return", async () => {
        const device = await add();
        await expect.poll(() => peers.cap.basic(device)).toMatchObject({ statusCode: 200 });
        await host.stop();
        await expectUnavailable(peers, device);
        await host.start();
        expect(await peers.cap.basic(device)).toMatchObject({ statusCode: 200 });
        expect(await peers.zap(device)).toMatchObject({ status: 200 });
      });
    });
  });
}
