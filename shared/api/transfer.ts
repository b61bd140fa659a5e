import * as z from "zod";
import { schemasOf } from "../kinds/registry/schemas.ts";
import { LIMITS } from "../limits.ts";
import { authoritySettingsSchema } from "./authorities.ts";
import { holdersSchema } from "./certificate-issuers.ts";
import { credentialStatus, groups, joinDefaults, tenantId } from "./credential-fields.ts";
import { count, label, name, serialNumber, timeInput } from "./fields.ts";
import { groupName, rulesSchema } from "./groups.ts";
import { issuerSettingsSchema } from "./issuers.ts";
import { newKeySchema } from "./keys.ts";
import { plannedChangeSchema } from "./plan.ts";
import { tenantRulesSchema } from "./tenants.ts";

export const importRowSchema = z.discriminatedUnion("type", schemasOf("row"));

export type ImportRow = z.output<typeof importRowSchema>;

const options = {
  dryRun: z.boolean().default(false),
  overwrite: z
    .boolean()
    .default(false)
    .describe("Replace what differs. Nothing revoked is revived."),
};

/** Items are validated one by one, so that a bad one fails alone. */
const items = z.array(z.unknown()).min(1).max(LIMITS.bulkItems);
const revive = z.boolean().default(false);

export const importSchema = z.strictObject({
  credentials: items,
  ...options,
  revive: revive.describe("Add again what has been removed."),
  joinDefaults,
});
export const restoreSchema = z.strictObject({
  format: z.int(),
  records: items,
  ...options,
  revive: revive.describe("Let back in what has been stopped since the export."),
  more: z
    .boolean()
    .default(false)
    .describe(
      "More requests follow, so leave curveAllowAny off. Send those tenants again in the last one.",
    ),
  marks: z
    .array(z.string().max(64))
    .max(LIMITS.bulkItems)
    .optional()
    .describe(
      "For each record, the mark that a dry run gave it. One whose change is another by now is refused.",
    ),
  replaceRevoked: z
    .boolean()
    .optional()
    .describe("With revive and overwrite, a revoked credential becomes its exported self."),
});

const groupChangeSchema = z.strictObject({
  id: label,
  addGroups: groups.optional(),
  removeGroups: groups.optional(),
  clientId: name
    .optional()
    .describe("Set in the same write, since it is a certificate's name in rules."),
});

export const groupChangesSchema = z.strictObject({
  credentials: z.array(groupChangeSchema).min(1).max(LIMITS.bulkItems),
  dryRun: options.dryRun,
});

export type GroupChange = z.output<typeof groupChangeSchema>;
export type BulkOptions = Omit<z.output<typeof importSchema>, "credentials"> & { plan?: boolean };
export type ImportOptions = BulkOptions;
export type RestoreOptions = BulkOptions & {
  more?: boolean;
  marks?: string[];
  replaceRevoked?: boolean;
  /** The planned end of the caller's key, which no key that it restores may outlast. */
  callersEnd?: number;
};

const bulkResultSchema = z.object({
  outcome: z.enum(["created", "updated", "unchanged", "refused"]),
  detail: z.string().optional().describe("Why it was refused, or what of it was not taken."),
  change: plannedChangeSchema.optional(),
  mark: z.string().optional().describe("Stands for a restored credential's change, in marks."),
});

export type BulkResult = z.output<typeof bulkResultSchema>;

export const bulkAnswerSchema = z.object({ results: z.array(bulkResultSchema) });

/** The version of the export format. Users keep these files, so every version must stay readable. */
export const EXPORT_FORMAT = 2;

const sha256 = z.string().regex(/^[0-9a-f]{64}$/);
const inTenant = { tenant: label, tenantId };
const tenantIds = z.record(label, z.uuid()).optional();

/** Only a gateway's key has the last three, so that version 0.3.0 can restore any other. */
const keyRights = {
  tenants: newKeySchema.shape.tenants,
  tenantIds,
  gateway: newKeySchema.shape.gateway,
  preload: newKeySchema.shape.preload,
  endedPreload: newKeySchema.shape.preload.describe("Those of them that were removed since."),
};

const { certificates: pems, ...authoritySettings } = authoritySettingsSchema.shape;
const shortDigest = z.string().min(1).max(64);

const crl = z.strictObject({
  thisUpdate: timeInput,
  nextUpdate: timeInput.optional(),
  entries: z.int().min(0),
  loadedAt: timeInput,
});

const authorityLine = z.strictObject({
  kind: z.literal("authority"),
  ...inTenant,
  name: label,
  authorityId: label,
  certificates: z
    .array(z.strictObject({ pem: pems.element, crl: crl.optional() }))
    .min(1)
    .max(LIMITS.certificatesPerAuthority),
  ...authoritySettings,
  restoring: z
    .literal(true)
    .optional()
    .describe("Marks the first of its two lines, after which it admits nobody until the second."),
});

