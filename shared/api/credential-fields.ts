// The fields that every kind of credential has in the API. Each kind's schemas add their own to these.
import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { encodeUtf8 } from "../wire/utf8.ts";
import { label, name, timeInput } from "./fields.ts";
import { groupName } from "./groups.ts";

/** The circumstances of a check, of any type. */
export const checkFields = {
  address: z.string().optional().describe("The peer's IP address. Address rules apply if given."),
  via: z.string().optional().describe("Further addresses, which only the deny list meets."),
  boundClientId: z
    .string()
    .optional()
    .describe("Must be the credential's clientId, or else its name."),
  protocol: z.string().max(32).optional().describe("How the peer arrived, for the audit log."),
};

export const credentialStatus = z.enum(["active", "suspended", "revoked"]);

export const groups = z
  .array(groupName)
  .max(LIMITS.groupsPerCredential)
  .transform((names) => [...new Set(names)]);

const attributeValue = z.string().regex(/^[^\p{Cc}\p{Cs}]*$/u, "use no control characters");

export const attributes = z
  .record(
    z.string().regex(/^[A-Za-z][A-Za-z0-9._;-]{0,63}$/),
    z.union([attributeValue, z.array(attributeValue).min(1)]),
  )
  .refine(
    (value) => encodeUtf8(JSON.stringify(value)).length <= LIMITS.attributeBytes,
    `use at most ${LIMITS.attributeBytes} bytes in all`,
  );

export const joinDefaults = z
  .enum(["all", "not-imported", "none"])
  .optional()
  .describe("Which of the tenant's default groups a new credential joins. By default, all.");

export type JoinDefaults = z.output<typeof joinDefaults>;

const storedFields = {
  clientId: name.optional(),
  groups: groups.optional(),
  attributes: attributes.optional(),
  notBefore: timeInput.optional(),
  notAfter: timeInput.optional(),
};

/** What a request may set on a new credential. */
export const credentialFields = { ...storedFields, joinDefaults };

/** What a row of an import may set. */
export const rowFields = {
  ...storedFields,
  status: z
    .enum(["active", "suspended"])
    .optional()
    .describe("An import can suspend a credential, but never resumes one."),
};

export const tenantId = z.uuid().optional().describe("Absent for the first tenant of its name.");

/** The start of a credential's line in an export. */
export const lineHead = { kind: z.literal("credential"), tenant: label, tenantId, id: z.uuid() };

/** The end of that line. */
export const lineState = {
  status: credentialStatus,
  ...storedFields,
  createdAt: timeInput,
  updatedAt: timeInput,
};
