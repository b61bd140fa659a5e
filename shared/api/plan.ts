import * as z from "zod";
import { auditItemSchema } from "./audit.ts";
import { groupSchema } from "./groups.ts";

/** One change of a plan. It has the shape of the item that it would leave in the audit trail. */
export const plannedChangeSchema = auditItemSchema
  .pick({ action: true, subject: true, subjectId: true, changes: true })
  .extend({
    groups: z.array(z.string()).optional().describe("All of a credential's groups afterwards."),
    rules: z
      .object({ before: groupSchema.shape.rules, after: groupSchema.shape.rules })
      .optional()
      .describe("All of a group's rules, in their order, which can decide."),
  });

export type PlannedChange = z.output<typeof plannedChangeSchema>;

/** It is a query, which functions that make no plans pass over. They would refuse a field. */
export const planQuery = z.object({
  plan: z.stringbool().default(false).describe("Adds its change to each result that has one."),
});
