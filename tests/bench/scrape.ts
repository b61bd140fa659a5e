import { foldActivity } from "../../shared/auth/activity/fold.ts";
import { createRecorder } from "../../shared/auth/activity/recorder.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { DAY, memoryLog, testApp } from "../support/app.ts";
import { scrapeOf } from "../support/metrics.ts";
import { quickStore, scaled } from "./cost/meter.ts";
import { logPrice, MONTH_SECONDS, objectPrice, workPrice } from "./cost/prices.ts";
import { check, round, row } from "./measure.ts";

/** Each is a number of tenants, and the gateways of each. */
const SIZES = [
  [1, 10],
  [12, 10],
  [200, 5],
];
/** More credentials that end soon than a scrape counts, so that a larger fleet would cost no more. */
const ENDING = 150;
const SCRAPES = 5;

/** Each gateway has a key, and has reported refusals. One report of each tenant is not yet folded. */
async function fleetOf(tenants, gateways) {
  const [store, clock] = [quickStore(), { time: Date.now() }];
  const services = { store, now: () => clock.time, log: memoryLog() };
  const activity = createRecorder(services);
  await skipMigrationsIfNew(store);
  const app = testApp({ store, clock, activity });
  const names = Array.from({ length: tenants }, (_, at) => (at ? `site-${at}` : "default"));
  const refusal = { ageMs: 0, count: 1, result: "deny", reason: "no_right", protocol: "mosquitto" };
  function report(tenant, at) {
    const refusals = [1, 2, 3].map((it) => ({ ...refusal, username: `pump-${at}-${it}` }));
    return app.must("POST", "/v1/gateway-reports", {
      ...{ name: `gateway-${at}`, version: "1.0.0", everySeconds: 300, uplink: { feed: "pushed" } },
      tenants: [{ name: tenant, logins: [], counts: [{ ageMs: 0, allow: 100 }], refusals }],
    });
  }
  for (const tenant of names) {
    await app.tenant(tenant);
    const credentials = Array.from({ length: ENDING }, (_, at) => ({
      ...{ type: "certificate", issuer: `CN=${tenant}`, serialNumber: String(at + 1) },
      notAfter: app.at(20 * DAY),
    }));
    await app.must("POST", `/v1/tenants/${tenant}/import`, { credentials });
    for (let at = 0; at < gateways; at++) {
      await app.must("POST", "/v1/keys", { role: "verify", notAfter: app.at(300 * DAY) });
      await report(tenant, at);
    }
  }
  await activity.write();
  while (await foldActivity(services));
  for (const tenant of names) await report(tenant, 0);
  await activity.write();
  return { store, reader: app.withKey(await app.newKey("read")) };
}

/** What a scrape each minute costs in a month, from the store's calls and bytes and this process's CPU time. */
export async function scrape() {
  for (const [tenants, gateways] of SIZES) {
    const { store, reader } = await fleetOf(tenants, gateways);
    const { of, text } = await scrapeOf(reader);
    check(Object.keys(of("gateway_silent")).length === tenants * gateways, "a gateway is missing");
    const used = await store.timed(async () => {
      for (let turn = 0; turn < SCRAPES; turn++) await reader.must("GET", "/v1/metrics");
    });
    const one = { ...scaled(used, 1 / SCRAPES), requests: 1 };
    const month = scaled(one, MONTH_SECONDS / 60);
    const priceOn = (cloud) => workPrice(cloud, month) + logPrice(cloud, month);
    const [workers, aws] = [priceOn("cloudflare") + objectPrice(month), priceOn("aws")];
    row(
      `A scrape each minute for a month, of ${tenants * gateways} gateways in ${tenants > 1 ? `${tenants} tenants` : "one tenant"}`,
      `Cloudflare **$${workers.toFixed(2)}**, AWS **$${aws.toFixed(2)}**`,
      `Each takes ${round(one.calls)} calls, ${round(one.readUnits)} read units and ${round(one.cpuMs)} ms of CPU, for ${round(text.length / 1000)} kB`,
    );
  }
}
