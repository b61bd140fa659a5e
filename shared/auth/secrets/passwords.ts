import { randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import { LIMITS } from "../../limits.ts";
import type { Clock } from "../../time.ts";
import { isGenerated } from "../../wire/generated-secret.ts";
import { encodePassword } from "../../wire/password-bytes.ts";
import { formatArgon2id, GENERATED_PREFIX, parsePasswordHash } from "../../wire/password-hash.ts";
import { digest, keyedDigest, sameText } from "./digests.ts";
import type { HashPriority } from "./hash-queue.ts";
import { bytesOf, type Hasher, verifyHash } from "./hashes.ts";

/** The slow hashes that one request may still ask for. */
export interface HashBudget {
  left: number;
}

export interface Match {
  /** The stored hash that matched. */
  hash: string;
  /** The same password in Tollgate's own form, if that hash is in another. */
  upgrade?: string;
}

/**
 * The hash of a password that has ended. It never gives a match and is never remembered, so
 * presenting that password takes as long as any wrong guess.
 */
export interface EndedHash {
  hash: string;
  onPresented(): void;
}

export interface Passwords {
  budget(): HashBudget;
  /** The priority is "login" unless given, so that no user gets an operator's by default. */
  hash(password: string, priority?: HashPriority): Promise<string>;
  /**
   * Finds the stored hash that the password matches. With no stored hash, it does the same work as
   * for one of Tollgate's own, generated or chosen, so timing does not reveal unknown names.
   */
  match(
    password: string,
    stored: string[],
    budget: HashBudget,
    priority?: HashPriority,
    ended?: EndedHash,
  ): Promise<Match | undefined>;
}

const COST = { memoryKiB: 19456, passes: 2, lanes: 1, outputBytes: 32 };
const SALT_BYTES = 16;
const STANDARD = `$argon2id$v=19$m=${COST.memoryKiB},t=${COST.passes},p=${COST.lanes}$`;

/** Whether what a peer has presented could be anyone's password, as text or as other bytes. */
export function couldBePassword(presented: string): boolean {
  if (presented === "" || presented.length > LIMITS.passwordBytes) return false;
  const bytes = encodePassword(presented);
  return bytes !== undefined && bytes.length <= LIMITS.passwordBytes;
}

export function generatedHash(password: string): string {
  return GENERATED_PREFIX + digest(password);
}

/** Matches a password that is known to be a generated one, which needs no slow hash. */
export function matchGenerated(password: string, stored: string[]): Match | undefined {
  const hash = generatedHash(password);
  return stored.some((it) => sameText(hash, it)) ? { hash } : undefined;
}

/** Creates the service that hashes and verifies passwords, through the host's hash queue. */
export function createPasswords(hasher: Hasher, now: Clock): Passwords {
  // The memo remembers for a while which password matched which hash, to save the slow hash. The
  // record is still read on every check, and a new password has a new hash, so nothing here can
  // outlive a change.
  const memo = new LRUCache<string, number>({
    maxSize: LIMITS.passwordMemoEntries,
    sizeCalculation: () => 1,
  });
  const memoDigest = keyedDigest(randomBytes(32));
  const memoKey = (hash: string, password: string): string => memoDigest(`${hash}\0${password}`);

  async function standardHash(password: string): Promise<string> {
    const parameters = { ...COST, salt: randomBytes(SALT_BYTES) };
    return formatArgon2id(parameters, await hasher.argon2id(bytesOf(password), parameters));
  }

  async function matchChosen(
    password: string,
    stored: string[],
    ended?: EndedHash,
  ): Promise<Match | undefined> {
    let hash: string | undefined;
    for (const candidate of stored) {
      if (!hash && (await verifyHash(password, candidate, hasher))) hash = candidate;
    }
    // bcrypt reads 72 bytes, so a longer password that matches may not be the device's own.
    const partial =
      bytesOf(password).length >= 72 && parsePasswordHash(hash ?? "")?.kind === "bcrypt";
    if (hash && (partial || hash.startsWith(STANDARD))) return { hash };
    // A hash that this host cannot verify must not turn a denial into an outage.
    if (!hash && ended && (await verifyHash(password, ended.hash, hasher).catch(() => false)))
      ended.onPresented();
    if (!hash && [...stored, ended?.hash].some((it) => it?.startsWith(STANDARD))) return undefined;
    // This hash is computed for a wrong password too, so that the time taken does not reveal that
    // the stored hash is missing or fast.
    const upgrade = await standardHash(password);
    return hash === undefined ? undefined : { hash, upgrade };
  }

  return {
    budget: () => ({ left: hasher.limits.perRequest }),

    async hash(password, priority = "login") {
      if (isGenerated("password", password)) return generatedHash(password);
      return hasher.queue(() => standardHash(password), priority);
    },

    async match(password, stored, budget, priority = "login", ended = undefined) {
      if (isGenerated("password", password)) return matchGenerated(password, stored);
      const known = stored.find((hash) => (memo.get(memoKey(hash, password)) ?? 0) > now());
      if (known) return { hash: known };
      if (--budget.left < 0)
        throw new Error("this request has too many chosen passwords for this host");
      const match = await hasher.queue(() => matchChosen(password, stored, ended), priority);
      if (match)
        memo.set(memoKey(match.upgrade ?? match.hash, password), now() + LIMITS.passwordMemoMs);
      return match;
    },
  };
}
