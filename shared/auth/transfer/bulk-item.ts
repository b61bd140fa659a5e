import type { Note } from "../../kinds/policy.ts";
import type {
  CredentialRecord,
  Membership,
  RemovalRecord,
  Slot,
  TenantId,
} from "../../store/records.ts";
import type { KeptHashSource } from "../tenants/hash-keeping.ts";

/**
 * One credential of an import or a restore. Its functions throw a `RequestError` to turn it down.
 */
export interface BulkItem {
  type: CredentialRecord["type"];
  slot: Slot<CredentialRecord>;
  /** Given for a credential from an export, which keeps its id and belongs to one tenant. */
  origin?: { id: string; tenantId: TenantId };
  /** Given for a certificate. */
  issuer?: string;
  /** Given for a credential with an end date. */
  notAfter?: number;
  /** Set if it takes two entries in the index of names. */
  hasSecondName?: boolean;
  groups: string[];
  /** Given by an import, whose new devices join the tenant's default groups. */
  newcomer?: { name?: string };
  keptHash?: KeptHashSource;
  /** The mark of the change that its preview showed, if it may make no other. */
  mark?: string;
  /** Set if it may undo a revocation. */
  replacesRevoked?: boolean;
  /** Whether a membership that its group's removal ended may be put back without `overwrite`. */
  rejoins?(membership: Membership): Promise<boolean>;
  /** Builds the new record. `removal` is the removal record of the slot's last credential. */
  create(groups: Membership[], removal: RemovalRecord | undefined): Promise<CredentialRecord>;
  /** What the stored credential would become. `current` has only its live memberships. */
  revise(current: CredentialRecord, groups: Membership[], note: Note): Promise<CredentialRecord>;
}
