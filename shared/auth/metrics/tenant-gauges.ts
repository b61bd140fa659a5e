import { ACTIVITY } from "../../activity/limits.ts";
import { batchingReader } from "../../store/access.ts";
import type { Store } from "../../store/store.ts";
import { type Attendee, gatewaysOf } from "../activity/gateways.ts";
import { isIndexed } from "../credentials/index-migration.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { checkGauges, gatewayGauges } from "./activity-gauges.ts";
import type { ActivityReader, Backlog } from "./activity-reader.ts";
import { authorityGauges, credentialGauges } from "./expiry-gauges.ts";
import type { Sample } from "./exposition.ts";
import type { Findings, Part } from "./findings.ts";

export interface Scrape {
  store: Store;
  now: number;
  /** Absent if no activity is kept. */
  activity?: ActivityReader;
  /** The gateways on sockets. Absent if the host could not say, when any might wrongly look silent. */
  attendees?: Attendee[];
  /** The characters that each tenant has for its reasons, authorities and gateways. */
  room: number;
}

export interface Tenant {
  name: string;
  found: Findings;
}

/** Samples that are yet to be fitted into the tenant's room. */
type Lists = Partial<Record<Part, Sample[][]>>;

const OF_ACTIVITY: Part[] = ["checks", "gateways"];

async function backlogsOf(
  { store, activity }: Scrape,
  tenants: Tenant[],
): Promise<(Backlog | undefined)[]> {
  if (!activity) return [];
  const reader = batchingReader(store);
  const scopes = await Promise.all(
    tenants.map(({ name, found }) =>
      found.attempt(OF_ACTIVITY, async () => ({
        tenant: name,
        tenantId: await tenantIdOf(reader, name),
      })),
    ),
  );
  const backlogs: (Backlog | undefined)[] = [];
  for (const [at, { found }] of tenants.entries()) {
    const scope = scopes[at];
    backlogs.push(scope && (await found.attempt(OF_ACTIVITY, () => activity.backlogOf(scope))));
  }
  return backlogs;
}

async function activityGauges(
  { activity, attendees, now }: Scrape,
  { name, found }: Tenant,
  backlog: Backlog | undefined,
): Promise<Lists> {
  if (!activity || !backlog) return {};
  const { summary, damaged } = await activity.summaryWith(backlog);
  for (const part of OF_ACTIVITY) {
    found.damaged(part, damaged);
    if (backlog.isCapped) found.gap(part, "capped");
  }
  if (summary.gateways.length >= ACTIVITY.gateways) found.gap("gateways", "capped");
  if (!attendees) found.gap("gateways", "failed");
  const waitedMs = Math.max(0, now - (backlog.oldestAt ?? now));
  found.add("activity_backlog_seconds", {}, Math.floor(waitedMs / 1000));
  return {
    checks: checkGauges(found, summary, now),
    gateways: attendees && gatewayGauges(found, gatewaysOf(name, summary.gateways, attendees, now)),
  };
}

/** Adds the gauges of a few tenants, whose reads go to the store together. */
export async function tenantGauges(scrape: Scrape, tenants: Tenant[]): Promise<void> {
  const { store, now } = scrape;
  const backlogs = backlogsOf(scrape, tenants);
  const reader = batchingReader(store);

  async function gaugesOf(tenant: Tenant, at: number): Promise<void> {
    const { name, found } = tenant;
    const [ofActivity, authorities] = await Promise.all([
      found.attempt(OF_ACTIVITY, async () => activityGauges(scrape, tenant, (await backlogs)[at])),
      found.attempt(["authorities"], () => authorityGauges(found, store, name)),
      found.attempt(["credentials"], async () =>
        (await isIndexed(reader, name))
          ? credentialGauges(found, store, name, now)
          : found.gap("credentials", "indexing"),
      ),
    ]);
    const lists: Lists = { ...ofActivity, authorities };
    // Each list may take an equal share of what is left, so the longest comes last.
    let { room } = scrape;
    for (const [done, part] of (["checks", "authorities", "gateways"] as const).entries())
      room -= found.addFitting(part, lists[part] ?? [], room / (3 - done));
  }

  await Promise.all(tenants.map(gaugesOf));
}
