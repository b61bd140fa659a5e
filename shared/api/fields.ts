import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { KEPT_HASH } from "../wire/password-hash.ts";
import { encodeUtf8 } from "../wire/utf8.ts";
import { isZ85Key } from "../wire/z85.ts";
import { readSerial } from "./serial-number.ts";

export const DEFAULT_TENANT = "default";

const LABEL = /^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$/;

/** Whether this can name a tenant, an issuer or a cursor. */
export function isLabel(text: string): boolean {
  return LABEL.test(text);
}

export const label = z
  .string()
  .regex(LABEL, "use up to 128 letters, digits, '.', '_' or '-', starting with a letter or digit");

export function fits(text: string, maxBytes: number): boolean {
  return text.length * 3 <= maxBytes || encodeUtf8(text).length <= maxBytes;
}

/** Whether this can be a user name: text that every protocol can carry on one line. */
export function isName(text: string): boolean {
  return /^[^\p{Cc}\p{Cs}\u2028\u2029]+$/u.test(text) && fits(text, LIMITS.nameBytes);
}

export const name = z
  .string()
  .normalize("NFC")
  .refine(isName, `use 1 to ${LIMITS.nameBytes} bytes of text with no control characters`);

/** A name whose length is checked first, since normalizing takes time that grows with the square. */
export const boundedName = z
  .string()
  .max(4 * LIMITS.nameBytes)
  .pipe(name);

/** Whether this can be set as a password. One that is not text comes only as an imported hash. */
export function isPassword(text: string): boolean {
  return text !== "" && text.isWellFormed() && fits(text, LIMITS.passwordBytes);
}

export const keptHash = z
  .string()
  .regex(KEPT_HASH)
  .describe("Made by the command beside a hash. It is stored only in a tenant with keepHashes.");

export const password = z
  .string()
  .refine(isPassword, `use 1 to ${LIMITS.passwordBytes} bytes of valid Unicode`);

export const publicKey = z.string().refine(isZ85Key, "use the 40 Z85 characters of a public key");

export const serialNumber = z.string().transform((text, context) => {
  const reading = readSerial(text);
  if ("serial" in reading) return reading.serial;
  context.addIssue({ code: "custom", message: reading.problem });
  return z.NEVER;
});

export const time = z.iso.datetime({ offset: true, error: "use RFC 3339: 2030-01-31T12:00:00Z" });

/** An offset can carry a time past the years that RFC 3339 could write back. */
export const timeInput = time
  .transform((text) => Date.parse(text))
  .refine((ms) => /^\d/.test(new Date(ms).toISOString()), "use a year from 0000 to 9999, in UTC");

export const graceSeconds = z.int().min(0).max(LIMITS.graceSeconds);

export const count = z
  .string()
  .regex(/^\d{1,15}$/, "use a whole number")
  .transform(Number);

export const pageSize = count.pipe(z.int().min(1).max(LIMITS.pageMax)).default(LIMITS.pageDefault);

export const pageQuery = z.strictObject({ after: label.optional(), limit: pageSize });

export const unreadable = z
  .array(z.string())
  .optional()
  .describe("The records that the page lacks, because they cannot be read.");

export function pageOf<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{
  items: z.ZodArray<Item>;
  next: z.ZodOptional<z.ZodString>;
  unreadable: typeof unreadable;
}> {
  return z.object({ items: z.array(item), next: z.string().optional(), unreadable });
}
