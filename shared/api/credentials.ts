import * as z from "zod";
import { CREDENTIAL_TYPES } from "../kinds/registry/descriptions.ts";
import { schemasOf, shownFields } from "../kinds/registry/schemas.ts";
import { LIMITS } from "../limits.ts";
import { attributes, credentialStatus, groups } from "./credential-fields.ts";
import { CREDENTIAL_STATES } from "./credential-filter.ts";
import { audience, publicKeys } from "./device-keys.ts";
import { withEtag } from "./etags.ts";
import {
  fits,
  graceSeconds,
  isLabel,
  label,
  name,
  pageQuery,
  password,
  time,
  timeInput,
  unreadable,
} from "./fields.ts";
import { groupName } from "./groups.ts";

export const newCredentialSchema = z.discriminatedUnion("type", schemasOf("create"));

export type NewCredential = z.output<typeof newCredentialSchema>;

/** An absent field stays as it is, and `null` clears one. */
export const credentialPatchSchema = z
  .strictObject({
    status: credentialStatus.optional(),
    password: password.optional(),
    generatePassword: z.literal(true).optional(),
    graceSeconds: graceSeconds.optional().describe("How long the old password keeps working."),
    keepOldPassword: z
      .literal(true)
      .optional()
      .describe("During a grace, replace only the newer password. The old one keeps working."),
    publicKeys: publicKeys.optional(),
    audience: audience.optional(),
    clientId: name.nullish(),
    groups: groups.nullish(),
    addGroups: groups.optional(),
    removeGroups: groups.optional(),
    attributes: attributes.nullish(),
    notBefore: timeInput.nullish(),
    notAfter: timeInput.nullish(),
  })
  .refine(
    (patch) => patch.password === undefined || !patch.generatePassword,
    "give password or generatePassword, not both",
  )
  .refine(
    (patch) =>
      patch.graceSeconds === undefined || patch.password !== undefined || patch.generatePassword,
    "graceSeconds goes with a new password",
  )
  .refine(
    (patch) =>
      !patch.keepOldPassword ||
      (patch.graceSeconds !== 0 && (patch.password !== undefined || patch.generatePassword)),
    "keepOldPassword goes with a new password, and not with a graceSeconds of 0",
  );

export type CredentialPatch = z.output<typeof credentialPatchSchema>;

const prefix = z
  .string()
  .normalize("NFC")
  .refine(
    (text) => !/[\p{Cc}\p{Cs}]/u.test(text) && fits(text, LIMITS.nameBytes),
    `use up to ${LIMITS.nameBytes} bytes of text with no control characters`,
  );

/** A search's cursor holds a name and an id, and this many characters of it still fit a sort key. */
const CURSOR_CHARS = 1024;
const AFTER = "give the next of the page before";

const filterFields = {
  after: z.string().max(CURSOR_CHARS, AFTER).optional(),
  prefix: prefix.optional().describe("Those whose names start with this, in name order."),
  status: z
    .enum(CREDENTIAL_STATES)
    .optional()
    .describe("An active credential whose notAfter has come counts as expired, and not as active."),
  kind: z.enum(CREDENTIAL_TYPES).optional(),
  group: groupName.optional().describe("Its members."),
  authority: label.optional().describe("Its devices."),
  oldPassword: z
    .literal("true")
    .optional()
    .describe(
      "Those in a grace that are not known to have used their new password. Never a revoked one.",
    ),
  endsBefore: timeInput.optional().describe("Those whose notAfter is earlier than this."),
  endsAfter: timeInput.optional().describe("Those whose notAfter is this or later."),
};

export const credentialQuery = pageQuery
  .extend({ ...filterFields, username: name.optional().describe("Only the user of this name.") })
  .refine((it) => it.prefix !== undefined || it.after === undefined || isLabel(it.after), {
    path: ["after"],
    error: AFTER,
  })
  .refine(
    ({ username, after, limit, ...filter }) =>
      username === undefined || Object.keys(filter).length === 0,
    "give username or filters such as prefix, not both",
  );

export const credentialCountQuery = z
  .strictObject(filterFields)
  .refine((it) => !!it.prefix || it.after === undefined || isLabel(it.after), {
    path: ["after"],
    error: AFTER,
  });

export const credentialCountSchema = z.object({
  count: z.int().describe("Add up the parts, until one has no next."),
  next: z.string().optional(),
  unreadable,
});

export type CredentialCount = z.output<typeof credentialCountSchema>;

export const expiringQuery = pageQuery.pick({ limit: true });

export const credentialSchema = z.object({
  id: z.string(),
  tenant: z.string(),
  type: z
    .enum(CREDENTIAL_TYPES)
    .describe("Its kind, if X-Tollgate-Kinds says that the client knows it. Else the nearest."),
  kind: z.string().optional().describe("Its kind, whatever the client knows. 0.3.0 has none."),
  status: credentialStatus,
  ...shownFields,
  clientId: z.string().optional(),
  groups: z.array(z.string()),
  attributes: z.record(z.string(), z.union([z.string(), z.array(z.string())])),
  notBefore: time.optional(),
  notAfter: time.optional(),
  createdAt: time,
  updatedAt: time,
});

export type Credential = z.output<typeof credentialSchema>;

export const patchedCredentialSchema = credentialSchema.extend({
  graceCutShort: time
    .optional()
    .describe("This change ended an old password, which would have worked until this time."),
});

export type PatchedCredential = z.output<typeof patchedCredentialSchema>;

export const expiringSchema = z.object({ items: z.array(withEtag(credentialSchema)), unreadable });
