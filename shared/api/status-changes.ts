import * as z from "zod";
import { schemasOf } from "../kinds/registry/schemas.ts";
import { credentialStatus } from "./credential-fields.ts";
import { boundedName, label } from "./fields.ts";
import { TARGETS_PER_REQUEST } from "./mass-changes.ts";
import { plannedChangeSchema } from "./plan.ts";

/** One credential, by whatever the caller knows of it. */
export const targetSchema = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal("id"), id: label }),
  ...schemasOf("target"),
  z.strictObject({
    type: z.literal("any"),
    name: boundedName.describe(
      "An id, or else a CURVE public key, or else a password's user name.",
    ),
  }),
]);

export type Target = z.output<typeof targetSchema>;

export const statusChangeSchema = z.strictObject({
  status: credentialStatus,
  credentials: z.array(targetSchema).max(TARGETS_PER_REQUEST),
  dryRun: z.boolean().optional().describe("Gives the same answer, and changes nothing."),
});

export type StatusChange = z.output<typeof statusChangeSchema>;

const statusResultSchema = z.object({
  outcome: z.enum(["changed", "unchanged", "not_found", "refused"]),
  id: z.string().optional(),
  was: credentialStatus.optional().describe("The status before this request."),
  detail: z.string().optional().describe("Why it was refused."),
  change: plannedChangeSchema.optional(),
});

export type StatusResult = z.output<typeof statusResultSchema>;

export const statusAnswerSchema = z.object({ results: z.array(statusResultSchema) });
