import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { chunks } from "../../shared/chunks.ts";
import { pause } from "../../shared/time.ts";
import { ADMIN_KEY, DAY, SECOND, testApp } from "../support/app.ts";
import { httpClient, login } from "../support/client.ts";
import { startDynamo } from "../support/dynamodb.ts";
import { following, importRows, newRows, SECRET } from "../support/imports.ts";
import { dynamoCeilings, meteredTable, meteredWorker } from "../support/meter.ts";
import { plus } from "./cost/meter.ts";
import { ASSUMED } from "./cost/prices.ts";
import { socketUsage } from "./cost/sockets.ts";
import { check, round, table } from "./measure.ts";
import { admit } from "./setup.ts";

const OBJECT_CALLS = 1000;
/** A second's worth of a million imports, and of 100,000 revocations, in ten minutes. */
const [IMPORTS, REVOCATIONS] = [1667, 167];
const EXPIRIES = 320;
const TENANT = "acme";
const SOCKETS = 1000;

function loginsOf(rows) {
  return rows
    .slice(0, 128)
    .map(({ username }) =>
      login({ tenant: TENANT, username, password: SECRET }, { address: "10.0.0.1" }),
    );
}

/** What differs in the KV mode: the copying of changes, and logins once KV has them. */
async function meterKv() {
  const { url, during } = await meteredWorker(ADMIN_KEY, { kv: true });
  const root = httpClient(url, ADMIN_KEY);
  await root.tenant(TENANT);
  const rows = newRows(500);
  const checks = loginsOf(rows);
  const logins = () =>
    during(async () => {
      for (const it of checks) await admit(root, [it]);
    });
  const imported = await during(async () => {
    await importRows(root, rows, TENANT);
    // The mirror's alarms are calls too, but a login that misses KV makes one of its own.
    for (let tries = 0; (await logins()).calls > checks.length / 10; tries++) {
      check(tries < 30, "logins never came to be answered from KV");
      await pause(SECOND);
    }
  });
  const { calls, kvReads } = await logins();
  const each = (count, times) => round(count / times, 2);
  console.log(
    `\nIn the KV mode, a login is ${each(kvReads, checks.length)} KV reads and ${each(calls, checks.length)} calls to the object. A first import is ${each(imported.kvWrites, rows.length)} KV writes and ${each(imported.rows, rows.length)} rows written.`,
  );
}

/** Does each kind of work on one host, with keys limited to a tenant, which is the costlier case. */
async function meter({ root, during, schedule, now, wait }) {
  // A new store runs its migrations once.
  await schedule();
  await root.tenant(TENANT, { leaseSeconds: 3600 });
  const admin = root.withKey(await root.newKey("admin", [TENANT]));
  const gateway = root.withKey(await root.newKey("verify", [TENANT]));
  const lines = new Map();
  const at = (ms) => new Date(now() + ms).toISOString();

  async function count(what, times, work) {
    // An instance reads a gateway's key once in five seconds. That has a line of its own.
    await gateway.must("GET", "/v1/whoami");
    let seconds;
    const used = await during(async () => {
      const started = performance.now();
      await work();
      seconds = (performance.now() - started) / 1000;
    });
    lines.set(what, { ...used, times, seconds });
  }
  async function bring(rows) {
    const outcomes = await importRows(admin, rows, TENANT);
    check(outcomes.join() === "created", outcomes);
  }
  async function hear(what, records) {
    await wait(SECOND / 4);
    await count(what, 1, async () => check((await follow()).length === records, what));
  }

  const plain = newRows(500);
  await count("First imports: passwords", 500, () => bring(plain));
  for (const [type, name] of [
    ["curve", "CURVE keys"],
    ["certificate", "certificates"],
  ]) {
    const rows = newRows(500, type, { notAfter: at(DAY) });
    await count(`First imports: ${name} with end dates`, 500, () => bring(rows));
  }
  const follow = await following(gateway);
  const ending = newRows(IMPORTS, "password", { notAfter: at(DAY) });
  await count("First imports: passwords with end dates", IMPORTS, () => bring(ending));
  await hear(`Gateways, during ${IMPORTS} imports a second`, IMPORTS);
  await hear("Gateways, idle", 0);
  const stranger = root.withKey(await root.newKey("verify", [TENANT]));
  const { next } = await gateway.must("GET", "/v1/events?changes=true&start=end");
  await wait(SECOND / 4);
  await count("Gateways, idle, whose key must be read", 1, () =>
    stranger.must("GET", `/v1/events?changes=true&after=${next}`),
  );

  const checks = loginsOf(plain);
  for (const [what, query] of [
    ["Logins", ""],
    ["Logins that get a lease", "?basis=current"],
  ]) {
    for (const size of [1, 64]) {
      await count(`${what}, ${size} to a request`, checks.length, async () => {
        for (const some of chunks(checks, size)) await admit(gateway, some, query);
      });
    }
  }

  const credentials = ending
    .slice(0, REVOCATIONS)
    .map(({ type, username }) => ({ type, username }));
  await count("Revocations in bulk, with end dates", REVOCATIONS, () =>
    admin.must("POST", `/v1/tenants/${TENANT}/status-changes`, { status: "revoked", credentials }),
  );
  await hear(`Gateways, during ${REVOCATIONS} revocations a second`, REVOCATIONS);
  const { items } = await admin.must("GET", `/v1/tenants/${TENANT}/credentials?limit=20`);
  await count("Revocations, one to a request", items.length, async () => {
    for (const it of items) await admin.patch(it, { status: "revoked" });
  });

  await bring(newRows(EXPIRIES, "password", { notAfter: at(3 * SECOND) }));
  await follow();
  await wait(3 * SECOND);
  await count("Expiries", EXPIRIES, schedule);
  check((await follow()).length === EXPIRIES, "expiries");
  return lines;
}

