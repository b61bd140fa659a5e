// The shape of a configuration file. The settings are the API's own, under the API's names.
import * as z from "zod";
import { authoritySettingsSchema } from "../../../shared/api/authorities.ts";
import { label } from "../../../shared/api/fields.ts";
import { groupName, level, pattern, type Rule } from "../../../shared/api/groups.ts";
import { issuerSettingsSchema } from "../../../shared/api/issuers.ts";
import { RequestError } from "../../../shared/api/problem.ts";
import { tenantRulesSchema } from "../../../shared/api/tenants.ts";
import { readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { isAddressRule } from "../../../shared/auth/tenants/addresses.ts";
import { requireBases, requireKeySource } from "../../../shared/auth/tokens/issuers.ts";
import { LIMITS } from "../../../shared/limits.ts";

/** The name under which editors find the JSON Schema, beside the file. */
export const SCHEMA_FILE = "tollgate.schema.json";

function isMapping(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A mapping by names. It is read as a `Map`, since a record would lose a group named `__proto__`. */
function named<Value extends z.ZodType>(
  key: z.ZodString,
  value: Value,
): z.ZodType<Map<string, z.output<Value>>> {
  const { $schema: _, ...asJson } = jsonSchemaOf(z.record(key, value));
  const asMap = (it: unknown): unknown => (isMapping(it) ? new Map(Object.entries(it)) : it);
  return z.preprocess(asMap, z.map(key, value)).meta(asJson);
}

/** Makes a remark of each way in which the functions would refuse a record, at the field it names. */
function asTheFunctionsDo<T>(
  ...checks: ((record: T) => unknown)[]
): (record: T, context: z.RefinementCtx) => Promise<void> {
  return async (record, context) => {
    for (const check of checks) {
      try {
        await check(record);
      } catch (error) {
        if (!(error instanceof RequestError)) throw error;
        const [, field, at, message = error.message] =
          /^(\w+)(?:\.(\d+))?: (.*)/s.exec(error.message) ?? [];
        const path = field ? [field, ...(at ? [Number(at)] : [])] : [];
        context.addIssue({ code: "custom", path, message });
      }
    }
  };
}

const rule = z
  .strictObject(
    { none: pattern.optional(), read: pattern.optional(), write: pattern.optional() },
    { error: 'write a rule as none, read or write and a pattern, such as - write: "site/#"' },
  )
  .refine((it) => Object.keys(it).length === 1, {
    error: "give one level in each rule, each after its own -",
    when: ({ issues }) => issues.length === 0,
  })
  .meta({ minProperties: 1, maxProperties: 1 })
  .transform((it): Rule => {
    const given = level.options.find((name) => name in it) ?? "none";
    return { pattern: it[given] ?? "", level: given };
  });

const rules = z
  .array(rule)
  .max(LIMITS.rulesPerGroup)
  .describe(
    "The longest pattern wins, and then the earlier. [] means that there is no such group.",
  );

const issuer = issuerSettingsSchema.superRefine(asTheFunctionsDo(requireBases, requireKeySource));

const authority = authoritySettingsSchema.superRefine(
  asTheFunctionsDo(({ certificates }) => readCaCertificates(certificates)),
);

const addresses = z
  .array(z.string().max(64).refine(isAddressRule, "use an IP address or a CIDR range"))
  .max(LIMITS.addressRules)
  .default([]);

const tenant = tenantRulesSchema.extend({
  allow: addresses.describe("Admit only these addresses and CIDR ranges. All, if there is none."),
  deny: addresses.describe("Refuse these addresses and CIDR ranges."),
  defaultGroups: z
    .array(groupName.refine((it) => !BUILT_IN.has(it), "a built-in group cannot be a default"))
    .max(LIMITS.defaultGroups)
    .optional()
    .describe("The groups that each new device joins."),
  keepHashes: tenantRulesSchema.shape.keepHashes.describe(
    "Also keep hashes that this broker reads. To take this out deletes them.",
  ),
  groups: named(groupName, rules).prefault({} as never),
  issuers: named(label, issuer).prefault({} as never),
  authorities: named(label, authority).prefault({} as never),
});

export const configSchema = z
  .strictObject({
    tenants: named(label, tenant).refine((it) => it.size > 0, "name at least one tenant"),
  })
  .meta({ title: "A configuration of Tollgate" });

export type Config = z.output<typeof configSchema>;
export type TenantConfig = z.output<typeof tenant>;

/** Draft 7 is the latest that the usual YAML editors all read. */
function jsonSchemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(schema, {
    target: "draft-7",
    io: "input",
    unrepresentable: "any",
    reused: "inline",
  });
}

export function jsonSchemaText(): string {
  return `${JSON.stringify(jsonSchemaOf(configSchema), null, 2)}\n`;
}
