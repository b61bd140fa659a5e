import type { CredentialRecord } from "../store/records.ts";
import { earlier, iso } from "../time.ts";
import type { Allowed, Decision } from "./decision.ts";

export type Unusable = "suspended" | "revoked" | "expired" | "not_yet_valid";

/** A credential is usable from `notBefore`, and no longer at `notAfter`. */
export function whyUnusable(
  credential: Pick<CredentialRecord, "status" | "notBefore" | "notAfter">,
  now: number,
): Unusable | undefined {
  if (credential.status !== "active") return credential.status;
  if (credential.notAfter !== undefined && now >= credential.notAfter) return "expired";
  if (credential.notBefore !== undefined && now < credential.notBefore) return "not_yet_valid";
  return undefined;
}

/** The answer to a peer that has proved that it holds this credential. */
export function judgeCredential(credential: CredentialRecord, now: number): Decision {
  const { tenant, id, clientId, attributes } = credential;
  const identity = {
    tenant,
    credentialId: id,
    clientId,
    username: "username" in credential ? credential.username : undefined,
    attributes: Object.keys(attributes).length > 0 ? attributes : undefined,
    expiresAt: iso(credential.notAfter),
  };
  const reason = whyUnusable(credential, now);
  return reason ? { reason, about: identity } : { reason: "ok", identity, credential };
}

/** The allow for a device's own token, which ends no later than that does. */
export function lastingUntil(allowed: Allowed, tokenUntil: number): Allowed {
  const expiresAt = iso(earlier(allowed.credential?.notAfter, tokenUntil));
  return { ...allowed, identity: { ...allowed.identity, expiresAt }, tokenUntil };
}
