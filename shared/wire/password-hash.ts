import { Buffer } from "node:buffer";

export interface Argon2Parameters {
  memoryKiB: number;
  passes: number;
  lanes: number;
  salt: Uint8Array;
  outputBytes: number;
}

export const DIGEST_BYTES = { md5: 16, sha1: 20, sha256: 32, sha512: 64 } as const;
export type DigestName = keyof typeof DIGEST_BYTES;
export type SaltPosition = "prefix" | "suffix";

export type PasswordHash =
  | { kind: "generated" }
  | ({ kind: "argon2id"; output: Uint8Array } & Argon2Parameters)
  | { kind: "bcrypt"; cost: number; text: string }
  /** The output of these two is the text after the last `$`. */
  | { kind: "md5-crypt"; id: string; salt: Uint8Array; output: Uint8Array }
  | { kind: "sha-crypt"; digest: DigestName; rounds: number; salt: Uint8Array; output: Uint8Array }
  /** With two salts where the text does not say whether its salt is base64. */
  | { kind: "pbkdf2"; digest: DigestName; rounds: number; salts: Uint8Array[]; output: Uint8Array }
  | {
      kind: "salted";
      digest: DigestName;
      position: SaltPosition;
      salt: Uint8Array;
      output: Uint8Array;
    };

export const GENERATED_PREFIX = "$sha256$";
/** The form of a password's second hash, which `auth/secrets/kept-hash.ts` makes. */
export const KEPT_HASH = /^[0-9a-f]{16}\$[A-Za-z0-9+/]{85}[AQgw]==$/;

const padded = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");
const bare = (bytes: Uint8Array): string => padded(bytes).replace(/=+$/, "");

/** Only the one spelling that `encode` would write, since Node's decoder skips what it cannot read. */
function base64(text: string | undefined, encode = padded): Uint8Array | undefined {
  const bytes = Buffer.from(text ?? "", "base64");
  return encode(bytes) === text ? bytes : undefined;
}

function argon2id(text: string): PasswordHash | undefined {
  const [, m, t, p, saltText, outputText] =
    /^\$argon2id\$v=19\$m=(\d{1,9}),t=(\d{1,4}),p=(\d{1,2})\$([^$=]+)=*\$([^$=]+)=*$/.exec(text) ??
    [];
  const [salt, output] = [base64(saltText, bare), base64(outputText, bare)];
  const [memoryKiB, passes, lanes] = [Number(m), Number(t), Number(p)];
  if (!salt || !output || salt.length < 8 || output.length < 16 || output.length > 64)
    return undefined;
  if (passes < 1 || lanes < 1 || memoryKiB < 8 * lanes) return undefined;
  return { kind: "argon2id", memoryKiB, passes, lanes, salt, output, outputBytes: output.length };
}

function pbkdf2(text: string): PasswordHash | undefined {
  const [, digest = "sha512", rounds, saltText = "", outputText] =
    /^(?:\$7|PBKDF2\$(sha1|sha256|sha512))\$([1-9]\d{0,8})\$([^$]*)\$([^$]+)$/.exec(text) ?? [];
  const output = base64(outputText);
  const literal = text.startsWith("$7") ? undefined : Buffer.from(saltText);
  const salts = [base64(saltText), literal].filter((salt) => salt !== undefined);
  if (!output || output.length < 16 || output.length > 64 || salts.length === 0) return undefined;
  return { kind: "pbkdf2", digest: digest as DigestName, rounds: Number(rounds), salts, output };
}

/** Django writes the output in base64 and Werkzeug in hex. Both use the salt as it is written. */
function pythonPbkdf2(text: string): PasswordHash | undefined {
  const django = /^pbkdf2_(sha1|sha256|sha512)\$([1-9]\d{0,8})\$([^$]+)\$([^$]+)$/.exec(text);
  const [, name, rounds, salt = "", outputText = ""] =
    django ??
    /^pbkdf2:(sha1|sha256|sha512):([1-9]\d{0,8})\$([^$]+)\$((?:[0-9a-f]{2})+)$/.exec(text) ??
    [];
  const digest = name as DigestName;
  const output = django ? base64(outputText) : Buffer.from(outputText, "hex");
  if (!output || output.length !== DIGEST_BYTES[digest]) return undefined;
  return { kind: "pbkdf2", digest, rounds: Number(rounds), salts: [Buffer.from(salt)], output };
}

/** HiveMQ's file RBAC extension writes the salt, the rounds and 64 bytes of PBKDF2 with SHA-512. */
function hivemq(text: string): PasswordHash | undefined {
  const [, saltText, rounds, outputText] = /^([^:]+):([1-9]\d{0,8}):([^:]+)$/.exec(text) ?? [];
  const [salt, output] = [base64(saltText), base64(outputText)];
  if (!salt || output?.length !== DIGEST_BYTES.sha512) return undefined;
  return { kind: "pbkdf2", digest: "sha512", rounds: Number(rounds), salts: [salt], output };
}

