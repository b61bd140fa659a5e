import * as z from "zod";
import { schemasOf } from "../kinds/registry/schemas.ts";
import { LIMITS } from "../limits.ts";
import { isGenerated } from "../wire/generated-secret.ts";
import { hasLongSignature } from "../wire/token-shape.ts";
import { accepts } from "./accepts.ts";
import { checkFields } from "./credential-fields.ts";
import { time } from "./fields.ts";
import { connectionClientId, groupName, level } from "./groups.ts";

// Any text may be presented as a name or a secret: one that cannot exist is unknown, not malformed.
// Unknown fields are refused, since a misspelt `address` would switch the address rules off.
export const checkSchema = z.discriminatedUnion("type", [
  ...schemasOf("check"),
  z.strictObject({
    type: z.literal("token"),
    tenant: z.string(),
    token: z.string().max(LIMITS.tokenBytes),
    logsIn: z
      .literal(true)
      .optional()
      .describe("If its user has a credential, that must be usable."),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("access"),
    tenant: z.string(),
    username: z.string(),
    level: level.exclude(["none"]),
    resource: z.string().max(LIMITS.resourceChars),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("topic"),
    tenant: z.string(),
    username: z.string(),
    level: level.exclude(["none"]).describe("write to publish, and read to subscribe or receive."),
    topic: z.string().max(LIMITS.resourceChars).describe("An MQTT topic, or for read, a filter."),
    clientId: connectionClientId.optional(),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("login"),
    tenant: z.string(),
    username: z.string(),
    password: z.string().describe("A password, an issuer's token for this user, or its own."),
    anyName: z.boolean().optional().describe("Let a token come under any name."),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("member"),
    tenant: z.string(),
    username: z.string(),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("rules"),
    tenant: z.string(),
    group: groupName,
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("session"),
    tenant: z.string(),
    username: z.string(),
    credentialId: z.string(),
    generation: z.int().describe("From the basis of the password's allow."),
    seclevel: z.int().min(0).optional(),
    ...checkFields,
  }),
  z.strictObject({
    type: z.literal("address"),
    tenant: z.string(),
    ...checkFields,
    address: z.string(),
  }),
]);

export type Check = z.output<typeof checkSchema>;

const basisSchema = z.object({
  records: z.array(z.string()).describe("A change event that names one of these puts it in doubt."),
  position: z.int().optional().describe("It takes in every event up to here."),
  leaseSeconds: z.int().optional().describe("Set if it may be repeated."),
  portable: z.boolean().optional().describe("Set if it holds for any peer that the tenant admits."),
  inGrace: z
    .boolean()
    .optional()
    .describe("With portable. Set for a password that has been replaced."),
  firstUse: z
    .boolean()
    .optional()
    .describe("Set for a new password that may not be known to be in use. Report its generation."),
  underAuthority: z
    .boolean()
    .optional()
    .describe("Set for a certificate whose issuer's name is an authority's."),
  validMs: z.number().optional().describe("Until its credential, grace or token ends."),
  generation: z.int().optional().describe("For a later check of type session."),
  memberships: z.array(z.object({ name: z.string(), epoch: z.int() })).optional(),
});

export type Basis = z.output<typeof basisSchema>;

const groupRules = z.array(z.object({ pattern: z.string(), level }));

export const groupRulesSchema = z.object({
  epoch: z.int(),
  rules: groupRules.describe("Safe for a reader that does not know +{clientid}."),
  exactRules: groupRules.optional().describe("The rules as they are stored, if those differ."),
});

export const allowSchema = z.object({
  result: z.literal("allow"),
  tenant: z.string(),
  credentialId: z.string().optional(),
  clientId: z.string().optional(),
  username: z.string().optional(),
  attributes: z.record(z.string(), z.union([z.string(), z.array(z.string())])).optional(),
  issuer: z.string().optional(),
  subject: z.string().optional(),
  scopes: z.array(z.string()).optional(),
  basePaths: z.array(z.string()).optional().describe("Those of the token's issuer."),
  restrictedPaths: z.array(z.string()).optional().describe("Those of the token's issuer."),
  groups: z.array(z.string()).optional(),
  expiresAt: time.optional(),
  group: groupRulesSchema
    .optional()
    .describe("For a check of type rules. They bind the memberships of the same epoch."),
  basis: basisSchema.optional().describe("What the allow rests on, if that was asked for."),
});

export const verdictSchema = z.discriminatedUnion("result", [
  allowSchema,
  z.object({
    result: z.literal("deny"),
    code: z.enum([
      "rejected",
      "disabled",
      "outside_validity",
      "not_authorized",
      "needs_encryption",
      "malformed",
    ]),
    detail: z.string().optional(),
  }),
  z.object({
    result: z.literal("unavailable"),
    code: z.enum(["unavailable", "throttled", "key_out_of_scope"]),
    retryAfter: z.int().optional().describe("Seconds until a throttled name can be tried again."),
  }),
]);

export type Verdict = z.output<typeof verdictSchema>;
export type Allow = z.output<typeof allowSchema>;
export type Identity = Omit<Allow, "result">;

/** Answers one check, and never rejects: a failure is the verdict "unavailable". */
export type Verify = (check: Check) => Promise<Verdict>;

export const UNAVAILABLE = { result: "unavailable", code: "unavailable" } as const;

/** The rows of each protocol's table of answers. */
export type Outcome =
  "allow" | "unavailable" | "throttled" | Extract<Verdict, { result: "deny" }>["code"];

export function refusalOf(verdict: Exclude<Verdict, Allow>): Exclude<Outcome, "allow"> {
  return verdict.code === "key_out_of_scope" ? "unavailable" : verdict.code;
}

export function outcomeOf(verdict: Verdict): Outcome {
  return verdict.result === "allow" ? "allow" : refusalOf(verdict);
}

/** Items are validated one by one, so that a malformed one fails alone. */
export const batchSchema = z.strictObject({
  checks: z.array(z.unknown()).min(1).max(LIMITS.batchChecks),
  shadow: z
    .literal(true)
    .optional()
    .describe("Only say what each would get: change no credential, and count in no activity."),
});

export const batchQuery = z.object({
  basis: z
    .enum(["any", "current"])
    .optional()
    .describe("Give each allow's basis. With current, never from Workers KV, and with a position."),
});

export type BasisKind = z.output<typeof batchQuery>["basis"];

export const batchAnswerSchema = z.object({ results: z.array(verdictSchema), accepts });

export type BatchAnswer = z.output<typeof batchAnswerSchema>;

/** Whether a broker's client has sent a signed token in place of a password. */
export function holdsToken(check: Check): boolean {
  if (check.type !== "login") return check.type === "token";
  return /^eyJ[\w-]+\.[\w-]+\.[\w-]{80,}$/.test(check.password);
}

/** Whether the secret could be guessed, and so needs a slow hash. */
export function hasChosenPassword(check: Check): check is Extract<Check, { password: string }> {
  if (!("password" in check)) return false;
  return !isGenerated("password", check.password) && !hasLongSignature(check.password);
}
