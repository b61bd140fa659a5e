// The families of records. A key's family is its partition up to the first slash, such as "groups".
import { ALL_KINDS, type CredentialType, isUserType } from "../kinds/registry/descriptions.ts";
import type { Key } from "./store.ts";

/** Checks read a record as one peer's own, or as one that many peers share. */
type CheckUse = "own" | "shared";

interface Traits {
  /** If checks read such a record, a write to one is announced in the feed, and copied to Workers KV. */
  checks: CheckUse | false;
  /** Set if it is never in a check's first read, the only one that goes to KV. It is then not copied. */
  readLater?: true;
  /** Set if a write is announced in the feed though no check reads it, and so with its own name. */
  announced?: true;
  /** Where the key names the tenant: after the partition's first slash, or as the record's name. */
  tenantIn?: "partition" | "name";
}

const UNCHECKED = { checks: false } as const;

/** Every family but those of the credentials, which `familyOfKind` names. */
const FAMILIES = {
  tenants: { checks: "shared", tenantIn: "name" },
  groups: { checks: "shared", tenantIn: "partition" },
  issuer: { checks: "shared", tenantIn: "partition" },
  "issuer-keys": { checks: "shared", tenantIn: "partition" },
  trust: { checks: "shared" },
  serials: { checks: "own", readLater: true, tenantIn: "partition" },
  bars: { checks: "own", readLater: true, tenantIn: "partition" },
  // Checks read an authority only to refuse, or to enrol under the condition that it is unchanged.
  authorities: { checks: false, tenantIn: "partition" },
  "authority-key": UNCHECKED,
  credentials: { checks: false, tenantIn: "partition" },
  members: { checks: false, announced: true, tenantIn: "partition" },
  "member-index": UNCHECKED,
  "tenant-ids": UNCHECKED,
  "group-epochs": UNCHECKED,
  names: UNCHECKED,
  ends: UNCHECKED,
  facets: UNCHECKED,
  "facet-notes": UNCHECKED,
  filing: UNCHECKED,
  removals: UNCHECKED,
  expiries: UNCHECKED,
  "expiry-turn": UNCHECKED,
  "expiry-news": UNCHECKED,
  "certificate-issuers": UNCHECKED,
  issuers: UNCHECKED,
  "api-key": UNCHECKED,
  "api-keys": UNCHECKED,
  "retired-keys": UNCHECKED,
  audit: UNCHECKED,
  "audit-order": UNCHECKED,
  "audit-subjects": UNCHECKED,
  hold: UNCHECKED,
  migration: UNCHECKED,
  indexing: UNCHECKED,
  "hash-sweeps": UNCHECKED,
  // Checks do read the counts of wrong guesses, but no allow rests on them.
  throttle: UNCHECKED,
  feed: UNCHECKED,
  "feed-head": UNCHECKED,
  "feed-floor": UNCHECKED,
  "feed-id": UNCHECKED,
  changes: UNCHECKED,
  "changes-head": UNCHECKED,
  "changes-floor": UNCHECKED,
  unannounced: UNCHECKED,
  "publish-failure": UNCHECKED,
  cursor: UNCHECKED,
  sockets: UNCHECKED,
  "last-news": UNCHECKED,
  probe: UNCHECKED,
  activity: UNCHECKED,
  "activity-log": UNCHECKED,
  "activity-removal": UNCHECKED,
} satisfies Record<string, Traits> & {
  /** A kind of credential cannot take the name of another family. */
  [Type in CredentialType]?: never;
};

export type Family = keyof typeof FAMILIES | CredentialType;

/** All kinds of user share one family, so that a name is taken once. */
export function familyOfKind(type: CredentialType): CredentialType {
  return isUserType(type) ? "password" : type;
}

const TRAITS = new Map<string, Traits>([
  ...ALL_KINDS.map(({ type, scope }): [string, Traits] => [
    familyOfKind(type),
    { checks: "own", tenantIn: scope === "tenant" ? "partition" : undefined },
  ]),
  ...Object.entries(FAMILIES),
]);

export const FAMILIES_CHECKS_READ: readonly string[] = [...TRAITS]
  .filter(([, { checks }]) => checks)
  .map(([family]) => family);

export const FAMILIES_IN_KV: readonly string[] = FAMILIES_CHECKS_READ.filter(
  (family) => !TRAITS.get(family)?.readLater,
);

export function isInKv(key: Key): boolean {
  return FAMILIES_IN_KV.includes(familyOf(key));
}

export function familyOf({ partition }: Pick<Key, "partition">): string {
  const end = partition.indexOf("/");
  return end < 0 ? partition : partition.slice(0, end);
}

export function isFamily(name: string): boolean {
  return TRAITS.has(name);
}

/** How checks read this record, if they do. */
export function checkUse(key: Key): CheckUse | undefined {
  return TRAITS.get(familyOf(key))?.checks || undefined;
}

/** Whether this is an entry of an index that bridges follow. */
export function isFollowedEntry(key: Key): boolean {
  return TRAITS.get(familyOf(key))?.announced === true;
}

/** The tenant that a key names, for the records that the feed announces and for a credential's pointer. */
export function tenantAt(key: Key): string | undefined {
  const where = TRAITS.get(familyOf(key))?.tenantIn;
  return where && (where === "name" ? key.name : key.partition.split("/", 2)[1]);
}

/**
 * How many copies of a shared record a store may keep, each of which counts towards its `maxWrites`.
 * DynamoDB spreads the checks' reads over them. Stored tables depend on the number: it can never rise.
 */
export const SHARED_COPIES = 8;