function md5Crypt(text: string): PasswordHash | undefined {
  const [, id, salt = "", output] =
    /^\$(1|apr1)\$([!-#%-~]{0,8})\$([./A-Za-z0-9]{22})$/.exec(text) ?? [];
  if (!id || !output) return undefined;
  return { kind: "md5-crypt", id, salt: Buffer.from(salt), output: Buffer.from(output) };
}

/** Mosquitto's $6$ differs in its output, which is 88 characters of padded base64. */
function shaCrypt(text: string): PasswordHash | undefined {
  const [, id, rounds = "5000", salt = "", output] =
    /^\$([56])\$(?:rounds=([1-9]\d{3,8})\$)?(?!rounds=)([!-#%-~]{0,16})\$([./A-Za-z0-9]+)$/.exec(
      text,
    ) ?? [];
  if (output?.length !== (id === "5" ? 43 : 86)) return undefined;
  return {
    kind: "sha-crypt",
    digest: id === "5" ? "sha256" : "sha512",
    rounds: Number(rounds),
    salt: Buffer.from(salt),
    output: Buffer.from(output),
  };
}

/** Base64 of the digest, followed by the salt if the label starts with an extra S. Apache's {SHA} too. */
function ldap(text: string): PasswordHash | undefined {
  const [, hasSalt, name = "", encoded] =
    /^\{(S?)(MD5|SHA|SHA1|SHA256|SHA512)\}(.+)$/i.exec(text) ?? [];
  const digest = name.toLowerCase().replace(/^sha$/, "sha1") as DigestName;
  const [bytes, size] = [base64(encoded), DIGEST_BYTES[digest]];
  if (!bytes || !(hasSalt ? bytes.length > size : bytes.length === size)) return undefined;
  const [output, salt] = [bytes.subarray(0, size), bytes.subarray(size)];
  return { kind: "salted", digest, position: "suffix", salt, output };
}

function bcrypt(text: string): PasswordHash | undefined {
  const cost = /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$/.exec(text)?.[1];
  return cost ? { kind: "bcrypt", cost: Number(cost), text } : undefined;
}

function salted(text: string): PasswordHash | undefined {
  // Mosquitto's $6$ is one SHA-512, and not the Unix crypt of that name.
  const own = text.replace(/^\$6\$/, "$$salted$$sha512$$suffix$$");
  const [, name, position, saltText, outputText] =
    /^\$salted\$(md5|sha1|sha256|sha512)\$(prefix|suffix)\$([^$]*)\$([^$]+)$/.exec(own) ?? [];
  const [digest, salt, output] = [name as DigestName, base64(saltText), base64(outputText)];
  if (!salt || !output || output.length !== DIGEST_BYTES[digest]) return undefined;
  return { kind: "salted", digest, position: position as SaltPosition, salt, output };
}

/** What LDAP, Dovecot, Spring and Django put before a hash that names its own scheme. */
const LABEL =
  /^(?:\{(?:(?:MD5-|SHA256-|SHA512-|BLF-|B)?CRYPT|MD5|ARGON2(?:ID)?)(?:@\w+)?\}|bcrypt\$|argon2)(?=\$)/i;

/** Reads Tollgate's own hashes, and those of the products that it imports from. */
export function parsePasswordHash(text: string): PasswordHash | undefined {
  if (/^\$sha256\$[0-9a-f]{64}$/.test(text)) return { kind: "generated" };
  const inner = text.replace(LABEL, "");
  return (
    argon2id(inner) ??
    bcrypt(inner) ??
    md5Crypt(inner) ??
    shaCrypt(inner) ??
    pbkdf2(text) ??
    pythonPbkdf2(text) ??
    hivemq(text) ??
    salted(text) ??
    ldap(text)
  );
}

export function formatArgon2id(
  { memoryKiB, passes, lanes, salt }: Argon2Parameters,
  output: Uint8Array,
): string {
  return `$argon2id$v=19$m=${memoryKiB},t=${passes},p=${lanes}$${bare(salt)}$${bare(output)}`;
}

export function formatPbkdf2(
  digest: DigestName,
  rounds: number,
  salt: Uint8Array,
  output: Uint8Array,
): string {
  return `PBKDF2$${digest}$${rounds}$${padded(salt)}$${padded(output)}`;
}

/** For a digest from a file that does not say how it was made. */
export function formatSalted(
  digest: DigestName,
  position: SaltPosition,
  salt: Uint8Array,
  output: Uint8Array,
): string {
  return `$salted$${digest}$${position}$${padded(salt)}$${padded(output)}`;
}