const serialLine = z
  .strictObject({
    kind: z.literal("serial"),
    ...inTenant,
    issuer: z.string().max(LIMITS.certificateChars),
    issuerId: z.string().regex(/^[0-9a-f]{32}$/),
    serialNumber,
    barred: z.strictObject({ at: timeInput, by: z.enum(["crl", "operator"]) }).optional(),
    seen: z
      .strictObject({
        keyId: shortDigest,
        digest: shortDigest,
        notBefore: timeInput,
        notAfter: timeInput,
        authority: label,
        authorityId: label,
        username: name.optional(),
      })
      .optional(),
  })
  .refine((it) => it.barred ?? it.seen, "give barred, seen or both");

export const exportedSchema = z.discriminatedUnion("kind", [
  z.strictObject({ kind: z.literal("tenant"), name: label, tenantId, ...tenantRulesSchema.shape }),
  z.strictObject({
    kind: z.literal("group"),
    ...inTenant,
    name: groupName,
    rules: rulesSchema.nullable().describe("null for a built-in group that has been removed."),
  }),
  z.strictObject({
    kind: z.literal("issuer"),
    ...inTenant,
    name: label,
    ...issuerSettingsSchema.shape,
  }),
  authorityLine,
  z.discriminatedUnion("type", schemasOf("line")),
  serialLine,
  z.strictObject({
    kind: z.literal("removal"),
    ...inTenant,
    hash: sha256,
    removedAt: timeInput,
    last: z
      .strictObject({
        id: z.uuid(),
        status: credentialStatus,
        groups: z.array(groupName).max(LIMITS.groupsPerCredential),
        notBefore: timeInput.optional(),
        notAfter: timeInput.optional(),
        passwordMarks: z.array(z.string().max(32)).max(Math.max(2, LIMITS.keysPerDevice)),
      })
      .optional(),
    settings: sha256.optional(),
    authority: z
      .strictObject({
        id: label,
        keyIds: z.array(shortDigest).max(LIMITS.certificatesPerAuthority),
      })
      .optional(),
  }),
  z.strictObject({ kind: z.literal("removed-tenant"), name: label, nextId: z.uuid() }),
  z.strictObject({ kind: z.literal("certificate-issuer"), ...holdersSchema.shape, tenantIds }),
  z.strictObject({
    kind: z.literal("key"),
    id: z.uuid(),
    hash: sha256,
    ...newKeySchema.pick({ role: true, name: true }).shape,
    ...keyRights,
    notAfter: timeInput.optional(),
    plannedEnd: timeInput.optional(),
    createdAt: timeInput,
  }),
  z.strictObject({
    kind: z.literal("retired-key"),
    hash: sha256,
    removedAt: timeInput,
    ...keyRights,
    createdAt: timeInput.optional(),
  }),
]);

/** The trail's values are lists of flat objects at most. Very deep ones could not be written out. */
function isShallow(value: unknown, levels = 8): boolean {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((it) => isShallow(it, levels - 1));
}

const word = z.string().regex(/^[\w.-]{1,64}$/, "use up to 64 letters, digits, '.', '_' or '-'");
const shortText = z.string().max(LIMITS.auditTermChars);
const actor = z.strictObject({ id: shortText, name: shortText });
const mark = z.literal(true).optional();
const [anyValue, anyValues] = [z.unknown().optional(), z.array(z.unknown()).optional()];

const auditChange = z.strictObject({
  action: word,
  subject: z.string(),
  subjectId: z.string().optional(),
  changes: z
    .record(
      z.string(),
      z.strictObject({
        from: anyValue,
        to: anyValue,
        added: anyValues,
        removed: anyValues,
        omitted: mark,
      }),
    )
    .refine((it) => isShallow(it), "the values are nested too deeply"),
  byId: mark,
  unindexed: mark,
  createdIn: z.string().optional(),
});

/** An entry of the audit trail. shared/store/audit-types.ts explains the fields. */
export const auditLineSchema = z
  .strictObject({
    kind: z.literal("audit"),
    id: z.string(),
    at: timeInput,
    tenant: label.optional(),
    tenantId,
    inDeployment: mark.describe("Set if it is in the deployment's trail, though it has a tenant."),
    actor,
    key: actor.optional(),
    via: word,
    items: z.array(auditChange).min(1),
    restored: z.strictObject({ at: timeInput, by: actor }).optional(),
  })
  .refine((it) => it.tenant ?? !it.tenantId, "give a tenant with a tenantId");

export type Exported = z.input<typeof exportedSchema> | z.input<typeof auditLineSchema>;
export type ExportedCrl = z.input<typeof crl>;
export type Restorable = z.output<typeof exportedSchema>;
export type Line<Kind> = Extract<Restorable, { kind: Kind }>;

/** Stands in an export's page for a record that it lacks, because that cannot be read. */
export const unreadableLineSchema = z.object({ kind: z.literal("unreadable"), record: z.string() });

export const exportQuery = z.strictObject({
  after: z.string().max(512).optional(),
  format: count.default(1).describe("The newest format that the caller knows."),
  partial: z
    .stringbool()
    .optional()
    .describe("Says that the caller looks out for lines of the kind unreadable."),
  tenant: label.optional().describe("Only this tenant's records, without its audit trail."),
  audit: z.stringbool().default(true).describe("false leaves out the audit trail."),
});

export const exportPageSchema = z.object({
  format: z.int(),
  records: z.array(z.looseObject({ kind: z.string() })),
  next: z.string().optional(),
});
