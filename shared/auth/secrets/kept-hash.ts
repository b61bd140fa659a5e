// The second hash of a password, which a tenant keeps so that it can go back to Mosquitto's files.
// No check reads it.
//
// It is stored without its salt, which is derived from the credential's own hash. So it is of no
// use once that hash is gone, even if a version that does not know it has left it in the record.
import { hash as digestOf, pbkdf2Sync } from "node:crypto";
import { GENERATED_PREFIX, KEPT_HASH } from "../../wire/password-hash.ts";
import { bytesOf } from "./hashes.ts";

/** The rounds of `mosquitto_passwd` 2.0, and the only sizes that its broker reads. */
export const MOSQUITTO_HASH = { rounds: 101, saltBytes: 12, outputBytes: 64 } as const;

interface WithHashes {
  hash: string;
  keptHash?: string;
}

/** The salt for a credential's hash, and the start of a kept hash that says which one it is for. */
function derivedFrom(hash: string): { salt: Uint8Array; mark: string } {
  const bytes = digestOf("sha256", `kept hash\0${hash}`, "buffer");
  const { saltBytes } = MOSQUITTO_HASH;
  return { salt: bytes.subarray(0, saltBytes), mark: `${bytes.toString("hex", 24)}$` };
}

/**
 * The hash to keep beside `hash`, which must be of the same password. There is none beside an
 * imported hash, whose salt may be guessable, and none for a password with a NUL, where Mosquitto
 * would stop reading.
 */
export function keptHashOf(password: string, hash: string): string | undefined {
  const isOwn = hash.startsWith(GENERATED_PREFIX) || hash.startsWith("$argon2id$");
  if (!isOwn || password.includes("\0")) return undefined;
  const { salt, mark } = derivedFrom(hash);
  const { rounds, outputBytes } = MOSQUITTO_HASH;
  const output = pbkdf2Sync(bytesOf(password), salt, rounds, outputBytes, "sha512");
  return mark + output.toString("base64");
}

/** The salt and the output, in base64, of the kept hash, if it is for the present password. */
export function keptParts({
  hash,
  keptHash,
}: WithHashes): { salt: Uint8Array; output: string } | undefined {
  if (typeof keptHash !== "string") return undefined;
  const { salt, mark } = derivedFrom(hash);
  const isSound = keptHash.startsWith(mark) && KEPT_HASH.test(keptHash);
  return isSound ? { salt, output: keptHash.slice(mark.length) } : undefined;
}

/** The credential without a kept hash that is for an earlier password. */
export function withoutStaleHash<T extends object>(credential: T): T {
  const it = credential as T & WithHashes;
  return it.keptHash === undefined || keptParts(it) ? credential : { ...it, keptHash: undefined };
}
