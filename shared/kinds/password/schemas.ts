import * as z from "zod";
import {
  checkFields,
  credentialFields,
  lineHead,
  lineState,
  rowFields,
} from "../../api/credential-fields.ts";
import { boundedName, keptHash, name, password, time, timeInput } from "../../api/fields.ts";
import { describeHash } from "../../wire/hash-schemes.ts";

const type = z.literal("password");

const hash = z
  .string()
  .max(1024)
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, "use no control characters");

const row = z
  .strictObject({
    type,
    username: name,
    password: password.optional(),
    plain: z.boolean().optional().describe("The password is one, though it looks like a hash."),
    hash: hash.optional().describe("With neither hash nor password, a stored secret is kept."),
    keptHash: keptHash.optional(),
    ...rowFields,
  })
  .refine(
    (row) => row.password === undefined || row.hash === undefined,
    "give password or hash, not both",
  )
  .superRefine((row, context) => {
    const what = row.plain ? undefined : describeHash(row.password ?? "");
    if (!what) return;
    context.addIssue({
      code: "custom",
      path: ["password"],
      message: `this looks like ${what}; send a hash as "hash", or add "plain": true if it really is the password`,
    });
  });

export const passwordSchemas = {
  check: z.strictObject({
    type,
    tenant: z.string(),
    username: z.string(),
    password: z.string(),
    otherNames: z
      .array(z.string())
      .max(2)
      .optional()
      .describe("Tried in turn if username is unknown."),
    actAs: z
      .array(z.string())
      .max(3)
      .optional()
      .describe("Log in as the first of these that exists. Needs write on impersonate:NAME."),
    seclevel: z.int().min(0).optional().describe("The tenant's minSeclevel applies if given."),
    ...checkFields,
  }),
  create: z.strictObject({
    type,
    username: name,
    password: password.optional().describe("Generated if absent."),
    ...credentialFields,
  }),
  row,
  line: z.strictObject({
    ...lineHead,
    type,
    username: name,
    hash,
    previous: z.strictObject({ hash, until: timeInput }).optional(),
    upgraded: z.literal(true).optional(),
    importedAs: z
      .string()
      .regex(/^[0-9a-f]{16}$/)
      .optional(),
    keptHash: keptHash.optional(),
    ...lineState,
  }),
  target: z.strictObject({ type, username: boundedName }),
  shown: {
    username: z.string().optional(),
    password: z.string().optional().describe("Only in the answer that generated it."),
    graceUntil: time.optional().describe("Until when the previous password works too."),
    newPasswordUsedAt: time.optional().describe("In a grace, the first login with the new one."),
  },
};
