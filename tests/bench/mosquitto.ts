import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { readLeaseFile } from "../../infra/bridge/leases/file.ts";
import { preloadStats } from "../../infra/bridge/leases/site-records.ts";
import { buildPlugin } from "../../infra/plugins/build.ts";
import { PLUGINS } from "../../infra/plugins/plugins.ts";
import { chunks } from "../../shared/chunks.ts";
import { pause } from "../../shared/time.ts";
import { startBroker } from "../plugins/broker.ts";
import { defer, tempFile, tempFolder } from "../support/cleanup.ts";
import { startMosquitto } from "../support/mosquitto.ts";
import { run } from "../support/processes.ts";
import { startProxy } from "../support/proxy.ts";
import {
  check,
  drive,
  IN_FLIGHT,
  inTurns,
  megabytes,
  ROUNDS,
  ratioRow,
  round,
  row,
  scoped,
  times,
} from "./measure.ts";
import { behindUplink, FLEET, generatedDevices, logged, startLocal, UPLINK_MS } from "./setup.ts";

const BURST = 1000;
const STORM = 200;
const POLLS = ["--feed", "poll"];
const QUIET = "connection_messages false";

// Bare sockets and packets made beforehand, so that the client is not what is measured.
const text = (value) => [0, value.length, ...Buffer.from(value)];
const packet = (header, body) => Buffer.from([header, body.length, ...body]);
const publish = (topic) => packet(0x30, [...text(topic), ...Buffer.from("0123456789")]);
let ids = 0;

/** Sends bytes, and waits for so many on another socket. */
function exchange(from, bytes, to, size) {
  return new Promise((resolve) => {
    let left = size;
    function done(chunk) {
      left -= chunk.length ?? left;
      if (left > 0) return;
      to.off("data", done).off("close", done);
      resolve(chunk);
    }
    to.on("data", done).on("close", done);
    from.write(bytes);
  });
}

export async function logIn(port, { username, password }) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
  const login = [
    ...text("MQTT"),
    4,
    0xc2,
    0,
    0,
    ...[`c${ids++}`, username, password].flatMap(text),
  ];
  if ((await exchange(socket, packet(0x10, login), socket, 4))[3] === 0) return socket;
  socket.destroy();
  return undefined;
}

export function messages(port, device, distinct = false) {
  const topic = (n) => `devices/${device.username}/${distinct ? n : n % 10}`;
  const bursts = times(100, (n) =>
    Buffer.concat(times(BURST, (m) => publish(topic(n * BURST + m)))),
  );
  return async (limits) => {
    const [from, to] = [await logIn(port, device), await logIn(port, device)];
    defer(() => [from, to].map((it) => it.destroy()));
    await exchange(to, packet(0x82, [0, 1, ...text(`devices/${device.username}/#`), 0]), to, 5);
    const send = async (n) =>
      check((await exchange(from, bursts[n % 100], to, bursts[n % 100].length)).length, "closed");
    return { rate: BURST * (await drive(send, { ...limits, inFlight: 1 })).rate };
  };
}

function reconnects(port, devices) {
  return (limits) =>
    drive(async (n) => {
      const socket = await logIn(port, devices[n % devices.length]);
      check(socket, "refused");
      socket.resetAndDestroy();
    }, limits);
}

/** Pings until `work` is over, and gives the longest that an answer took. */
async function slowestPing(socket, work) {
  let [slowest, isOver] = [0, false];
  const over = work.finally(() => {
    isOver = true;
  });
  for (; !isOver; await pause(10)) {
    const sent = performance.now();
    await exchange(socket, packet(0xc0, []), socket, 2);
    slowest = Math.max(slowest, performance.now() - sent);
  }
  await over;
  return slowest;
}

/** The functions with `count` devices, the same devices in Mosquitto's own files, and the plugin. */
export async function startSite(count) {
  const [server, file] = [await startLocal("serve"), join(tempFolder(), "plugin.so")];
  buildPlugin(PLUGINS.mosquitto, file, console.error);
  await server.api.tenant("default", { leaseSeconds: 3600 });
  await server.api.must("PUT", "/v1/tenants/default/groups/devices", {
    rules: [{ pattern: "devices/~/#", level: "write" }],
  });
  const devices = generatedDevices(count);
  for (const some of chunks(devices, 500)) {
    const credentials = some.map(({ username, hash }) => ({
      type: "password",
      username,
      hash,
      groups: ["devices"],
    }));
    await server.api.must("POST", "/v1/tenants/default/import", { credentials });
  }
  const passwords = tempFile(devices.map((it) => `${it.username}:${it.password}\n`).join(""));
  await run("mosquitto_passwd", ["-U", passwords]);
  const acl = tempFile("pattern readwrite devices/%u/#\n");
  const files = [`password_file ${passwords}`, `acl_file ${acl}`];

  return {
    server,
    devices,
    files,
    stock: () => startMosquitto([QUIET, ...files]),
    /** A broker with the plugin, and a bridge with an empty folder of leases. */
    async gateway(url, key, flags = [], settings = []) {
      const folder = tempFolder();
      const socket = join(folder, "socket");
      await logged(["bridge", "--url", url, "--plugins", socket, "--leases", folder, ...flags], {
        TOLLGATE_KEY: key,
      });
      const broker = await startBroker({ file }, socket, [QUIET, ...settings]);
      await broker.said(/connected to the bridge/);
      return Object.assign(broker, { folder });
    },
  };
}

