import type { CredentialType, KINDS } from "../kinds/registry/descriptions.ts";
import type { AuditOrderRecord, AuditRecord } from "./audit-types.ts";
import type {
  AuthorityKeyRecord,
  AuthorityRecord,
  BarsRecord,
  SerialRecord,
  TrustRecord,
} from "./authority-types.ts";
import type { Family } from "./families.ts";
import type {
  ApiKeyRecord,
  CertificateIssuerRecord,
  ChangeRecord,
  CredentialRecord,
  ExpiryNewsRecord,
  ExpiryTurnRecord,
  FacetList,
  FacetNote,
  FeedRecord,
  FilingRecord,
  GroupRecord,
  GroupRemovalRecord,
  HoldRecord,
  IndexingRecord,
  IssuerKeysRecord,
  IssuerRecord,
  Membership,
  MigrationRecord,
  PositionRecord,
  RemovalRecord,
  RetiredKeyRecord,
  TenantId,
  TenantIdRecord,
  TenantRecord,
  ThrottleRecord,
} from "./record-types.ts";
import { CHANGES, type Feed, type Key, REVOCATIONS, sortable } from "./store.ts";

export type * from "./audit-types.ts";
export type * from "./authority-types.ts";
export type * from "./record-types.ts";

/**
 * The stored formats and where each lives. Users' data is in this shape, so a change needs a new
 * `FORMAT` and a migration.
 *
 * Format 2 only adds records and optional fields, so a record of format 1 is read as it stands.
 */
export const FORMAT = 2;

/** An epoch that no group reaches. A restore gives it to a right to preload that has ended. */
export const NO_EPOCH = Number.MAX_SAFE_INTEGER;

/** A key that knows the type of its record. */
export interface Slot<T> extends Key {
  readonly holds?: T;
}

/** A listed entry that leads to a record stored under the key that checks look it up by. */
export interface Pointer<T> {
  to: Slot<T>;
}

/** A credential's entry in its tenant's listing, with the audit entry that holds its creation. */
export type ListingEntry = Pointer<CredentialRecord> & { createdIn?: string };

/**
 * An entry in the index of a group's members. That of a credential which has left stays, since a
 * gateway that is stolen later may still have its verifier.
 */
export type MemberEntry = Pointer<CredentialRecord> | { id: string; leftAt: number };

export interface Collection<T> {
  partition: string;
  at(name: string): Slot<T>;
}

function collection<T>(...path: Path): Collection<T> {
  const partition = path.join("/");
  return { partition, at: (name) => ({ partition, name }) };
}

function alone<T>(...path: Path): Slot<T> {
  return { partition: path.join("/"), name: "" };
}

/** A partition is a family and further parts, with slashes between. */
type Path = [family: Family, ...parts: (string | number)[]];

/** What follows a kind's type in the key of one of its credentials. */
type CredentialPath<Type extends CredentialType> = (typeof KINDS)[Type]["scope"] extends "tenant"
  ? [tenant: string, name: string]
  : [name: string];

