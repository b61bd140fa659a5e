import { join } from "node:path";
import { ROOT } from "../../infra/scripts/install.js";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { releasedMain, releasedRoot } from "../support/released.ts";
import { ANY_PORT, listening, MAIN } from "../support/tollgate.ts";
import { quickStore, scaled } from "./cost/meter.ts";
import { workPrice } from "./cost/prices.ts";
import { check, drive, inTurns, ratioRow, round, row, table } from "./measure.ts";
import { enrol, FLEET, generatedDevices, httpLoad, named } from "./setup.ts";

/** The last commit that wrote no audit trail. */
const WITHOUT_TRAIL = "46e48b5";
const BASELINE = "without the trail";
const BASE = "/v1/tenants/default";

async function serve(main = MAIN) {
  const args = ["serve", "--data", tempFolder(), "--http", ANY_PORT];
  const env = { TOLLGATE_ADMIN_KEY: ADMIN_KEY };
  const { at } = await listening(args, env, { main, stdoutFile: tempFile("") });
  return { url: at.http, api: httpClient(at.http, ADMIN_KEY) };
}

async function rateOf(count, work) {
  const started = performance.now();
  await work();
  return { rate: (1000 * count) / (performance.now() - started) };
}

/** What the trail costs an import, a change and a check. */
export async function auditCost() {
  const mains = [releasedMain(WITHOUT_TRAIL), MAIN];
  const many = generatedDevices(50_000);
  const importing = (main) => async () => {
    const { api } = await serve(main);
    return rateOf(many.length, () => enrol(api, many, { groups: ["pumps"] }));
  };
  const [plain, audited] = await inTurns(mains.map(importing), { warm: false });
  ratioRow("Import of 50,000 hashed rows, each in a group", audited, plain, BASELINE, 0.8);

  const devices = many.slice(0, FLEET);
  const servers = await Promise.all(mains.map(serve));
  for (const { api } of servers) await enrol(api, devices);
  const cases = devices.map((it) => [login(it), named(it)]);
  const checks = await inTurns(
    servers.map(({ url }) => httpLoad(url, "/v1/verify", ADMIN_KEY, cases)),
  );
  ratioRow("Checks over HTTP", checks[1], checks[0], BASELINE);

  const changing = async ({ api }) => {
    const { items } = await api.must("GET", `${BASE}/credentials?limit=1000`);
    let made = 0;
    const change = () => api.patch(items[made++ % items.length], { clientId: `id-${made}` });
    return (limits) => drive(change, { ...limits, inFlight: 1 });
  };
  const changes = await inTurns(await Promise.all(servers.map(changing)));
  ratioRow("Single changes, one at a time", changes[1], changes[0], BASELINE);
}

/** What the clouds bill for in a store, for each device, with the trail and without it. */
export async function auditUnits() {
  const devices = generatedDevices(2000);
  const targets = devices.map(({ username }) => ({ type: "password", username }));
  async function usages(root, maxWrites) {
    const { testApp } = await import(join(root, "tests", "support", "app.ts"));
    const store = { ...quickStore(), maxWrites };
    const app = testApp({ store });
    const one = await app.add({ username: "one" });
    const each = async (count, work) => {
      const before = store.storedBytes();
      const used = await store.during(work);
      return scaled({ ...used, bytes: store.storedBytes() - before }, 1 / count);
    };
    const revoke = (credentials) =>
      app.must("POST", `${BASE}/status-changes`, { status: "revoked", credentials });
    return {
      "A single change": await each(1, () => app.patch(one, { status: "suspended" })),
      "A row of an import": await each(2000, () => enrol(app, devices, { groups: ["pumps"] })),
      "A revocation in bulk": await each(250, () => revoke(targets.slice(0, 250))),
    };
  }
  const roots = [releasedRoot(WITHOUT_TRAIL), ROOT];
  const [object, dynamo] = [[], []];
  for (const root of roots) {
    object.push(await usages(root, undefined));
    dynamo.push(await usages(root, 100));
  }
  const both = (runs, work, figure) => runs.map((it) => round(figure(it[work]), 2)).join(" → ");
  const dollars = (cloud) => (used) => 1e6 * workPrice(cloud, used);
  table(
    [
      "Work",
      "Rows written",
      "$ a million on Cloudflare",
      "Write units",
      "$ a million on AWS",
      "Bytes kept",
    ],
    Object.keys(object[0]).map((work) => [
      work,
      both(object, work, (it) => it.rowsWritten),
      both(object, work, dollars("cloudflare")),
      both(dynamo, work, (it) => it.writeUnits),
      both(dynamo, work, dollars("aws")),
      both(dynamo, work, (it) => it.bytes),
    ]),
  );
}

/** A device's history in a small fleet and in a large one. Each device was imported and changed twice. */
export async function history() {
  async function reading(size) {
    const { api } = await serve();
    const devices = generatedDevices(size);
    await enrol(api, devices);
    const asked = devices.filter((_, n) => n % (size / 250) === 0).map(({ username }) => username);
    const credentials = asked.map((username) => ({ type: "password", username }));
    for (const status of ["suspended", "active"])
      await api.must("POST", `${BASE}/status-changes`, { status, credentials });
    async function ask(n) {
      const { items } = await api.must("GET", `${BASE}/audit?subject=${asked[n % asked.length]}`);
      check(items.length === 3, items);
    }
    return (limits) => drive(ask, { ...limits, inFlight: 1 });
  }
  const [small, large] = await inTurns([await reading(FLEET), await reading(1_000_000)]);
  const [text, baseline] = [`**${round(large.p50, 2)} ms**`, `10,000: ${round(small.p50, 2)} ms`];
  row(
    "A device's history among 1,000,000",
    text,
    baseline,
    "about the same",
    large.p50 < 1.5 * small.p50,
  );
}
