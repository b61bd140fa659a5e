import { join } from "node:path";
import { GATEWAY_HEADER } from "../../shared/api/gateway.ts";
import { VERSION } from "../../shared/version.ts";
import { recordingApp } from "../support/activity.ts";
import { ADMIN_KEY, DAY, HOUR, tempStore } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { deviceKey } from "../support/device-keys.ts";
import { factory, trustAuthority } from "../support/factory.ts";
import { nodeHost } from "../support/tollgate.ts";

const MINUTE = 60_000;

/** A server with a made-up fleet, whose last day was played through the functions. */
export async function madeUpFleet() {
  const [data, end] = [tempFolder(), Date.now()];
  const clock = { time: end - DAY };
  const app = recordingApp({ store: tempStore(join(data, "tollgate.db")), clock });
  await app.tenant("default", { deny: ["203.0.113.0/24"], leaseSeconds: 86_400 });
  await app.tenant("harbour", { allow: ["10.20.0.0/16", "2001:db8::/32"] });
  const rules = [
    { pattern: "plant/~/#", level: "write" },
    { pattern: "plant/~/firmware", level: "read" },
    { pattern: "plant/locks/#", level: "none" },
  ];
  await app.must("PUT", "/v1/tenants/default/groups/devices", { rules });
  await app.trust({ issuer: "https://login.example.com/", audiences: ["plant"] });
  await app.must("POST", "/v1/keys", {
    role: "verify",
    name: "north-hall",
    tenants: ["default"],
    gateway: "north-hall",
    preload: ["devices"],
  });

  const add = (username, fields = {}) => app.add({ username, groups: ["devices"], ...fields });
  const pump = await add("pump-7", { attributes: { site: "North hall", model: "KP-150" } });
  const [valve, meter] = [await add("valve-12"), await add("meter-204")];
  const boiler = await add("boiler-2", { notAfter: app.at(4 * DAY) });
  await add("chiller-1", { notAfter: app.at(13 * DAY) });
  await app.patch(valve, { status: "suspended" });

  const check = (gateway, checks) =>
    app.app.request("/v1/batch", {
      method: "POST",
      headers: {
        authorization: `Bearer ${ADMIN_KEY}`,
        [GATEWAY_HEADER]: gateway,
        "user-agent": `tollgate/${VERSION}`,
      },
      body: JSON.stringify({ checks }),
    });
  const from = (device, address, protocol = "mqtt") => login(device, { address, protocol });
  const report = (name, leases, allow, uplink) =>
    app.must("POST", "/v1/gateway-reports", {
      name,
      version: VERSION,
      leases,
      uplink,
      everySeconds: 600,
      tenants: [{ name: "default", logins: [], counts: [{ ageMs: 0, allow }] }],
    });

  const [line, next, stranger] = await Promise.all([
    factory("/O=Acme/CN=Line 1", { from: end - 900 * DAY, until: end + 20 * DAY }),
    factory("/O=Acme/CN=Line 1", { from: end - 9 * DAY, until: end + 3650 * DAY }),
    factory("/O=Acme/CN=Line 2"),
  ]);
  await trustAuthority(app, [line, next], { name: "line-1", groups: ["devices"] });
  const crl = await line.crl([7, 8, 9], { from: end - 9 * DAY, until: end - 2 * DAY });
  await app.app.request("/v1/tenants/default/authorities/line-1/crl", {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_KEY}` },
    body: crl.pem,
  });
  const since = { from: end - 8 * DAY };
  const [first, renewed, forServers, stray] = await Promise.all([
    line.issue("sensor-31", { ...since, serial: 4096 }),
    next.issue("sensor-31", { ...since, serial: 2n ** 158n / 3n }),
    next.issue("sensor-31", {
      ...since,
      serial: 4098,
      extensions: ["extendedKeyUsage=serverAuth"],
    }),
    stranger.issue("sensor-90", { serial: 7719 }),
  ]);
  const whole = ({ check }, address) => ({ ...check, address, protocol: "mqtt" });
  const sensor = { id: (await app.verify(first.check)).body.credentialId };
  await app.verify(renewed.check);
  const key = deviceKey("ES256", () => end + 3 * HOUR);
  const spare = { pem: deviceKey("EdDSA").pem, notAfter: app.at(400 * DAY) };
  const gauge = await app.add(key.credential("gauge-5", { publicKeys: [key.pem, spare] }));

  await check("north-hall", [from(pump, "10.4.0.17")]);
  const { stepSeconds } = await app.overview();
  for (let step = 0; clock.time < end; step++) {
    clock.time += 1000 * stepSeconds;
    const hours = (end - clock.time) / HOUR;
    const logins = Math.round(130 + 55 * Math.cos(hours / 3.8) + 9 * Math.sin(step * 1.7));
    await report("north-hall", 1204, logins, {
      feed: "pushed",
      clockErrorMs: 12,
      bytesPerDay: 2_400_000,
      preload: { state: "complete", members: 1180 },
    });
    if (hours > 3)
      await report("pump-house", 86, 12, {
        feed: "pushed",
        clockErrorMs: 0,
        bytesPerDay: 1_100_000,
      });
    const stale = Math.round(70 * Math.exp(-(((hours - 7) * 1.5) ** 2)));
    if (stale > 0) await check("north-hall", Array(stale).fill(from(valve, "10.4.0.31")));
  }
  clock.time = end - 50 * MINUTE;
  for (let guess = 0; guess < 13; guess++)
    await check("north-hall", [from({ username: "root", password: `x${guess}` }, "10.4.0.99")]);
  for (const [minutes, attempt] of [
    [26, from(meter, "203.0.113.9", "zap")],
    [21, whole(forServers, "10.4.0.52")],
    [17, whole(stray, "10.4.0.61")],
    [12, from({ username: "gauge-5", password: key.token() }, "10.4.0.70")],
    [9, from({ username: "pmup-8", password: "guess" }, "10.4.0.18")],
    [4, from(boiler, "10.4.0.40")],
    [2, from({ ...pump, password: "stale" }, "10.4.0.17")],
  ]) {
    clock.time = end - minutes * MINUTE;
    await check("north-hall", [attempt]);
  }
  await report("quarry", 310, 1, {
    preload: { state: "downloading", members: 250, leftOut: 4 },
    ...{ feed: "polling", reason: "refused", behind: { entries: 1840, seconds: 190 } },
    ...{ clockErrorMs: 3 * HOUR, bytesPerDay: 64_000_000 },
  });
  const difference = { ageMs: MINUTE, username: "meter-204", address: "10.4.0.20" };
  await app.must("POST", "/v1/gateway-reports", {
    ...{ name: "old-mill", version: VERSION, everySeconds: 600 },
    uplink: { feed: "pushed", shadow: { missed: 12, unseen: ["deliveries"] } },
    tenants: [{ name: "default", logins: [], counts: [] }],
    differences: {
      tenant: "default",
      items: [
        {
          ...difference,
          action: "publish",
          topic: "legacy/power",
          tollgate: "deny",
          reason: "no_right",
        },
        { ...difference, action: "login", tollgate: "allow" },
      ],
    },
  });
  await app.fold();
  return { ...(await nodeHost(ADMIN_KEY, [], {}, { data })), pump, sensor, gauge };
}
