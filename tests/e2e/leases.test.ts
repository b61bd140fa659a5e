import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { encodeZ85 } from "../../shared/wire/z85.ts";
import { encodeZtnFrame } from "../../shared/wire/ztn.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { localCertificate } from "../support/certificates.ts";
import { httpClient } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { lambdaHost } from "../support/lambda.ts";
import { leasingBridge } from "../support/leasing.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { authserverClient } from "../support/text-protocols.ts";
import { signer } from "../support/tokens.ts";
import { ANY_PORT, nodeHost } from "../support/tollgate.ts";
import { workerdHost } from "../support/workerd.ts";
import { xrootConnection } from "../support/xrootd.ts";
import { plainRequest, zapDealer } from "../support/zap.ts";

const PEERS = ["nats-server", "python3-avro", "openssl"];

async function onLambda(key) {
  const table = await (await startDynamo()).newTable();
  return lambdaHost({ ...table.env, TOLLGATE_ADMIN_KEY: key });
}

async function onKv(key) {
  const host = await workerdHost(key, { kv: true });
  await httpClient(host.url, key).tenant("first");
  const kv = await host.miniflare.getKVNamespace("CHECKS_KV");
  await expect.poll(async () => (await kv.get("heartbeat", "json"))?.upTo).toBeTruthy();
  return host;
}

/** One device for each kind of proof. */
async function fleet(api, name, n) {
  const idp = await signer({ issuer: `https://${name}.example/` });
  await api.trust(idp.pinned, "acme", name);
  const curveKey = randomBytes(32);
  const add = async (fields) => ({ ...fields, ...(await api.add(fields, "acme")) });
  return {
    generated: await add({ username: `${name}-generated` }),
    chosen: await add({ username: `${name}-chosen`, password: "plum tree" }),
    certificate: await add({ type: "certificate", issuer: "CN=Root", serialNumber: `${n}` }),
    curve: await add({ type: "curve", publicKey: encodeZ85(curveKey) }),
    curveKey,
    token: await idp.sign(),
    address: `127.0.0.${n}`,
  };
}

const WORDS = {
  allow: [200, 0],
  deny: [400, 401, 403, -13, -19, 3030],
  unavailable: [300, 503, -24, 3012],
};
const word = (code) => Object.keys(WORDS).find((it) => WORDS[it].includes(Number(code))) ?? code;

async function ztnLogin(address, ca, token) {
  const peer = await xrootConnection(address);
  await peer.secure(ca);
  await peer.ask(3007);
  return { peer, code: (await peer.ask(3000, encodeZtnFrame(token))).error ?? 0 };
}

let port = 1024;

/** The logins of a fleet over every protocol, by their answer. */
async function logins({ at }, { cap, ca }, devices) {
  const zap = async (frames) => (await zapDealer(at.zap)(frames))[3];
  const request = (address, ...proof) => ["", "1.0", "1", "", address, "", ...proof];
  const asked = {
    "cap certificate": cap.certificate(devices.certificate).then((it) => it.statusCode),
    "zap curve": zap(request("127.0.0.1", "CURVE", devices.curveKey)),
    "zap address": zap(request(devices.address, "NULL")),
    "ztn token": ztnLogin(at.ztn, ca, devices.token).then((it) => it.code),
  };
  for (const kind of ["generated", "chosen"]) {
    const { tenant, username, password } = devices[kind];
    const mail = { username, password, remoteaddr: `127.0.0.1 ${port++}`, seclevel: 128 };
    asked[`cap ${kind}`] = cap.basic({ tenant, username, password }).then((it) => it.statusCode);
    asked[`zap ${kind}`] = zap(plainRequest({ username, password }));
    asked[`authserver ${kind}`] = authserverClient(at.authserver).then((it) => it.errcode(mail));
  }
  const answers = {};
  for (const [name, code] of Object.entries(asked)) {
    const answer = word(await code);
    answers[answer] = [...(answers[answer] ?? []), name];
  }
  return answers;
}

const every = (answer) => ({ [answer]: expect.any(Array) });

