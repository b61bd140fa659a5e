import * as z from "zod";
import { unreadable } from "./fields.ts";

export const removalQuery = z.strictObject({ after: z.string().max(512).optional() });

export const removalSchema = z.object({
  blockedBy: z
    .array(z.string())
    .describe("What must be removed first: `credentials`, `issuers` or `authorities`."),
  groups: z.array(z.string()),
  keys: z
    .array(
      z.object({
        id: z.string(),
        name: z.string().optional(),
        role: z.string(),
        gateway: z.string().optional(),
        ends: z.boolean().describe("Whether it has no other tenant, and so stops working."),
      }),
    )
    .describe("The working keys that name the tenant, and would lose it for good."),
  reservations: z.array(z.string()).describe("The issuers of certificates that it holds."),
  caller: z
    .enum(["unaffected", "loses_tenant", "locked_out"])
    .describe("What would become of the calling key."),
  next: z.string().optional().describe("Set if there is more. The lists of all pages add up."),
  unreadable,
});

export type TenantRemoval = z.output<typeof removalSchema>;
