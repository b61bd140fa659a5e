import { fingerprint } from "../../auth/secrets/hashes.ts";
import type { PasswordCredential } from "../../store/records.ts";
import { GENERATED_PREFIX } from "../../wire/password-hash.ts";
import type { SecretsPolicy } from "../policy.ts";
import {
  firstUseOf,
  forgetsAt,
  retiredAs,
  unnotedUse,
  withFirstUse,
  withRetired,
} from "./old-password.ts";

/**
 * The hashes that admit a peer at `now`. With no time, all the hashes that have not been retired.
 */
export function workingHashes(credential: PasswordCredential | undefined, now = 0): string[] {
  if (!credential) return [];
  const { hash, previous } = credential;
  return previous && now < previous.until ? [hash, previous.hash] : [hash];
}

/** Stands for a replaced hash that was too weak to fingerprint. */
const NO_FINGERPRINT = "0".repeat(16);

/** The credential with a new password. The old one works until `graceUntil`, or not at all. */
export function withNewPassword(
  credential: PasswordCredential,
  hash: string,
  graceUntil?: number,
  oldHash = credential.hash,
): PasswordCredential {
  return {
    ...credential,
    hash,
    previous: graceUntil === undefined ? undefined : { hash: oldHash, until: graceUntil },
    upgraded: undefined,
    importedAs: credential.importedAs ?? fingerprint(credential.hash) ?? NO_FINGERPRINT,
    temporary: undefined,
  };
}

/**
 * Fingerprints that identify the password. Two states of a credential share one if they have the
 * same password, even if a login upgraded the hash in between. A hash that is too weak to
 * fingerprint gets the time of the last change instead, so after any change its password counts as
 * a different one.
 */
function fingerprints({ hash, upgraded, importedAs, updatedAt }: PasswordCredential): string[] {
  const known = upgraded ? [fingerprint(hash), importedAs] : [fingerprint(hash)];
  return known.map((it) => it ?? String(updatedAt));
}

/**
 * Whether a login has made the credential's hash from this imported one. A hash that is too weak to
 * fingerprint cannot be recognised. It is then taken to be the same, unless it is to overwrite.
 */
export function wasUpgradedFrom(
  { upgraded, importedAs }: PasswordCredential,
  hash: string,
  { overwrite }: { overwrite: boolean },
): boolean {
  if (!upgraded) return false;
  return importedAs ? importedAs === fingerprint(hash) : !overwrite;
}

/**
 * Whether a password that was set in Tollgate has replaced this hash. Only the first and the latest
 * that were replaced are remembered, and only by their text, so it is `undefined` if that cannot tell.
 */
export function hasReplacedHash(
  { previous, retired = [], upgraded, importedAs }: PasswordCredential,
  hash: string | undefined,
): boolean | undefined {
  if (hash !== undefined && (previous?.hash === hash || retiredAs(retired, hash))) return true;
  if (upgraded || importedAs === undefined) return false;
  const mark = hash && fingerprint(hash);
  if (mark === importedAs) return true;
  // A generated password came from Tollgate, and may be any of those in between.
  const isForeign = mark !== undefined && !hash?.startsWith(GENERATED_PREFIX);
  return isForeign && importedAs !== NO_FINGERPRINT ? false : undefined;
}

/** Either side may have had the login that upgraded the hash, or each its own, as with a standby. */
function keptIfSame(
  current: PasswordCredential,
  exported: PasswordCredential,
  options: { overwrite: boolean },
): object | undefined {
  const known = fingerprints(current);
  const isSame =
    (current.upgraded || exported.upgraded) &&
    (fingerprints(exported).some((it) => known.includes(it)) ||
      (fingerprint(exported.hash) === undefined &&
        wasUpgradedFrom(current, exported.hash, options)));
  const { hash, upgraded, importedAs } = current;
  return isSame ? { hash, upgraded, importedAs } : undefined;
}

export const passwordSecrets: SecretsPolicy<"password"> = {
  hashes: workingHashes,
  graceEnd: ({ previous }) => previous?.until,
  withoutPrevious: (credential) => ({ ...credential, previous: undefined }),
  withGraceEnd: (credential, until) => ({
    ...credential,
    previous: credential.previous && { ...credential.previous, until },
  }),
  firstUse: firstUseOf,
  unnotedUse,
  withFirstUse,
  withRetired,
  forgetsAt,
  hasReplaced: (credential, hash) => hasReplacedHash(credential, hash) === true,
  withNewHash: withNewPassword,
  fingerprints,
  keptIfSame,
};