/** What sockets ask of each cloud: when their bridges all come back, and when all are told of a change. */
async function meterSockets() {
  const { cloudflare, aws } = await socketUsage([SOCKETS]);
  const RETURN = ["open", "heartbeat", "state", "read"];
  const rows = [
    ["Bridges that come back after a deployment", RETURN],
    ["The same, with the old socket's end", ["close", ...RETURN]],
    ["Heartbeats", ["heartbeat"]],
  ].map(([what, kinds]) => {
    const calls = kinds.reduce((sum, kind) => sum + (cloudflare[kind].used.calls ?? 0), 0);
    const [first] = dynamoCeilings(
      together(kinds.map((kind) => aws[kind].table)),
      aws.open.count,
    ).ceilings;
    return [
      what,
      calls ? round(OBJECT_CALLS / calls, 2) : "No call",
      round(first.rate, 2),
      first.cause,
    ];
  });
  table(["Calculated, a second", "Durable Object, by its calls", "DynamoDB", "Set by"], rows);

  const { cpuMs, waitGbMs } = aws.fleets[SOCKETS].change.used;
  const times = [
    cloudflare.fleets[SOCKETS].change.used.busyMs,
    cpuMs / ASSUMED.coreShare,
    waitGbMs / ASSUMED.lambdaGb,
  ];
  table(
    [
      `A round of news to ${round(SOCKETS)} sockets`,
      "CPU ms on workerd",
      "On Lambda, ms at work",
      "And waiting",
    ],
    [["", ...times.map((it) => round(it, 2))]],
  );
}

/** Several accounts of a metered table, as one. */
function together(accounts) {
  const byName = Map.groupBy(
    accounts.flatMap((it) => it.partitions),
    (it) => it.name,
  );
  const partitions = Array.from(byName, ([name, all]) => ({
    ...plus(...all.map(({ reads, writes }) => ({ reads, writes }))),
    name,
    width: Math.max(...all.map((it) => it.width)),
    meetings: Math.max(...all.map((it) => it.meetings)),
  }));
  return { partitions, waits: accounts.flatMap((it) => it.waits) };
}

/** What each cloud carries, calculated from what the real code asks of workerd and of DynamoDB Local. */
export async function ceilings() {
  const worker = await meteredWorker(ADMIN_KEY);
  const root = httpClient(worker.url, ADMIN_KEY);
  const onWorkers = await meter({ ...worker, root, now: Date.now, wait: pause });

  const { store, during } = await meteredTable(await startDynamo());
  const app = testApp({ store });
  const wait = (ms) => (app.clock.time += ms);
  const schedule = () => upkeep(app, 60 * SECOND);
  const onAws = await meter({ root: app, during, schedule, now: app.now, wait });

  console.log(
    "\n| Calculated, a second | Durable Object, by its calls | Each: calls, rows written, bytes stored | On workerd here, one request at a time | DynamoDB | One request at a time | Each: read and write units | Set by |\n|---|---|---|---|---|---|---|---|",
  );
  for (const [what, { calls, rows, bytes, times, seconds }] of onWorkers) {
    const { reads, writes, ceilings, oneAtATime } = dynamoCeilings(onAws.get(what), times);
    const [first] = ceilings;
    const cells = [
      what,
      round((OBJECT_CALLS * times) / calls, 2),
      [calls, rows, bytes].map((it) => round(it / times, 2)).join(", "),
      times > 1 ? round(times / seconds, 2) : "",
      round(first.rate, 2),
      times > 1 ? round(oneAtATime, 2) : "",
      `${round(reads)}, ${round(writes)}`,
      first.cause,
    ];
    console.log(`| ${cells.join(" | ")} |`);
  }
  await meterKv();
  await meterSockets();
}
