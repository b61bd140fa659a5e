// What each record holds. `records.ts` has the format number, and where each record lives.
// Times are milliseconds since the Unix epoch.

import type { EventType } from "../kinds/description.ts";
import type { CredentialSubject } from "../kinds/registry/descriptions.ts";
import type { Role } from "../roles.ts";

export type { DeviceKey, KeyAlgorithm } from "../kinds/key/description.ts";

/**
 * Distinguishes a tenant from earlier tenants of the same name. The first tenant of a name has no
 * id, so a record that names a tenant without an id means that one.
 */
export type TenantId = string | undefined;

/** The id of the tenant that has a name, or will have it next. Each removal writes a new one. */
export interface TenantIdRecord {
  id: string;
  /** The tenant whose removal this store saw last, and so may restore. */
  removed?: { id?: TenantId };
}

/** A list of tenants by name and id, so that a later tenant of the same name is not in it. */
export interface TenantList {
  tenants: string[];
  /** The tenants' ids by name, for those that have one. */
  tenantIds?: Record<string, string>;
}

export interface TenantRecord {
  name: string;
  allow: string[];
  deny: string[];
  minSeclevel?: number;
  curveAllowAny?: boolean;
  leaseSeconds?: number;
  /** Set if each password also has a hash that this broker reads. See `secrets/kept-hash.ts`. */
  keepHashes?: "mosquitto";
  /** Never empty. A group's removal takes its name out, in the same commit. */
  defaultGroups?: string[];
  /** Set by a restore that will turn `curveAllowAny` on once the barred keys are back. */
  curveAllowAnyPending?: true;
  /** Set while a removal makes sure that the tenant is empty. Nothing can be added meanwhile. */
  closing?: true;
}

export interface GroupRecord {
  name: string;
  /** How often a group of this name has been removed. */
  epoch: number;
  /** Absent while there is no group of this name. */
  rules?: { pattern: string; level: "none" | "read" | "write" }[];
  /** Set if a restore has undone its last removal, until its rules next change. */
  restored?: true;
}

/** A credential's membership of a group. It is valid only while the group has the same epoch. */
export interface Membership {
  name: string;
  epoch: number;
}

export type CredentialStatus = "active" | "suspended" | "revoked";

export type CredentialRecord = CredentialSubject & {
  id: string;
  tenant: string;
  tenantId?: TenantId;
  status: CredentialStatus;
  clientId?: string;
  groups: Membership[];
  /** A random number that changes whenever its sessions end. A login from another one is void. */
  generation: number;
  /**
   * During a rotation's grace, the generation of logins with the new password. It becomes
   * `generation` when the grace ends.
   */
  nextGeneration?: number;
  /** The secret from Credid's GEN TOKEN, and the generation of the login that asked for it. */
  temporary?: { hash: string; until: number; generation?: number };
  attributes: Record<string, string | string[]>;
  notBefore?: number;
  notAfter?: number;
  /** Set while the credential is in the expiry queue, until its expiry has been announced. */
  expiryPending?: true;
  /** Set if the name of its entry in that queue includes the tenant, as legacy names do not. */
  queuedByTenant?: true;
  createdAt: number;
  updatedAt: number;
};

export type PasswordCredential = CredentialRecord & { type: "password" };
export type EnrolledCredential = CredentialRecord & { type: "enrolled" };
export type KeyCredential = CredentialRecord & { type: "key" };
/** A credential that is stored under its user name, which no other such one in the tenant has. */
export type User = CredentialRecord & { username: string };

/** What a restore must know of a removed credential, so as not to undo what was done to it. */
export interface LastState
  extends Pick<CredentialRecord, "id" | "status" | "groups" | "notBefore" | "notAfter"> {
  /** The fingerprints of its password, any of which identifies it. "Marks" is the stored name. */
  passwordMarks: string[];
}

/** Records a removal, so that an import or a restore does not bring the thing back unasked. */
export interface RemovalRecord {
  removedAt: number;
  /** Absent in format 1. */
  last?: LastState;
  /** For an issuer of tokens or an authority, a digest of its last settings. */
  settings?: string;
  /** For an authority, its id and its last keys. It is the same one if it returns with any of them. */
  authority?: { id: string; keyIds: string[] };
}

/** The tenants whose own keys may register certificates of an issuer. */
export interface CertificateIssuerRecord extends TenantList {
  issuer: string;
  /**
   * When the holder first used the issuer. Present only while that use is what makes it the holder.
   */
  firstUsedAt?: number;
  /** The first few tenants that have had certificates of this issuer. */
  usedBy: string[];
}

/** How far the migration from format 1 has come. It goes through each tenant's credentials. */
export type MigrationRecord = { done: true } | { done?: undefined; tenant: string; after?: string };