// A tenant's name holds no slash, and text that users choose comes last, so no two keys collide.
export const slots = {
  tenants: collection<TenantRecord>("tenants"),
  tenantIds: collection<TenantIdRecord>("tenant-ids"),

  /** A credential's own record, under what a check presents. `name` may be 1,024 bytes at most. */
  credential: <Type extends CredentialType>(type: Type, ...path: CredentialPath<Type>) =>
    alone<CredentialRecord>(type, ...path),
  /** The credential that has this user name, whatever its kind. Passwords were the first. */
  user: (tenant: string, username: string) => alone<CredentialRecord>("password", tenant, username),
  credentials: (tenant: string) => collection<ListingEntry>("credentials", tenant),
  /** The indexes of a tenant's credentials: by name, and the active ones by `notAfter`. */
  names: (tenant: string) => collection<Pointer<CredentialRecord>>("names", tenant),
  ends: (tenant: string) => collection<Pointer<CredentialRecord>>("ends", tenant),
  /** The index of facets, the notes of all tenants that wait to be filed in it, and upkeep's place. */
  facets: (tenant: string) => collection<FacetList>("facets", tenant),
  facetNotes: collection<FacetNote>("facet-notes"),
  filing: alone<FilingRecord>("filing"),
  /**
   * Removal records. Each is named by a digest of the credential's key, so that the credential's
   * name is not kept after its removal.
   */
  removals: (tenant: string, id: TenantId) =>
    collection<RemovalRecord>("removals", tenant, ...(id ? [id] : [])),
  expiries: collection<Pointer<CredentialRecord>>("expiries"),
  expiryTurn: alone<ExpiryTurnRecord>("expiry-turn"),
  expiryNews: alone<ExpiryNewsRecord>("expiry-news"),
  /** Named by the digest of the issuer's canonical name. */
  certificateIssuers: collection<CertificateIssuerRecord>("certificate-issuers"),

  groups: (tenant: string) => collection<GroupRecord>("groups", tenant),
  /** A second copy of the epoch of each group that has been removed, in case its record is damaged. */
  groupEpochs: (tenant: string, id: TenantId) =>
    collection<GroupRemovalRecord>("group-epochs", tenant, ...(id ? [id] : [])),
  /** Each entry is named as the feed names the credential's record. */
  members: (tenant: string, { name, epoch }: Membership) =>
    collection<MemberEntry>("members", tenant, epoch, name),
  /** Present once the tenant's members are indexed. It says how far the older ones have been added. */
  memberIndex: (tenant: string) => alone<IndexingRecord>("member-index", tenant),

  issuer: (tenant: string, digest: string) => alone<IssuerRecord>("issuer", tenant, digest),
  issuerKeys: (tenant: string, digest: string) =>
    alone<IssuerKeysRecord>("issuer-keys", tenant, digest),
  issuers: (tenant: string) => collection<Pointer<IssuerRecord>>("issuers", tenant),

  authorities: (tenant: string) => collection<AuthorityRecord>("authorities", tenant),
  trust: (issuerId: string) => alone<TrustRecord>("trust", issuerId),
  authorityKey: (keyId: string) => alone<AuthorityKeyRecord>("authority-key", keyId),
  serials: (tenant: string, id: TenantId) =>
    collection<SerialRecord>("serials", tenant, ...(id ? [id] : [])),
  bars: (tenant: string) => alone<BarsRecord>("bars", tenant),

  apiKey: (digest: string) => alone<ApiKeyRecord>("api-key", digest),
  apiKeys: collection<Pointer<ApiKeyRecord>>("api-keys"),
  /** Keys that were rotated out and then removed, by their digests. */
  retiredKeys: collection<RetiredKeyRecord>("retired-keys"),

  /** The entries of a tenant's audit trail, or with no tenant, those of the deployment itself. */
  audit: (tenant: string | undefined, id: TenantId) =>
    collection<AuditRecord>("audit", ...(tenant ? [tenant] : []), ...(id ? [id] : [])),
  auditOrder: collection<AuditOrderRecord>("audit-order"),
  /** Pointers that hold nothing. Each is named by a subject and an entry. */
  auditSubjects: (tenant: string, id: TenantId) =>
    collection<object>("audit-subjects", tenant, ...(id ? [id] : [])),

  /** Without a tenant, the hold is on all of them. */
  hold: (rank: string, tenant = "") => alone<HoldRecord>("hold", rank, tenant),
  migration: alone<MigrationRecord>("migration", "2"),
  indexMigration: alone<MigrationRecord>("migration", "indexes"),
  indexing: (tenant: string) => alone<IndexingRecord>("indexing", tenant),
  /** The tenants whose kept hashes are being deleted, each with the last credential that is done. */
  hashSweeps: collection<{ after?: string }>("hash-sweeps"),

  throttle: (slot: number) => alone<ThrottleRecord>("throttle", slot),

  feedId: alone<FeedRecord>("feed-id"),
  /** The last event that has been dropped from a feed. */
  floorOf: ({ partition }: Feed) => alone<PositionRecord>(`${partition}-floor` as const),
  /** Present from a failed publish until the next that succeeds. */
  publishFailure: (cursor: string) => alone<PositionRecord>("publish-failure", cursor),
  cursor: (scope: string, name: string) => alone<PositionRecord>("cursor", scope, name),
};

/** The user name in a user's key. */
export function usernameAt({ partition }: Key): string | undefined {
  return /^password\/[^/]+\/(.+)$/s.exec(partition)?.[1];
}

/** The digest in an API key's key. */
export function digestAt({ partition }: Key): string {
  return partition.slice(partition.lastIndexOf("/") + 1);
}

/** A name which sorts by time. */
export function expiryName(time: number, id: string): string {
  return `${sortable(Math.max(0, time))}/${id}`;
}

export function encodeRecord<T extends object>(record: T): string {
  return JSON.stringify({ format: FORMAT, record });
}

/** An encoded record with one more field. It is not decoded, since an import does this for each row. */
export function withField(encoded: string, name: string, value: string): string {
  return `${encoded.slice(0, -2)},"${name}":${JSON.stringify(value)}}}`;
}

export function encodeChange(record: ChangeRecord): string {
  return JSON.stringify({ feed: CHANGES.partition, filed: true, format: FORMAT, record });
}

/** Whether a change event comes from a version that keeps the index of facets. */
export function isFiledChange(value: string): boolean {
  return value.startsWith('{"feed":"changes","filed":true,');
}

/**
 * An entry of a feed that stands for one whose contents are lost. It holds no record, so readers of
 * any version find it unreadable, and none takes it for an entry that ended nothing.
 */
export function lostEntry({ partition }: Feed): string {
  return JSON.stringify({ feed: partition, lost: true });
}

export function isLostEntry(value: string): boolean {
  return value === lostEntry(CHANGES) || value === lostEntry(REVOCATIONS);
}

/** Decodes a value that is known to be sound. What comes from the store goes through `decodeAt`. */
export function decodeRecord<T>(value: string): T {
  let stored: { format?: number; record?: T } | undefined;
  try {
    stored = JSON.parse(value);
  } catch {
    // The parser's message would quote the record, hash included.
  }
  if (!stored?.format || !stored.record) throw new Error("a stored record is damaged");
  if (stored.format > FORMAT) {
    throw new Error(
      `a stored record has format ${stored.format}, and this version reads up to ${FORMAT}: upgrade Tollgate`,
    );
  }
  return stored.record;
}
