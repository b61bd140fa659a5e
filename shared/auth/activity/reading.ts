import { ACTIVITY, stepOf } from "../../activity/limits.ts";
import type { CredentialActivity, TenantActivity } from "../../api/activity.ts";
import { LIMITS } from "../../limits.ts";
import { read } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { decodeRecord } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { iso, within } from "../../time.ts";
import type { Services } from "../services.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { getTenant } from "../tenants/tenants.ts";
import { toleratingDamage } from "./damage.ts";
import { firstUsesIn } from "./first-uses.ts";
import { isThrottled } from "./reason-counts.ts";
import {
  activitySlots,
  type GatewayContact,
  type LogRecord,
  type Scope,
  type Summary,
  type Tree,
} from "./records.ts";
import { mergeSummaries } from "./summary.ts";
import { findInTree, type LastSeenMap, shortHashOf, unpack } from "./tree.ts";

type Parts = Pick<Services, "store" | "now" | "activity">;

/**
 * Prepares to read a tenant's activity, by first writing what this instance has gathered. Throws if
 * there is no such tenant, and returns `undefined` if activity is off.
 */
async function open({ store, activity }: Parts, tenant: string): Promise<Scope | undefined> {
  const [tenantId] = await Promise.all([tenantIdOf(store, tenant), getTenant(store, tenant)]);
  if (!activity) return undefined;
  await within(LIMITS.sideWriteMs, "the store", activity.write()).catch(() => {});
  return { tenant, tenantId };
}

/** The tenant's log entries that upkeep has not folded yet, newest first. */
async function unfolded(store: Store, scope: Scope): Promise<LogRecord[]> {
  const prefix = activitySlots.logPrefix(scope);
  const limit = ACTIVITY.entriesPerList;
  const records: LogRecord[] = [];
  let [after, chars] = [prefix, 0];
  while (records.length < ACTIVITY.entriesPerRead && chars < LIMITS.pageBytes) {
    const page = await store.list(activitySlots.log.partition, { after, limit });
    const own = page.filter(({ name }) => name.startsWith(prefix));
    for (const { name, value } of own) {
      records.push(decodeRecord<LogRecord>(value));
      [after, chars] = [name, chars + value.length];
    }
    if (own.length < limit) break;
  }
  return records;
}

async function summaryOf(parts: Parts, scope: Scope): Promise<Summary> {
  const store = toleratingDamage(parts.store);
  const slot = activitySlots.summary(scope);
  let folded = await read(store, slot);
  for (let tries = 1; ; tries++) {
    const waiting = (await unfolded(store, scope)).map(({ summary }) => summary).reverse();
    // A fold between the two reads would hide entries, or count them twice.
    const latest = await read(store, slot);
    if (latest?.version === folded?.version || tries === 3)
      return mergeSummaries([folded?.record, ...waiting], parts.now());
    folded = latest;
  }
}

/** When each of these credentials was last allowed and last refused, in the order of `ids`. */
export async function credentialsActivity(
  parts: Parts,
  tenant: string,
  ids: string[],
): Promise<CredentialActivity[]> {
  const scope = await open(parts, tenant);
  if (!scope) return ids.map(() => ({}));
  const shortHashes = new Set(ids.map(shortHashOf));
  const store = toleratingDamage(parts.store);
  const waiting = await unfolded(store, scope);
  const latest = async (tree: Tree): Promise<LastSeenMap> => {
    const lastSeen: LastSeenMap = new Map();
    for (const record of waiting) unpack(record[tree] ?? [], lastSeen, shortHashes);
    await findInTree(store, { scope, tree }, shortHashes, lastSeen);
    return lastSeen;
  };
  const [allowed, refused] = await Promise.all([latest("allowed"), latest("refused")]);
  return ids.map(shortHashOf).map((shortHash) => {
    const [allow, refusal] = [allowed.get(shortHash), refused.get(shortHash)];
    return {
      lastAllowedAt: allow && iso(1000 * allow.second),
      lastRefusal: refusal?.cause && { at: iso(1000 * refusal.second), ...refusal.cause },
    };
  });
}

export async function tenantActivity(parts: Parts, tenant: string): Promise<TenantActivity> {
  const { stepMs, countsMs } = ACTIVITY;
  const stepSeconds = stepMs / 1000;
  const scope = await open(parts, tenant);
  if (!scope) return { enabled: false, stepSeconds, counts: [], refusals: [] };
  const { counts, reasons = [], refusals, differences } = await summaryOf(parts, scope);
  const first = stepOf(parts.now()) - countsMs + stepMs;
  return {
    enabled: true,
    stepSeconds,
    counts: Array.from({ length: countsMs / stepMs }, (_, step) => {
      const at = first + step * stepMs;
      const [, allow, deny, unavailable] = counts.find(([it]) => it === at) ?? [at, 0, 0, 0];
      const throttled = reasons
        .filter((it) => it[0] === at && isThrottled(it))
        .reduce((sum, [, , , count]) => sum + count, 0);
      return { at: iso(at), allow, deny, unavailable, throttled };
    }),
    refusals: refusals.map((it) => ({ ...it, at: iso(it.at) })),
    differences: differences?.items.map((it) => ({ ...it, at: iso(it.at) })),
    unlistedDifferenceAt: iso(differences?.unlistedAt),
  };
}

/** The gateways that are recorded for the tenant, or `undefined` if activity is off. */
export async function recordedGateways(
  parts: Parts,
  tenant: string,
): Promise<GatewayContact[] | undefined> {
  const scope = await open(parts, tenant);
  return scope && (await summaryOf(parts, scope)).gateways;
}

/** When a credential's new password was first used, if upkeep has yet to note it. */
export type UnnotedUses = (credential: CredentialRecord) => number | undefined;

/** It gives nothing if activity is off. */
export async function unnotedFirstUses(
  parts: Parts,
  tenant: string,
): Promise<UnnotedUses | undefined> {
  const scope = await open(parts, tenant);
  if (!scope) return undefined;
  const uses = firstUsesIn(await unfolded(toleratingDamage(parts.store), scope));
  const times = new Map(uses.map(([id, generation, at]) => [`${id} ${generation}`, at]));
  return ({ id, nextGeneration }) => times.get(`${id} ${nextGeneration}`);
}
