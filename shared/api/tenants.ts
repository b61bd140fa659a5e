import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { groupName } from "./groups.ts";

const rules = z.array(z.string().max(64)).max(LIMITS.addressRules).default([]);

/** The brokers whose password files a tenant can keep hashes for. */
export const KEPT_HASH_FORMS = ["mosquitto"] as const;
const keepHashes = z.enum(KEPT_HASH_FORMS);

export const tenantRulesSchema = z.strictObject({
  allow: rules,
  deny: rules,
  minSeclevel: z
    .int()
    .min(0)
    .optional()
    .describe("The weakest encryption that authserver accepts."),
  curveAllowAny: z.boolean().optional().describe("Admit CURVE keys that have no credential too."),
  leaseSeconds: z
    .int()
    .min(0)
    .max(LIMITS.leaseSeconds)
    .optional()
    .describe("How long after it last had the feed a bridge may repeat an allow. 0 by default."),
  defaultGroups: z
    .array(groupName)
    .max(LIMITS.defaultGroups)
    .optional()
    .describe("The groups that each new device joins. If left out they stay, and [] clears them."),
  keepHashes: keepHashes.optional(),
});

/** The body of a PUT. It keeps a setting that version 0.3.0 does not know, unless it names it. */
export const tenantBodySchema = tenantRulesSchema.extend({
  keepHashes: keepHashes
    .nullish()
    .describe("Also keep hashes that this broker reads. null deletes them. Unchanged if absent."),
});

export type TenantBody = z.output<typeof tenantBodySchema>;
export type TenantRules = z.output<typeof tenantRulesSchema>;

export const tenantSchema = z.object({
  name: z.string(),
  allow: z.array(z.string()),
  deny: z.array(z.string()),
  minSeclevel: z.int().optional(),
  curveAllowAny: z.boolean().optional(),
  leaseSeconds: z.int().optional(),
  keepHashes: keepHashes.optional(),
  defaultGroups: z.array(z.string()).optional(),
});

export type Tenant = z.output<typeof tenantSchema>;