for (const [name, startHost, packages = []] of [
  ["Node with SQLite", nodeHost],
  ["workerd with the Durable Object", workerdHost],
  ["workerd with Workers KV", onKv],
  ["Lambda with DynamoDB", onLambda, JAVA],
]) {
  describeWith([...PEERS, ...packages], `leases on ${name}`, () => {
    test("admit known devices through an outage and a kill, until the feed ends them", async () => {
      const [host, nats, tls] = await Promise.all([
        startHost(ADMIN_KEY),
        startNats(),
        localCertificate(),
      ]);
      const api = httpClient(host.url, ADMIN_KEY);
      const rules = { allow: ["127.0.0.0/8"], leaseSeconds: 3600 };
      await api.tenant("acme", rules);
      const [kept, lost, unseen] = [
        await fleet(api, "kept", 2),
        await fleet(api, "lost", 3),
        await fleet(api, "unseen", 4),
      ];
      const gateway = await leasingBridge(host.url, await api.newKey("verify", ["acme"]), [
        ...["--zap", ANY_PORT, "--authserver", ANY_PORT, "--ztn", ANY_PORT, ...tls.flags],
        ...[
          "--nats",
          nats.url,
          "--tenant",
          "acme",
          "--feed-interval",
          "200ms",
          "--deadline",
          "2000",
        ],
      ]);
      const { uplink } = gateway;
      const [cap, ca] = [await capConsumer(nats), readFileSync(tls.certFile)];
      const answers = (devices) => logins(gateway.bridge, { cap, ca }, devices);
      for (const devices of [kept, lost])
        await expect.poll(() => answers(devices)).toEqual(every("allow"));
      await gateway.stored();

      await uplink.set("refused");
      expect([await answers(kept), await answers(unseen)]).toEqual([
        every("allow"),
        every("unavailable"),
      ]);
      const { generated, chosen, certificate, curve } = lost;
      for (const it of [generated, chosen, certificate, curve])
        await api.patch(it, { status: "revoked" });
      await api.must("DELETE", "/v1/tenants/acme/issuers/lost");

      const guessed = { ...unseen, chosen: { ...kept.chosen, password: "pear" } };
      // No host is reached in either state, so one of them is enough for the slower.
      for (const state of startHost === nodeHost ? ["refused", "silent"] : ["refused"]) {
        await uplink.set(state);
        await gateway.restart();
        // Until its first read of the feed has failed, a bridge counts as behind, and asks first.
        await expect.poll(gateway.readiness).toMatch(/^200 ready: serving from leases/);
        const sent = gateway.checksSent();
        expect([await answers(kept), await answers(lost)]).toEqual([
          every("allow"),
          every("allow"),
        ]);
        // None of them waited for the uplink.
        expect([gateway.checksSent(), await gateway.metric("leased_allows_total")]).toEqual([
          sent,
          20,
        ]);
        expect(await answers(guessed)).toEqual(every("unavailable"));
      }

      const session = (devices) => ztnLogin(gateway.bridge.at.ztn, ca, devices.token);
      const [stays, ends] = [await session(kept), await session(lost)];
      await uplink.set("up");
      expect([ends.code, await ends.peer.reply()]).toEqual([0, "closed"]);
      await expect.poll(() => answers(lost)).toEqual({ ...every("deny"), allow: ["zap address"] });
      for (const it of [generated, chosen, certificate]) await cap.revoked(it);
      expect([`${(await stays.peer.whoami()).body}`, cap.events(kept.generated)]).toEqual([
        "alice",
        [],
      ]);

      await api.tenant("acme", { ...rules, deny: [lost.address] });
      await expect.poll(() => answers(lost)).toEqual(every("deny"));
      await expect.poll(() => answers(kept)).toEqual(every("allow"));
      await gateway.stored();
      await uplink.set("refused");
      await gateway.restart();
      expect([await answers(kept), await answers(lost)]).toEqual([
        every("allow"),
        every("unavailable"),
      ]);
      const written = readFileSync(`${gateway.folder}/leases`, "utf8") + gateway.bridge.stdout;
      for (const secret of ["plum tree", kept.generated.password, kept.token])
        expect(written).not.toContain(secret);
    }, 120_000);
  });
}

describeWith(PEERS, "a CAP consumer that a lease gave a device after its event", () => {
  test.each([
    ["with the relay", [], false],
    ["with --cap-requests-only", ["--cap-requests-only"], false],
    ["with --cap-requests-only, across a kill", ["--cap-requests-only"], true],
    ["with --cap-requests-only, if the key is refused", ["--cap-requests-only"], "key"],
  ])("hears one again %s", async (_, flags, upset) => {
    const nats = await startNats();
    const host = await workerdHost(ADMIN_KEY, { settings: { TOLLGATE_NATS: nats.wsUrl } });
    const api = httpClient(host.url, ADMIN_KEY);
    await api.tenant("default", { leaseSeconds: 3600 });
    const device = await api.add({ username: "pump" });
    const { id, key } = await api.must("POST", "/v1/keys", { role: "verify" });
    const gateway = await leasingBridge(host.url, key, [
      "--nats",
      nats.url,
      "--feed-interval",
      "200ms",
      ...flags,
    ]);
    const cap = await capConsumer(nats);
    expect((await cap.basic(device)).statusCode).toBe(200);
    await gateway.stored();

    await gateway.uplink.set("refused");
    await api.patch(device, { status: "revoked" });
    await cap.revoked(device);
    expect((await cap.basic(device)).statusCode).toBe(200);
    let heard = cap.events(device).length;
    if (upset === true) await gateway.kill();
    if (upset === "key") await api.must("DELETE", `/v1/keys/${id}`);
    await gateway.uplink.set("up");
    if (upset === true) await gateway.restart();
    // The relay can be ahead of the bridge's own poll, so the lease may admit the device once more.
    async function login() {
      const before = cap.events(device).length;
      const { statusCode } = await cap.basic(device);
      if (statusCode === 200) heard = before;
      return statusCode;
    }
    await expect.poll(login).toBe(upset === "key" ? 503 : 403);
    await expect.poll(() => cap.events(device).length).toBeGreaterThan(heard);
  });
});