/** A proxy that counts requests. It passes no socket on, so its bridge is given `POLLS`. */
async function countingUplink(server) {
  const uplink = await startProxy(server.at.http);
  uplink.fault = (_, { pass }) => pause(UPLINK_MS).then(pass);
  return uplink;
}

/** Each device logs in once, and stays. */
function firstLogins(port, devices, inFlight = IN_FLIGHT) {
  const sockets = [];
  defer(() => sockets.map((it) => it.resetAndDestroy()));
  async function enter(n) {
    const socket = await logIn(port, devices[n]);
    check(socket, "refused");
    sockets.push(socket);
  }
  return drive(enter, { count: devices.length, inFlight });
}

/** Every round has a new broker and a new bridge, so that no login has been seen before. */
async function preloaded() {
  const { server, devices, stock, gateway } = await startSite(FLEET);
  const grant = { role: "verify", tenants: ["default"], gateway: "site", preload: ["devices"] };
  const { key } = await server.api.must("POST", "/v1/keys", grant);
  const uplink = await countingUplink(server);
  const billed = [];
  async function withPlugin() {
    const broker = await gateway(uplink.url, key, POLLS);
    const held = () => preloadStats(readLeaseFile(broker.folder).site)?.members;
    while (held() !== FLEET) await pause(500);
    await pause(2000);
    const before = uplink.calls.length;
    const result = await firstLogins(broker.port, devices);
    // The bridge reports those logins as activity once they are over.
    await pause(4000);
    billed.push(...uplink.calls.slice(before).filter((it) => it.method === "POST"));
    return result;
  }
  const withFiles = async () => firstLogins((await stock()).port, devices);
  const [baseline, subject] = await inTurns([withFiles, withPlugin], { warm: false });
  ratioRow("Mosquitto, 10,000 first logins, preloaded", subject, baseline, "Its own files", 0.8);
  const reports = billed.filter(({ url }) => url === "/v1/gateway-reports").length;
  const checks = billed.length - reports;
  row(
    "Mosquitto, requests that those logins cause",
    `${checks / ROUNDS} for checks, ${round(reports / ROUNDS, 2)} for activity`,
    "",
    "0 for checks",
    checks === 0,
  );
}

/** With nothing preloaded, one device is revoked and another pings while the rest log in at once. */
async function storm() {
  const { server, devices, gateway } = await startSite(STORM);
  const [url, key] = [await behindUplink(server.at.http), await server.api.newKey("verify")];
  const { port, stderr } = await gateway(url, key);
  const [revoked, pinging] = [
    await server.api.add({ username: "revoked" }),
    await server.api.add({ username: "pinging" }),
  ];
  const [victim, pinger] = [await logIn(port, revoked), await logIn(port, pinging)];
  defer(() => pinger.destroy());
  // A bridge that has just started is still opening its socket, and paces its reads of the feed.
  await pause(2000);
  const logins = firstLogins(port, devices, STORM);
  async function kickMs() {
    await pause(UPLINK_MS);
    const sent = performance.now();
    await Promise.all([once(victim, "close"), server.api.patch(revoked, { status: "revoked" })]);
    return performance.now() - sent;
  }
  const [{ rate }, ping, kick] = await Promise.all([logins, slowestPing(pinger, logins), kickMs()]);
  row(
    `Mosquitto ${/version (\S+)/.exec(stderr)[1]}, ${STORM} first logins at once, ${UPLINK_MS} ms uplink`,
    `${round(STORM / rate, 2)} s in all, slowest ping ${round(ping, 2)} ms, a kick in ${round(kick, 2)} ms`,
  );
}

async function leased() {
  const site = await startSite(50);
  const { server, devices } = site;
  const [stock, uplink] = [await site.stock(), await countingUplink(server)];
  const { port, pid } = await site.gateway(uplink.url, await server.api.newKey("verify"), POLLS);
  await reconnects(port, devices)({ inFlight: 1, count: devices.length });
  await pause(2000);

  const [first] = devices;
  const before = uplink.calls.length;
  await messages(port, first, true)({ count: 100 });
  const billed = uplink.calls.slice(before).filter((it) => it.method === "POST").length;
  row(
    "Mosquitto, 100,000 messages on distinct topics",
    `${billed} billed checks, ${round(megabytes(pid))} MB`,
    "",
    "0",
    billed === 0,
  );
  for (const [work, load, least] of [
    ["Mosquitto, messages on 100,000 topics", (at) => messages(at, first, true), 0.9],
    [`Mosquitto, leased reconnects, ${UPLINK_MS} ms uplink`, (at) => reconnects(at, devices), 0.7],
  ]) {
    const [baseline, subject] = await inTurns([load(stock.port), load(port)]);
    ratioRow(work, subject, baseline, "Its own files", least);
  }

  const pinger = await logIn(port, first);
  const guess = (n) => logIn(port, { username: `nobody-${n}`, password: "guess" });
  const slowest = await slowestPing(pinger, drive(guess, { inFlight: 8, ms: 5000 }));
  pinger.destroy();
  row("Mosquitto, a ping amid unknown names", `${round(slowest)} ms at worst`);
}

export async function mosquitto() {
  for (const part of [leased, storm, preloaded]) await scoped(part);
}