/** How far the indexing of one tenant's older credentials has come. */
export type IndexingRecord =
  | { done: true }
  | {
      done?: undefined;
      after: string;
      /** Set if the index of members was in use before, so that gateways must hear of new entries. */
      isRebuild?: true;
    };

/** A hold, which asks writers of lower rank to wait. See `commit/priority.ts`. */
export interface HoldRecord {
  by: string;
  at: number;
}

/** When the last step of expiries was taken, and where in the queue the next one starts. */
export interface ExpiryTurnRecord {
  at: number;
  after?: string;
}

/** A record that is written to make polls look at the expiry queue without a change event. */
export interface ExpiryNewsRecord {
  dueAt?: number;
}

export type PublicJwk = { kty: string } & Record<string, unknown>;

export interface IssuerRecord {
  name: string;
  tenant: string;
  issuer: string;
  audiences: string[];
  audienceClaim?: string;
  jwks?: { keys: PublicJwk[] };
  jwksUri?: string;
  requiredScopes: string[];
  usernameClaim?: string;
  defaultUsername?: string;
  basePaths?: string[];
  restrictedPaths?: string[];
}

/** An issuer's discovered keys, and the latest attempt to fetch them. */
export interface IssuerKeysRecord {
  /** The issuer's `jwksUri` when the keys were fetched. If that has changed, the record is void. */
  jwksUri?: string;
  keys: PublicJwk[];
  fetchedAt: number;
  attempt: { at: number; state: "running" | "done" | "failed"; forUnknownKey: boolean };
}

/** Left by a group's last removal. It outlives the tenant, under the tenant's id. */
export interface GroupRemovalRecord extends Pick<GroupRecord, "epoch"> {
  id?: string;
}

/** A key's right to read the verifiers of a group's members, until that group is removed. */
export interface PreloadRight extends Membership {
  /** The id of the group's last removal before. Epochs alone repeat, once a tenant is restored. */
  lastRemoval?: string;
}

/** What makes a key a gateway's. The groups are those of its one tenant. */
export interface GatewayRights extends Partial<TenantList> {
  gateway?: string;
  preload?: PreloadRight[];
}

/** A removed key. A gateway's keeps its rights and its start, to tell what a thief may have. */
export interface RetiredKeyRecord extends GatewayRights {
  removedAt: number;
  createdAt?: number;
}

/** An API key. Without `tenants`, it covers all tenants. */
export interface ApiKeyRecord extends GatewayRights {
  id: string;
  name?: string;
  role: Role;
  /** When it stops working: at its planned end, or sooner if it has been rotated. */
  notAfter?: number;
  /** The end that it was given, which a key that replaces it inherits. */
  plannedEnd?: number;
  createdAt: number;
}

export type RevocationCause =
  | "suspended"
  | "revoked"
  | "removed"
  | "password_changed"
  | "expired"
  | "validity_changed"
  | "certificate_barred";

interface AnyEvent {
  id: string;
  time: number;
  tenant: string;
}

/** An event in the feed of changes: the records that one commit wrote, named by `recordName`. */
export interface ChangeRecord extends AnyEvent {
  records: string[];
  /** The commit's events in the other feed. */
  revoked: EventRecord[];
  /** Set on the copy that follows once Workers KV has caught up. */
  repeat?: true;
}

/** An event in the feed of revocations, which says that a credential's sessions must end. */
export interface EventRecord extends AnyEvent {
  tenantId?: TenantId;
  credentialId: string;
  type: EventType;
  cause: RevocationCause;
}

export interface Guesses {
  id: string;
  count: number;
  lastAt: number;
  /**
   * Fingerprints (short keyed digests) of the latest wrong passwords, so that a repeat is
   * recognised. `marks` is the stored name.
   */
  marks: string[];
}

export interface ThrottleRecord {
  buckets: Guesses[];
}

export interface PositionRecord {
  position: number;
  /** The id of the event at that position. `mark` is the stored name for `lastEventId`. */
  mark?: string;
}

/** The id that distinguishes one store's feed from another's. */
export interface FeedRecord {
  id: string;
}

/** Credentials that have one facet, and whose ids are of one block. Lists may overlap. */
export interface FacetList {
  ids: string[];
}

/** Work that is left for the index of facets. Without `changed`, it asks for the tenant's rebuild. */
export interface FacetNote {
  /** By facet, the ids of the credentials that have gained or lost it. */
  changed?: Record<string, string[]>;
  /** How far a rebuild has come: the last old list that it removed, and then the last id that it filed. */
  cleared?: string;
  after?: string;
}

/** Where upkeep stands with the index of facets. */
export interface FilingRecord {
  /** Up to here in the feed of changes, each commit has kept the index or led to a rebuild. */
  position: number;
  /** Set while every tenant's rebuild is being asked for. It is the last that has been. */
  tenant?: string;
  /** The tenant whose notes had the last turn. */
  lastFiled?: string;
}
