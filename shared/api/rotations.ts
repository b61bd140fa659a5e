// Rotating many passwords, and changing their graces.
import * as z from "zod";
import { isGenerated } from "../wire/generated-secret.ts";
import { credentialSchema } from "./credentials.ts";
import { withEtag } from "./etags.ts";
import { label, time, timeInput } from "./fields.ts";
import { TARGETS_PER_REQUEST } from "./mass-changes.ts";
import { targetSchema } from "./status-changes.ts";

export const lookupSchema = z.strictObject({
  credentials: z.array(targetSchema).max(TARGETS_PER_REQUEST),
});

export const lookupAnswerSchema = z.object({
  now: time.describe("The functions' time, from which to work out the end of a grace."),
  results: z.array(
    z.object({
      credential: withEtag(credentialSchema).optional(),
      detail: z.string().optional().describe("Why it could not be looked up."),
    }),
  ),
});

const subject = {
  id: label,
  ifMatch: z.string().max(64).optional().describe("Refuses the change unless this is its ETag."),
};

function eachOnce<T extends { id: string }>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .max(TARGETS_PER_REQUEST)
    .refine((all) => new Set(all.map(({ id }) => id)).size === all.length, "give each id once");
}

const dryRun = z.boolean().optional().describe("Gives the same answer, and changes nothing.");
const graceUntil = timeInput.nullable().describe("When the old passwords end. Null means at once.");

export const rotationsSchema = z
  .strictObject({
    graceUntil,
    credentials: eachOnce(
      z.strictObject({
        ...subject,
        password: z
          .string()
          .refine((it) => isGenerated("password", it), "give a password of the generated form"),
        keepOldPassword: z.literal(true).optional(),
      }),
    ),
    dryRun,
  })
  .refine(
    (it) => it.graceUntil !== null || !it.credentials.some((one) => one.keepOldPassword),
    "keepOldPassword needs a graceUntil",
  );

export const graceChangesSchema = z.strictObject({
  graceUntil,
  credentials: eachOnce(z.strictObject(subject)),
  dryRun,
});

const resultSchema = z.object({
  id: z.string(),
  outcome: z.enum(["changed", "unchanged", "not_found", "refused"]),
  code: z
    .string()
    .optional()
    .describe("Of a refusal, as in a problem. A stale ifMatch is changed."),
  detail: z.string().optional().describe("Why it was refused."),
  graceCutShort: time.optional().describe("A rotation ended an old password that had until then."),
});

export const rotationAnswerSchema = z.object({ results: z.array(resultSchema) });

export type Rotations = z.output<typeof rotationsSchema>;
export type GraceChanges = z.output<typeof graceChangesSchema>;
export type RotationResult = z.output<typeof resultSchema>;
