// What is known of a rotation's passwords: whether the new one has been used, and enough of those
// that have ended to tell a device that was left behind from a wrong guess.
import type { Allowed } from "../../auth/decision.ts";
import { digest } from "../../auth/secrets/digests.ts";
import { fingerprint } from "../../auth/secrets/hashes.ts";
import { LIMITS } from "../../limits.ts";
import type { PasswordCredential } from "../../store/records.ts";
import { GENERATED_PREFIX } from "../../wire/password-hash.ts";
import type { RetiredPassword } from "./description.ts";

/** Ties a first use to its password, so that it lapses whatever replaces that. */
const markOf = (hash: string): string => digest(hash).slice(0, 8);

export function firstUseOf({ previous, firstUse, hash }: PasswordCredential): number | undefined {
  return previous && firstUse?.of === markOf(hash) ? firstUse.at : undefined;
}

/** What a login with the latest password is to report, if a grace runs and none is noted yet. */
export function unnotedUse(credential: PasswordCredential, now: number): Allowed["firstUse"] {
  const { id, previous, nextGeneration: generation } = credential;
  const isDue = previous && now < previous.until && firstUseOf(credential) === undefined;
  return isDue && generation !== undefined ? { id, generation } : undefined;
}

export function withFirstUse(credential: PasswordCredential, at: number): PasswordCredential {
  return { ...credential, firstUse: { of: markOf(credential.hash), at } };
}

/** Nobody can guess a generated password, so its fingerprint does no harm however long it stays. */
function retire(hash: string, at: number): RetiredPassword {
  return hash.startsWith(GENERATED_PREFIX) ? { at, mark: fingerprint(hash) } : { at, hash };
}

/** When the hash of a chosen password that has ended is to be deleted. */
export function forgetsAt({ retired }: PasswordCredential): number | undefined {
  const chosen = retired?.find(({ hash }) => hash !== undefined);
  return chosen && chosen.at + LIMITS.retiredHashMs;
}

/** Those that are worth keeping. Each hash would slow every wrong guess, so only the latest stays. */
function kept(all: RetiredPassword[], now: number): RetiredPassword[] {
  const chosen = all.find(({ hash }) => hash !== undefined);
  return all
    .filter((it) => it.hash === undefined || (it === chosen && now < it.at + LIMITS.retiredHashMs))
    .slice(0, LIMITS.retiredPasswords);
}

/** The passwords that have ended, the latest first, whether or not upkeep has ended the grace. */
export function retiredOf(credential: PasswordCredential, now: number): RetiredPassword[] {
  const { previous, retired = [] } = credential;
  const due = previous && now >= previous.until ? [retire(previous.hash, previous.until)] : [];
  return kept([...due, ...retired], now);
}

/** The password among these that has this hash. */
export function retiredAs(all: RetiredPassword[], hash: string): RetiredPassword | undefined {
  const { mark } = retire(hash, 0);
  return all.find((it) => (mark === undefined ? it.hash === hash : it.mark === mark));
}

/**
 * `after`, with what it is to remember of the passwords that this change ends. A chosen password
 * that is replaced with no grace may have leaked, and nothing is kept of it.
 */
export function withRetired(
  { hash, previous }: PasswordCredential,
  after: PasswordCredential,
  now: number,
): PasswordCredential {
  const ends = (it: string): boolean => it !== after.hash && it !== after.previous?.hash;
  const ended = [
    ...(hash.startsWith(GENERATED_PREFIX) && ends(hash) ? [retire(hash, now)] : []),
    ...(previous && ends(previous.hash)
      ? [retire(previous.hash, Math.min(previous.until, now))]
      : []),
  ];
  const retired = kept([...ended, ...(after.retired ?? [])], now);
  return {
    ...after,
    retired: retired.length > 0 ? retired : undefined,
    firstUse: firstUseOf(after) === undefined ? undefined : after.firstUse,
  };
}
