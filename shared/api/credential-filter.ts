// The filters of a listing or a count of credentials. It has no schema, so that the console can load it.
import type { CredentialType } from "../kinds/registry/descriptions.ts";

/** What `status` can ask for. Each credential is in exactly one of these. */
export const CREDENTIAL_STATES = ["active", "suspended", "revoked", "expired"] as const;

export type CredentialState = (typeof CREDENTIAL_STATES)[number];

/** A credential that has ended is stored, and shown, with the status that it had. */
export function stateOf(
  status: Exclude<CredentialState, "expired">,
  notAfter: number | undefined,
  now: number,
): CredentialState {
  return status === "active" && (notAfter ?? Infinity) <= now ? "expired" : status;
}

/** A credential must pass all that are given. Times are milliseconds, or text on the wire. */
export interface CredentialFilter<Time = number> {
  /** The start of its name. */
  prefix?: string;
  status?: CredentialState;
  kind?: CredentialType;
  group?: string;
  authority?: string;
  /** It is in a grace, is not revoked, and is not known to have used its new password. */
  oldPassword?: "true";
  /** Its `notAfter` is earlier than this. One with no end does not pass. */
  endsBefore?: Time;
  /** Its `notAfter` is this or later. One with no end does not pass. */
  endsAfter?: Time;
}
