import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { ROLES } from "../roles.ts";
import { graceSeconds, label, name, time, timeInput } from "./fields.ts";
import { groupName } from "./groups.ts";

const role = z.enum(ROLES);

export const newKeySchema = z.strictObject({
  role,
  name: name.optional(),
  tenants: z.array(label).min(1).max(LIMITS.tenantsPerKey).optional().describe("All, if absent."),
  gateway: label.optional().describe("The gateway that the key belongs to."),
  preload: z
    .array(groupName)
    .min(1)
    .max(LIMITS.preloadGroups)
    .optional()
    .describe("The groups whose verifiers it may read. The key must be for one tenant."),
  notAfter: timeInput.optional().describe("When it stops working. Never, if absent."),
});

export type NewKey = z.input<typeof newKeySchema>;

export const keyRotationSchema = z.strictObject({
  graceSeconds,
  notAfter: timeInput
    .nullish()
    .describe("The new key's end, or null for none. If absent, it is the old key's plannedEnd."),
});

const ends = {
  notAfter: time.optional().describe("When it stops working."),
  plannedEnd: time
    .optional()
    .describe("The end that it was given. A rotation brings only notAfter forward."),
};

export const keySchema = z.object({
  id: z.string(),
  role,
  name: z.string().optional(),
  tenants: z.array(z.string()).optional(),
  removedTenants: z.array(z.string()).optional().describe("Those it covered until their removal."),
  gateway: z.string().optional(),
  preload: z.array(z.string()).optional(),
  endedPreload: z
    .array(z.string())
    .optional()
    .describe("In a listing, those of them that were removed since."),
  ...ends,
  createdAt: time,
  key: z.string().optional().describe("Only in the answer that created it."),
  oldKeyEndsAt: time.optional().describe("In a rotation's answer. It never moves later."),
  warnings: z
    .array(z.string())
    .optional()
    .describe("In the answer that created it: why it may not work."),
});

export type ApiKey = z.output<typeof keySchema>;

export const selfSchema = z.object({
  id: z.string(),
  role,
  tenants: z.array(z.string()).optional(),
  ...ends,
  time: time.describe("The functions' clock."),
  version: z.string(),
  writeFault: z.string().optional().describe("Why no change can be saved, if the host knows."),
  leaseSeconds: z.int().optional().describe("Of the tenant asked about, if the key covers it."),
});

export const selfQuery = z.object({ tenant: label.optional() });
