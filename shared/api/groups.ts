import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { boundedName, fits, pageSize, unreadable } from "./fields.ts";
import { GROUP_NAME, GROUP_NAME_REMEDY } from "./group-name.ts";

export const groupName = z.string().regex(GROUP_NAME, GROUP_NAME_REMEDY);

export const level = z.enum(["none", "read", "write"]);

export type Level = z.output<typeof level>;

export const pattern = z
  .string()
  .refine(
    (text) => /^[^\p{Cc}\p{Cs}]+$/u.test(text) && fits(text, LIMITS.patternBytes),
    `use 1 to ${LIMITS.patternBytes} bytes of text with no control characters`,
  );

export const ruleSchema = z.strictObject({ pattern, level });

export type Rule = z.output<typeof ruleSchema>;

export const rulesSchema = z
  .array(ruleSchema)
  .max(LIMITS.rulesPerGroup)
  .refine(
    (rules) => new Set(rules.map((rule) => rule.pattern)).size === rules.length,
    "give each pattern once",
  );

export const groupRulesSchema = z.strictObject({ rules: rulesSchema.min(1) });

export const rulePatchSchema = z.strictObject({
  pattern,
  level: level.nullable().describe("null removes the rule. The group goes with its last rule."),
});

export const groupQuery = z.strictObject({ after: groupName.optional(), limit: pageSize });

export const groupSchema = z.object({ name: z.string(), rules: z.array(ruleSchema) });

export type Group = z.output<typeof groupSchema>;

const ruleWarningSchema = z.object({ pattern: z.string(), message: z.string() });

export type RuleWarning = z.output<typeof ruleWarningSchema>;

/** A group as the API shows it. */
export const groupAnswerSchema = groupSchema.extend({
  warnings: z
    .array(ruleWarningSchema)
    .optional()
    .describe("The rules that cannot match the topics that they seem to name. Absent if none."),
});

export type GroupAnswer = z.output<typeof groupAnswerSchema>;

export const memberCountsQuery = z.strictObject({
  after: z
    .string()
    .regex(/^[\w:.-]{0,100}\/[\w-]{0,36}$/, "use a part's next")
    .optional(),
});

export const memberCountsSchema = z.object({
  items: z
    .array(
      z.object({
        group: z.string(),
        count: z.int().describe("Add up the group's counts in all parts, until one has no next."),
        example: z.string().optional().describe("The name of one member."),
      }),
    )
    .describe("Groups that have members, with or without rules."),
  next: z.string().optional(),
  unreadable,
});

export type MemberCounts = z.output<typeof memberCountsSchema>;

export const connectionClientId = z
  .string()
  .max(LIMITS.resourceChars)
  .describe("The connection's MQTT client id, which +{clientid} stands for.");

/** A user name that keeps its spelling, since `~` stands for the name as the device sends it. */
const nameAsSpelt = z
  .string()
  .refine(
    (text) => boundedName.safeParse(text).success,
    `use 1 to ${LIMITS.nameBytes} bytes of text with no control characters`,
  );

export const topicTrialSchema = z
  .strictObject({
    level: level.exclude(["none"]).describe("write to publish, and read to subscribe or receive."),
    topic: z.string().min(1).max(LIMITS.resourceChars).describe("For read, it may be a filter."),
    username: nameAsSpelt.optional().describe("What ~ stands for."),
    device: nameAsSpelt.optional().describe("A device of any kind, by its id or its name."),
    clientId: connectionClientId.optional(),
    groups: z
      .array(groupName)
      .max(LIMITS.groupsPerCredential)
      .optional()
      .describe("By default, those of the device or the user."),
  })
  .refine((it) => it.device ?? it.username ?? it.groups, "give device, username or groups")
  .refine((it) => !(it.device && it.username), "give device or username, not both");

export type TopicTrial = z.output<typeof topicTrialSchema>;

export const topicTrialResultSchema = z.object({
  allowed: z
    .boolean()
    .optional()
    .describe("Whether the rules grant it and the device may log in now. 0.3.0 has none."),
  granted: z.boolean().describe("What the rules alone say."),
  unusable: z
    .string()
    .optional()
    .describe("Why the device may not log in: suspended, revoked, expired or not_yet_valid."),
  unknownGroups: z
    .array(z.string())
    .optional()
    .describe("Those of the groups that do not exist. Absent if none."),
  group: z.string().optional(),
  rule: ruleSchema.optional().describe("The rule that decided. Absent if none applies."),
});

export type TopicTrialResult = z.output<typeof topicTrialResultSchema>;
