// Access to the secrets of a credential of any kind. If its kind stores no secret, a credential has
// no hash and no grace period.
import { policyOf } from "../../kinds/registry/policies.ts";
import type { CredentialRecord } from "../../store/records.ts";

/** The hashes that have not been retired, the latest first. */
export function hashesOf(credential: CredentialRecord | undefined): string[] {
  return (credential && policyOf(credential).secrets?.hashes(credential)) ?? [];
}

/** When the secret before a rotation stops working, if the credential still has one. */
export function graceEndOf(credential: CredentialRecord | undefined): number | undefined {
  return credential && policyOf(credential).secrets?.graceEnd(credential);
}

/** The credential without its previous secret, if that has stopped working by `now`. */
export function withoutEndedGrace(credential: CredentialRecord, now: number): CredentialRecord {
  const { secrets } = policyOf(credential);
  const ended = secrets && now >= (secrets.graceEnd(credential) ?? Number.POSITIVE_INFINITY);
  return ended ? secrets.withoutPrevious(credential) : credential;
}

export function fingerprintsOf(credential: CredentialRecord): string[] {
  const { secrets, keys } = policyOf(credential);
  return (secrets ?? keys)?.fingerprints(credential) ?? [];
}

/** Whether its device signs tokens, in place of having a secret that is stored. */
export function hasKeys(credential: CredentialRecord): boolean {
  return policyOf(credential).keys !== undefined;
}

export function withdrawsKey(
  before: CredentialRecord,
  after: CredentialRecord,
  now: number,
): boolean {
  return policyOf(before).keys?.withdraws(before, after, now) ?? false;
}

export function firstUseOf(credential: CredentialRecord): number | undefined {
  return policyOf(credential).secrets?.firstUse(credential);
}

/** When the credential has an ended secret's hash to delete. */
export function forgetsAt(credential: CredentialRecord | undefined): number | undefined {
  return credential && policyOf(credential).secrets?.forgetsAt(credential);
}

/** `after`, with what it is to remember of the secrets that this change ends. */
export function withRetired(
  before: CredentialRecord | undefined,
  after: CredentialRecord,
  now: number,
): CredentialRecord {
  const { secrets } = policyOf(after);
  return secrets && before?.type === after.type ? secrets.withRetired(before, after, now) : after;
}
