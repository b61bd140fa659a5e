import { hash, randomBytes } from "node:crypto";

/** Generated secrets: a prefix, 26 characters of five random bits each, and a checksum of six in hex. */
const PREFIXES = {
  password: "tgp_",
  key: "tgk_",
  // The functions of 0.3.0 let a key of any role check, but look up only those that start as above.
  readOnlyKey: "tgr_",
  temporary: "tgt_",
} as const;
const ALPHABET = "abcdefghijklmnopqrstuvwxyz234567";
const RANDOM_CHARS = 26;
const CHECKSUM_CHARS = 6;
const FORM = /^tg[a-z]_[a-z2-7]{26}[0-9a-f]{6}$/;

export type SecretKind = keyof typeof PREFIXES;

function checksum(text: string): string {
  return hash("sha256", text).slice(0, CHECKSUM_CHARS);
}

export function generateSecret(kind: SecretKind): string {
  const random = Array.from(randomBytes(RANDOM_CHARS), (byte) => ALPHABET[byte % ALPHABET.length]);
  const text = PREFIXES[kind] + random.join("");
  return text + checksum(text);
}

/** Masks each generated secret in a text, and leaves a name that only looks like one. */
export function withoutGenerated(text: string): string {
  return text.replace(/tg[a-z]_[a-z2-7]{26}[0-9a-f]{6}/g, (found) =>
    hasChecksum(found) ? `${found.slice(0, 4)}[secret]` : found,
  );
}

function hasChecksum(secret: string): boolean {
  return secret.endsWith(checksum(secret.slice(0, -CHECKSUM_CHARS)));
}

/** The checksum keeps a password that a person chose from passing for a generated one. */
export function isGenerated(kind: SecretKind, secret: string): boolean {
  return secret.startsWith(PREFIXES[kind]) && FORM.test(secret) && hasChecksum(secret);
}

export function isGeneratedKey(secret: string): boolean {
  return isGenerated("key", secret) || isGenerated("readOnlyKey", secret);
}
