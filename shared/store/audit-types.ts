// What the records of the audit trail hold.
import type { TenantId } from "./record-types.ts";

/** A key, or a user who is logged in over Credid, with the name that it had then. */
export interface Actor {
  id: string;
  name: string;
}

/** Who asked for a change, and how. */
export interface Origin {
  actor: Actor;
  /** The key that carried a user's request. */
  key?: Actor;
  via: "api" | "import" | "restore" | "credid" | "enrolment" | "repair";
}

/** What became of one field. It is empty for a secret, of which only the change is known. */
export interface FieldChange {
  from?: unknown;
  to?: unknown;
  added?: unknown[];
  removed?: unknown[];
  /** Set if the values were too large to keep. */
  omitted?: true;
}

/** What one commit did to one subject. */
export interface AuditChange {
  /** The subject's type and a verb, such as "credential.revoke". */
  action: string;
  subject: string;
  subjectId?: string;
  changes: Record<string, FieldChange>;
  /** Set if it is also found by its id, since the subject's name can change or the subject has gone. */
  byId?: true;
  /** Set on a credential's creation, to which no pointer leads while the credential exists. */
  unindexed?: true;
  /** On a credential's removal, the entry that holds its creation. */
  createdIn?: string;
}

/** Whose trail an entry is in. With no tenant, it is the deployment's own. */
export interface TrailOwner {
  tenant?: string;
  tenantId?: TenantId;
}

/** One entry of the trail. */
export interface AuditRecord extends Origin {
  at: number;
  /** The tenant that it concerns. Its trail is the deployment's if that tenant's id was unreadable. */
  tenant?: string;
  items: AuditChange[];
  /** Set if it came from an export, whose author could have written anything. */
  restored?: { at: number; by: Actor };
}

/** An entry's place among those of all tenants. It has the entry's name. */
export type AuditOrderRecord = TrailOwner;
