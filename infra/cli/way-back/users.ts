// Which credentials Mosquitto's password_file can hold, and with which hash.
import { Buffer } from "node:buffer";
import type { Line } from "../../../shared/api/transfer.ts";
import { keptParts, MOSQUITTO_HASH } from "../../../shared/auth/secrets/kept-hash.ts";
import { whyUnusable } from "../../../shared/auth/validity.ts";
import { parsePasswordHash } from "../../../shared/wire/password-hash.ts";
import type { Ignorable } from "./flags.ts";

export type PasswordLine = Extract<Line<"credential">, { type: "password" }>;

export interface Circumstances {
  now: number;
  keepsHashes: boolean;
  ignored: Ignorable[];
}

/** Each reason to leave a credential out, and whether Tollgate refuses such a one too. */
export const LEFT_OUT = {
  revoked: { text: "revoked", isRefused: true },
  suspended: { text: "suspended", isRefused: true },
  expired: { text: "expired", isRefused: true },
  not_yet_valid: { text: "not valid yet" },
  no_password: { text: "no password, which is all that the files can check" },
  no_hash: { text: "no hash that Mosquitto reads" },
  name: { text: "a name that a password_file cannot hold" },
  end_date: { text: "an end date, which the files cannot hold; see --ignore end-dates" },
  client_id: { text: "a client id, which the files cannot require; see --ignore client-ids" },
  unknown_setting: { text: "a setting that this command does not know; upgrade it" },
} satisfies Record<string, { text: string; isRefused?: true }>;

export type LeftOut = keyof typeof LEFT_OUT;

const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");

/** An imported hash in Mosquitto's form, if it has one. */
function importedHash(text: string): string | undefined {
  const hash = parsePasswordHash(text);
  if ((hash?.kind !== "pbkdf2" && hash?.kind !== "salted") || hash.digest !== "sha512")
    return undefined;
  const { saltBytes, outputBytes } = MOSQUITTO_HASH;
  // Of two salts, nobody knows which one the hash was made with.
  const [salt, other] = hash.kind === "pbkdf2" ? hash.salts : [hash.salt];
  if (salt?.length !== saltBytes || other || hash.output.length !== outputBytes) return undefined;
  const rest = `${base64(salt)}$${base64(hash.output)}`;
  if (hash.kind === "pbkdf2") return `$7$${hash.rounds}$${rest}`;
  return hash.position === "suffix" ? `$6$${rest}` : undefined;
}

function hashOf(line: PasswordLine, { keepsHashes }: Circumstances): string | undefined {
  const kept = keepsHashes && keptParts(line);
  if (!kept) return importedHash(line.hash);
  return `$7$${MOSQUITTO_HASH.rounds}$${base64(kept.salt)}$${kept.output}`;
}

/** Mosquitto would read such a name as a comment or as another name, or take it from no client. */
const UNFIT_NAME = /^[# ]| $|[:\p{Noncharacter_Code_Point}]/u;

export function entryOf(
  line: Line<"credential">,
  circumstances: Circumstances,
): { user: PasswordLine; hash: string } | LeftOut {
  const { now, ignored } = circumstances;
  const unusable = whyUnusable(line, now);
  if (unusable) return unusable;
  if (line.type !== "password") return "no_password";
  if (UNFIT_NAME.test(line.username)) return "name";
  const hash = hashOf(line, circumstances);
  if (!hash) return "no_hash";
  if (line.notAfter !== undefined && !ignored.includes("end-dates")) return "end_date";
  if (line.clientId !== undefined && !ignored.includes("client-ids")) return "client_id";
  return { user: line, hash };
}
