import type { Identity, Verdict } from "../api/checks.ts";
import type { Snapshot } from "../store/access.ts";
import type { CredentialRecord, KnownCertificate, TrustedCa } from "../store/records.ts";
import type { Key, Reader } from "../store/store.ts";
import type { Work } from "./work.ts";

/** Each precise reason, which the audit log gets, and the vague code that the caller gets. */
const CODES = {
  malformed: "malformed",

  unknown_tenant: "rejected",
  unknown_credential: "rejected",
  wrong_password: "rejected",
  old_password: "rejected",
  session_ended: "rejected",
  address_denied: "rejected",
  address_not_allowed: "rejected",
  address_unreadable: "rejected",
  no_allow_list: "rejected",

  token_unreadable: "rejected",
  issuer_untrusted: "rejected",
  algorithm_refused: "rejected",
  unknown_key: "rejected",
  bad_signature: "rejected",
  claims_invalid: "rejected",
  profile_unknown: "rejected",
  wrong_audience: "rejected",
  scope_missing: "rejected",
  token_for_another: "rejected",
  wrong_client_id: "rejected",
  username_missing: "rejected",

  not_a_token: "rejected",
  device_algorithm: "rejected",
  device_signature: "rejected",
  device_claims: "rejected",
  device_audience: "rejected",
  token_too_long: "rejected",
  clock_ahead: "outside_validity",
  clock_behind: "outside_validity",
  device_key_expired: "outside_validity",

  unknown_ca: "rejected",
  intermediate_unknown: "rejected",
  ca_signature: "rejected",
  weak_signature: "rejected",
  wrong_purpose: "rejected",
  name_missing: "rejected",
  name_taken: "rejected",
  authority_closed: "rejected",
  device_removed: "rejected",
  certificate_not_seen: "rejected",
  barred_serial: "disabled",
  certificate_expired: "outside_validity",
  certificate_not_yet_valid: "outside_validity",
  authority_expired: "outside_validity",
  authority_not_yet_valid: "outside_validity",
  authority_restoring: "unavailable",
  not_enrolled: "unavailable",
  key_cannot_enrol: "key_out_of_scope",
  enrolment_throttled: "throttled",

  suspended: "disabled",
  revoked: "disabled",
  expired: "outside_validity",
  not_yet_valid: "outside_validity",
  no_right: "not_authorized",
  impersonation_refused: "not_authorized",
  seclevel_too_low: "needs_encryption",

  key_out_of_scope: "key_out_of_scope",
  throttled: "throttled",
  issuer_unreachable: "unavailable",
  failure: "unavailable",
} as const;

/** The code that the caller gets for this reason, unless it is none of the functions' reasons. */
export function codeOfReason(reason: string): string | undefined {
  return Object.hasOwn(CODES, reason) ? CODES[reason as keyof typeof CODES] : undefined;
}

type Finding =
  | {
      reason: "ok";
      identity: Identity;
      /** The record as it was judged, if there is one. */
      credential?: CredentialRecord;
      /** When the allow ends, if it rests on the previous password of a rotation. */
      graceUntil?: number;
      /** Set if it proved a rotation's new password, whose first use is not noted yet. */
      firstUse?: { id: string; generation: number };
      /** When the allow ends, if it rests on a token that the device signed. A whole second. */
      tokenUntil?: number;
      /** The user who logged in with their own password, and then acted as this identity. */
      actor?: string;
      /** Set for a certificate whose issuer's name is an authority's, so that its signature counts. */
      underAuthority?: true;
    }
  | {
      reason: keyof typeof CODES;
      /** Whom the refusal concerned. Only the audit log is told. */
      about?: Partial<Identity>;
      /** What was wrong with a malformed check, or what failed. */
      detail?: string;
      retryInMs?: number;
    };

/** A certificate that an authority has signed, and that the store does not know yet. */
export interface Sighting {
  ca: TrustedCa;
  issuerId: string;
  certificate: KnownCertificate;
  username?: string;
  /** Set if no device has its name yet, so that writing it makes one. */
  enrols?: true;
  /** Set if it is registered by its serial number, and so keeps that identity. */
  isRegistered?: true;
}

export type Decision = Finding & {
  /** What a whole certificate was read as, for the operator. */
  certificate?: { issuer: string; serialNumber: string };
  /** Once this has been written, the check is decided again. If that fails, the decision stands. */
  sighting?: Sighting;
  /** A write to make once the decision is final. If it fails, the decision stands. */
  after?: () => Promise<void>;
};

export type Allowed = Extract<Decision, { reason: "ok" }>;
export type Refused = Exclude<Decision, { reason: "ok" }>;

/** A check in two steps, so that the reads of a whole batch go to the store together. */
export interface Plan {
  reads: Key[];
  /**
   * Decides the check from `found`, which holds the records of `reads`. Records whose keys depend
   * on those, such as a user's groups, are read through `reader`. Computing goes through `work`.
   */
  decide(found: Snapshot, reader: Reader, work: Work): Decision | Promise<Decision>;
}

export function alreadyDecided(decision: Decision): Plan {
  return { reads: [], decide: () => decision };
}

export function toVerdict(decision: Decision): Verdict {
  if (decision.reason === "ok") return { result: "allow", ...decision.identity };
  const code = CODES[decision.reason];
  if (code === "unavailable" || code === "key_out_of_scope") return { result: "unavailable", code };
  if (code === "throttled") {
    return { result: "unavailable", code, retryAfter: Math.ceil((decision.retryInMs ?? 0) / 1000) };
  }
  if (code === "malformed") return { result: "deny", code, detail: decision.detail };
  return { result: "deny", code };
}
