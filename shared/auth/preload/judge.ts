// Decides a check on records that a bridge holds, with the code that decides it in the functions.
// It gives an allow or nothing: only the functions refuse a peer.

import type { Allow, Check } from "../../api/checks.ts";
import { tokenIn } from "../../api/device-keys.ts";
import { extensionName } from "../../api/grace-extension.ts";
import { kindOfCheck } from "../../kinds/registry/descriptions.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import type { CredentialRecord, Slot } from "../../store/records.ts";
import { keyId } from "../../store/store.ts";
import { mayBeToken } from "../../wire/token-shape.ts";
import { basisOf } from "../checks/basis.ts";
import { isOwnClientId } from "../checks/client-id.ts";
import { recordName } from "../commit/change-events.ts";
import { graceEndOf, hashesOf, withoutEndedGrace } from "../credentials/secrets.ts";
import { judgeSession, tokenEndIn } from "../credentials/sessions.ts";
import type { Decision } from "../decision.ts";
import { withBoundedNames } from "../presented-names.ts";
import { judgeCredential } from "../validity.ts";

export { hashesOf };

/** A member as `members.ts` gives it. It lacks only fields that no decision reads. */
export type Credential = CredentialRecord & {
  /** For a device of an authority, the digests of the certificates that lead to it. */
  digests?: string[];
};

/** The credential that a check names. */
export interface Named {
  slot: Slot<CredentialRecord>;
  record: string;
}

/** Whether a login's secret may be an issuer's token. The functions try that first, and alone know them. */
function mayBeIssued(secret: string): boolean {
  if (!mayBeToken(secret)) return false;
  const token = tokenIn(secret);
  return !token || "iss" in token.claims;
}

function slotOf(check: Check): Slot<CredentialRecord> | undefined {
  if ("actAs" in check && check.actAs !== undefined) return undefined;
  if (check.type === "login" && mayBeIssued(check.password)) return undefined;
  const isByName = check.type === "login" || check.type === "member" || check.type === "session";
  const type = isByName ? "password" : kindOfCheck(check.type)?.type;
  // A check of a kind has the fields that identify its credential, and so has a check by name.
  return type && policyOf({ type }).preload?.slotOf(withBoundedNames(check) as never);
}

export function namedAt(slot: Slot<CredentialRecord>): Named {
  return { slot, record: recordName(slot) };
}

/** The one credential whose record is enough to allow this check, if there is such a one. */
export function namedBy(check: Check): Named | undefined {
  const slot = slotOf(check);
  return slot && namedAt(slot);
}

/** A record's name is a short digest, so a credential that was found by it may be another. */
export function isNamed(credential: CredentialRecord, { slot }: Named): boolean {
  const own = kindOfCheck(credential.type) && policyOf(credential).preload?.slotOf(credential);
  return own !== undefined && keyId(own) === keyId(slot);
}

/** The times at which the member's answer to this check may end, apart from its own end. */
export function endsOf(check: Check, credential: CredentialRecord): (number | undefined)[] {
  const keys = credential.type === "key" ? credential.publicKeys : [];
  const token = check.type === "session" ? tokenEndIn(credential, check.generation) : undefined;
  return [graceEndOf(credential), token, ...keys.map(({ notAfter }) => notAfter)];
}

function judgeProof(
  check: Check,
  credential: CredentialRecord,
  matched: string | undefined,
  now: number,
): Decision {
  if (check.type === "session") {
    return check.credentialId === credential.id
      ? judgeSession(credential, check.generation, now)
      : { reason: "unknown_credential" };
  }
  const decision = judgeCredential(credential, now);
  if (!("password" in check) || decision.reason !== "ok") return decision;
  const place = matched ? hashesOf(withoutEndedGrace(credential, now)).indexOf(matched) : -1;
  if (place < 0) return { reason: "wrong_password" };
  if (place > 0) return { ...decision, graceUntil: graceEndOf(credential) };
  return { ...decision, firstUse: policyOf(credential).secrets?.unnotedUse(credential, now) };
}

/**
 * The allow for a check that names this credential, before its tenant's rules. If the check holds a
 * password, `matched` is the credential's hash that the password has been found to match.
 */
export function judgeMember(
  check: Check,
  credential: CredentialRecord,
  matched: string | undefined,
  now: number,
): Allow | undefined {
  return allowOf(check, judgeProof(check, credential, matched, now), now);
}

/** The allow that a decision on a member's proof comes to, before its tenant's rules. */
export function allowOf(check: Check, decision: Decision, now: number): Allow | undefined {
  if (decision.reason !== "ok" || !isOwnClientId(check, decision.identity, decision.credential))
    return undefined;
  const named = decision.graceUntil === undefined ? undefined : namedBy(check);
  return {
    result: "allow",
    ...decision.identity,
    basis: { records: named ? [extensionName(named.record)] : [], ...basisOf(decision, now) },
  };
}

/** The allow for a check of a group's rules, before its tenant's rules. */
export function judgeRules(
  check: Extract<Check, { type: "rules" }>,
  group: Allow["group"],
): Allow | undefined {
  const identity = { tenant: check.tenant, group };
  return isOwnClientId(check, identity)
    ? { result: "allow", ...identity, basis: { records: [] } }
    : undefined;
}
