import type { Differences } from "../../activity/differences.ts";
import type { Uplink } from "../../api/gateway.ts";
import { put } from "../../store/access.ts";
import type { Collection, Slot, TenantId } from "../../store/records.ts";
import { sortable, type Write } from "../../store/store.ts";

// The formats and keys of the activity records. Checks read none of these records, so no write to
// one makes an event in a feed.

/** The tenant that activity belongs to. The id tells it from other tenants that had its name. */
export interface Scope {
  tenant: string;
  tenantId?: TenantId;
}

export interface Cause {
  reason: string;
  protocol: string;
  address?: string;
  gateway?: string;
  /** Of the certificate that was presented. */
  serialNumber?: string;
  /** What the reason leaves open, such as how far off a clock is. Of alike refusals, the last one's. */
  detail?: string;
}

export interface Refusal extends Cause {
  at: number;
  result: "deny" | "unavailable";
  count: number;
  type?: string;
  username?: string;
  credentialId?: string;
  issuer?: string;
  /** The topic or resource of the last of them. */
  resource?: string;
}

/** When a gateway was last heard from. */
export interface GatewayContact {
  name: string;
  at: number;
  version?: string;
  keyEndsAt?: number;
  /** The gateway's last report, if it makes any. An open socket counts as one. */
  report?: {
    at: number;
    everyMs: number;
    leases?: number;
    uplink?: Uplink;
    /** When the figures were taken, if that was before `at`. */
    asOf?: number;
  };
}

export type Count = [at: number, allow: number, deny: number, unavailable: number];

export type ReasonCount = [at: number, result: Refusal["result"], reason: string, count: number];

export interface Summary {
  counts: Count[];
  /** Kept apart from `counts`, since version 0.3.0 takes a longer `Count` for damage. */
  reasons?: ReasonCount[];
  refusals: Refusal[];
  gateways: GatewayContact[];
  differences?: Differences;
}

/**
 * Last-seen entries in their stored form. Each item has the short hashes, concatenated, of the
 * credentials that were allowed, or refused for the same cause, in the same second.
 */
export type Packed = [second: number, shortHashes: string, cause?: Cause][];

export const TREES = ["allowed", "refused"] as const;
export type Tree = (typeof TREES)[number];

/** A login with a rotation's new password, whose sessions have this generation. */
export type FirstUse = [credentialId: string, generation: number, at: number];

/** What one instance gathered about one tenant. */
export type LogRecord = Scope &
  Partial<Record<Tree, Packed>> & { summary?: Summary; firstUses?: FirstUse[] };

export interface NodeRecord {
  packed: Packed;
  hasChildren?: true;
}

const nameOf = ({ tenant, tenantId = "" }: Scope): string => `${tenant}/${tenantId}/`;
const partitionOf = (scope: Scope): string => `activity/${nameOf(scope)}`;

const log: Collection<LogRecord> = {
  partition: "activity-log",
  at: (name) => ({ partition: log.partition, name }),
};

export const activitySlots = {
  log,
  /** How the names of a tenant's entries in the log start. */
  logPrefix: nameOf,
  partitionOf,
  summary: (scope: Scope): Slot<Summary> => ({ partition: partitionOf(scope), name: "summary" }),
  node: (scope: Scope, tree: Tree, path: string): Slot<NodeRecord> => ({
    partition: partitionOf(scope),
    name: `${tree}/${path}`,
  }),
  /** When a tenant of this name was last removed. */
  removal: (tenant: string): Slot<{ at: number }> => ({
    partition: `activity-removal/${tenant}`,
    name: "",
  }),
};

export function scopeOfEntry(name: string): Scope {
  const [tenant = "", id] = name.split("/");
  return { tenant, tenantId: id || undefined };
}

/** When an entry of the log was written. */
export function timeOfEntry(name: string): number {
  return Number.MAX_SAFE_INTEGER - Number(name.split("/")[2]);
}

/**
 * The write that appends an entry to the log. A tenant's entries sort newest first, so a reader
 * that stops early misses only the oldest.
 */
export function append(record: LogRecord, now: number): Write {
  const order = sortable(Number.MAX_SAFE_INTEGER - now);
  return put(log.at(`${nameOf(record)}${order}/${crypto.randomUUID()}`), record);
}

/**
 * The writes to add to the commit that removes a tenant. The first makes instances discard the
 * activity that they have not written yet. The second, an empty log entry, makes upkeep delete what
 * is stored.
 */
export function endActivity(scope: Scope, now: number): Write[] {
  return [put(activitySlots.removal(scope.tenant), { at: now }), append(scope, now)];
}
