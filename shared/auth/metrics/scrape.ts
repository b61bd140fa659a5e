import type { TenantRange } from "../../api/metrics.ts";
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import { faultReporter } from "../../log.ts";
import type { Store } from "../../store/store.ts";
import { passOver, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import type { Attendee } from "../activity/gateways.ts";
import { logDamage } from "../damage-log.ts";
import type { Principal } from "../operators/principal.ts";
import type { Services } from "../services.ts";
import { activityReader } from "./activity-reader.ts";
import { feedGauges, keyGauges } from "./deployment-gauges.ts";
import { exposition } from "./exposition.ts";
import { Findings, Late } from "./findings.ts";
import { SCRAPE } from "./limits.ts";
import { tenantGauges } from "./tenant-gauges.ts";
import { tenantsToScrape } from "./tenants.ts";

interface Parts extends Pick<Services, "store" | "now" | "log" | "activity"> {
  attendees(): Promise<Attendee[]>;
  /** Absent on a host that cannot tell. */
  writesFail?: () => boolean;
}

/** The store as a scrape has it. It takes no write, and begins no read after `end`. */
function readingUntil(end: number, parts: Parts): Store {
  const inTime = <T>(read: () => Promise<T>): Promise<T> =>
    parts.now() > end ? Promise.reject(new Late("the scrape ran out of time")) : read();
  const store: Store = {
    get: (keys) => inTime(() => parts.store.get(keys)),
    list: (partition, page) => inTime(() => parts.store.list(partition, page)),
    commit: () => Promise.reject(new Error("a scrape writes nothing")),
  };
  logDamage({ ...parts, store });
  return store;
}

/**
 * The gauges of a key's tenants, as Prometheus text. It only reads. It throws if it cannot tell which
 * tenants there are, and any other fault becomes a gap in the one part that it concerns.
 */
export async function scrape(parts: Parts, key: Principal, range: TenantRange): Promise<string> {
  const now = parts.now();
  const store = readingUntil(now + SCRAPE.ms, parts);
  const reportFault = faultReporter(parts.log, "scrape_gap");
  const report = (error: unknown): unknown =>
    error instanceof Unreadable ? passOver(store, error) : reportFault(error);
  const deployment = new Findings(report);
  const [listed, attendees] = await Promise.all([
    tenantsToScrape(store, key, range),
    parts.activity && deployment.attempt(["gateways"], parts.attendees),
    deployment.attempt(["feed"], () => feedGauges(deployment, store)),
    deployment.attempt(["keys"], () => keyGauges(deployment, store, key)),
  ]);
  if (listed.length > SCRAPE.tenants) deployment.gap("tenants", "capped");
  const tenants = listed.slice(0, SCRAPE.tenants).map(({ name, unreadable }) => {
    const found = new Findings(report, name);
    found.damaged("settings", unreadable);
    return { name, found };
  });

  const activity = parts.activity && activityReader(store, now);
  const room = SCRAPE.listedChars / tenants.length;
  for (const some of chunks(tenants, LIMITS.largeRecordsPerRead)) {
    await tenantGauges({ store, now, activity, attendees, room }, some);
    await pause(0); // SQLite is synchronous, and checks must not wait for all of this.
  }

  deployment.add("scrape_tenants", {}, tenants.length);
  deployment.add("activity_enabled", {}, activity !== undefined);
  deployment.add("store_writes_failing", {}, parts.writesFail?.());
  return exposition([deployment, ...tenants.map((it) => it.found)].flatMap((it) => it.samples()));
}
