import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { label, pageOf, pageSize, time, timeInput } from "./fields.ts";

const ENTRY = "\\d{15}-[0-9a-f]{20}";
export const ENTRY_NAME = new RegExp(`^${ENTRY}$`);
/** An item's id is its entry's name and its place there. */
const ITEM_ID = new RegExp(`^${ENTRY}\\.\\d{1,6}$`);

/** A subject may be a certificate's issuer, whose name can be longer than a user's. */
const term = z.string().min(1).max(LIMITS.auditTermChars).normalize("NFC");

export const auditQuery = z.strictObject({
  subject: term.optional().describe("The name of a device, a group, a key or another subject."),
  subjectId: label.optional().describe("Only the credential or key with this id."),
  actor: term.optional().describe("The id or the name of a key, or of a user of Credid."),
  since: timeInput.optional().describe("Entries of this time or later."),
  until: timeInput.optional().describe("Entries before this time."),
  after: z.string().regex(ITEM_ID, "give the next of the page before").optional(),
  limit: pageSize,
});

export const wholeAuditQuery = auditQuery.extend({
  tenant: label.optional().describe("Every tenant that has had this name."),
});

export type AuditQuery = z.output<typeof wholeAuditQuery>;

export const actorSchema = z.object({ id: z.string(), name: z.string() });

export const fieldChangeSchema = z
  .object({
    from: z.unknown().optional(),
    to: z.unknown().optional(),
    added: z.array(z.unknown()).optional(),
    removed: z.array(z.unknown()).optional(),
    omitted: z.boolean().optional().describe("Set if the values were too large to keep."),
  })
  .describe("It is empty for a secret, whose values are never kept.");

export const auditItemSchema = z.object({
  id: z.string(),
  at: time,
  tenant: z.string().optional(),
  actor: actorSchema,
  key: actorSchema.optional().describe("The key that carried a user's request."),
  via: z.string().describe("Such as api, import, restore, credid, enrolment or repair."),
  action: z.string().describe('A type of subject and a verb, such as "credential.revoke".'),
  subject: z.string(),
  subjectId: z.string().optional(),
  changes: z.record(z.string(), fieldChangeSchema),
  restored: z
    .object({ at: time, by: actorSchema })
    .optional()
    .describe("Set if the entry came from an export."),
});

export type AuditItem = z.output<typeof auditItemSchema>;

export const auditPageSchema = pageOf(auditItemSchema);
