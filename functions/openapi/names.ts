// The names of the document's schemas. Generated clients name their types by them, so a released one
// stays. A body or an answer that is not listed is named after its operation, as `AddKeyRequest`.

import * as z from "zod";
import * as activity from "../../shared/api/activity.ts";
import * as audit from "../../shared/api/audit.ts";
import { authoritySchema, authoritySettingsSchema } from "../../shared/api/authorities.ts";
import * as barring from "../../shared/api/barring.ts";
import { certificateIssuerSchema } from "../../shared/api/certificate-issuers.ts";
import * as checks from "../../shared/api/checks.ts";
import { credentialStatus } from "../../shared/api/credential-fields.ts";
import * as credentials from "../../shared/api/credentials.ts";
import { damageSchema } from "../../shared/api/damage.ts";
import { publicKeys } from "../../shared/api/device-keys.ts";
import { withEtag } from "../../shared/api/etags.ts";
import { eventPageSchema, eventSchema } from "../../shared/api/events.ts";
import { gatewayKeySchema, pastMembersSchema } from "../../shared/api/exposure.ts";
import { pageOf } from "../../shared/api/fields.ts";
import { uplinkSchema } from "../../shared/api/gateway.ts";
import * as groups from "../../shared/api/groups.ts";
import { issuerSchema, issuerSettingsSchema } from "../../shared/api/issuers.ts";
import { keySchema, newKeySchema } from "../../shared/api/keys.ts";
import { plannedChangeSchema } from "../../shared/api/plan.ts";
import { memberSchema } from "../../shared/api/preload.ts";
import { rotationAnswerSchema } from "../../shared/api/rotations.ts";
import { differenceSchema, shadowSchema } from "../../shared/api/shadow.ts";
import { statusAnswerSchema, targetSchema } from "../../shared/api/status-changes.ts";
import { tenantBodySchema, tenantSchema } from "../../shared/api/tenants.ts";
import * as transfer from "../../shared/api/transfer.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Io } from "./schemas.ts";

const line = z.discriminatedUnion("kind", [
  ...transfer.exportedSchema.options,
  transfer.auditLineSchema,
  transfer.unreadableLineSchema,
]);

const many = (item: z.ZodType): z.ZodType => z.array(item).min(1).max(LIMITS.bulkItems);

/**
 * What to describe in place of a schema that leaves its items open, so that a bad one fails alone.
 * An export's lines have one form both ways, since they go back into a restore as they are.
 */
export const WITH_ITEMS: Map<z.ZodType, [z.ZodType, Io]> = new Map();
for (const [open, field, items] of [
  [transfer.importSchema, "credentials", many(transfer.importRowSchema)],
  [transfer.restoreSchema, "records", many(line)],
  [transfer.exportPageSchema, "records", z.array(line)],
] as [z.ZodObject, string, z.ZodType][])
  WITH_ITEMS.set(open, [open.safeExtend({ [field]: items }), "input"]);

/** A record, its form in a listing, and a page of those. */
function listed(name: string, record: z.ZodObject, item = withEtag(record)): object {
  return { [name]: record, [`Listed${name}`]: item, [`${name}Page`]: pageOf(item) };
}

const paged = (name: string, record: z.ZodObject): object => ({
  [name]: record,
  [`${name}Page`]: pageOf(record),
});

const shown = credentials.credentialSchema.shape;

export const NAMES: Record<Io, Record<string, z.ZodType>> = {
  input: {
    Check: checks.checkSchema,
    TenantSettings: tenantBodySchema,
    "New*Credential": credentials.newCredentialSchema,
    CredentialPatch: credentials.credentialPatchSchema,
    Target: targetSchema,
    RuleInput: groups.ruleSchema,
    GroupSettings: groups.groupRulesSchema,
    IssuerSettings: issuerSettingsSchema,
    AuthoritySettings: authoritySettingsSchema,
    NewApiKey: newKeySchema,
    GatewayReport: activity.gatewayReportSchema,
    ImportRow: transfer.importRowSchema,
    GroupChange: transfer.groupChangesSchema.shape.credentials.element,
    ExportLine: line,
    ExportedActor: transfer.auditLineSchema.shape.actor,
    EndingKeyInput: publicKeys.element.options[1],
    KeySet: issuerSettingsSchema.shape.jwks,
  },
  output: {
    Verdict: checks.verdictSchema,
    Basis: checks.allowSchema.shape.basis,
    GroupRules: checks.groupRulesSchema,
    ...listed("Tenant", tenantSchema),
    ...listed("Credential", credentials.credentialSchema),
    SeenCertificate: shown.certificates.unwrap().element,
    EndingKey: shown.publicKeys.unwrap().element.options[1],
    KeyDetails: shown.keyDetails.unwrap().element,
    Membership: checks.allowSchema.shape.basis.unwrap().shape.memberships.unwrap().element,
    PatchedCredential: credentials.patchedCredentialSchema,
    CredentialStatus: credentialStatus,
    StatusResult: statusAnswerSchema.shape.results.element,
    RotationAnswer: rotationAnswerSchema,
    RotationResult: rotationAnswerSchema.shape.results.element,
    ...listed("Group", groups.groupAnswerSchema),
    Rule: groups.ruleSchema,
    RuleWarning: groups.groupAnswerSchema.shape.warnings.unwrap().element,
    Level: groups.level,
    ...listed("Issuer", issuerSchema),
    ...listed("Authority", authoritySchema),
    AuthorityCertificate: authoritySchema.shape.certificates.element,
    ...paged("CertificateIssuer", certificateIssuerSchema),
    ...paged("BarredSerial", barring.barredSerialSchema),
    BarCounts: barring.barCountsSchema,
    ...paged("ApiKey", keySchema),
    Role: keySchema.shape.role,
    ...paged("GatewayKey", gatewayKeySchema),
    PastMember: pastMembersSchema.shape.items.element,
    Member: memberSchema,
    ...paged("Damage", damageSchema),
    ...paged("AuditItem", audit.auditItemSchema),
    Actor: audit.actorSchema,
    FieldChange: audit.fieldChangeSchema,
    FeedEvent: eventSchema,
    FeedChange: eventPageSchema.shape.changes.unwrap().element,
    EventPage: eventPageSchema,
    CredentialActivity: activity.credentialActivitySchema,
    LastRefusal: activity.credentialActivitySchema.shape.lastRefusal,
    TenantActivity: activity.tenantActivitySchema,
    Refusal: activity.tenantActivitySchema.shape.refusals.element,
    Gateway: activity.gatewaysSchema.shape.items.element,
    Uplink: uplinkSchema,
    Shadow: shadowSchema,
    Difference: differenceSchema,
    PlannedChange: plannedChangeSchema,
    BulkAnswer: transfer.bulkAnswerSchema,
    BulkResult: transfer.bulkAnswerSchema.shape.results.element,
  },
};
