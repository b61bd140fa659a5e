import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { segmentsOf } from "../wire/file-path.ts";
import { name } from "./fields.ts";

const text = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,1024}$/u, "use 1 to 1024 characters on one line");

const path = z
  .string()
  .max(255)
  .refine((it) => segmentsOf(it), 'use a path that starts with "/" and has no ".", ".." or "//"');

export const issuerSettingsSchema = z.strictObject({
  issuer: text.describe("Compared exactly with a token's iss."),
  audiences: z.array(text).min(1).max(32),
  audienceClaim: name.optional().describe("The claim that holds the audience, in place of aud."),
  jwks: z
    .object({
      keys: z
        .array(z.looseObject({ kty: z.string() }))
        .min(1)
        .max(LIMITS.issuerKeys),
    })
    .refine((jwks) => JSON.stringify(jwks).length <= LIMITS.issuerDocumentBytes, "too large")
    .optional()
    .describe("Pinned public keys. If absent, keys are discovered over HTTPS."),
  jwksUri: text.optional().describe("The https URL of the keys, in place of discovery."),
  requiredScopes: z
    .array(z.string().regex(/^[!-~]{1,255}$/, "use one scope per item"))
    .max(32)
    .default([]),
  usernameClaim: name.optional().describe("The claim that holds the user name, in place of sub."),
  defaultUsername: name.optional().describe("The user name when usernameClaim gives none."),
  basePaths: z
    .array(path)
    .max(32)
    .optional()
    .describe(
      "The folders that the paths in scopes are relative to. With none, a token reaches no file.",
    ),
  restrictedPaths: z
    .array(path)
    .min(1)
    .max(64)
    .optional()
    .describe("Full paths, each within a base path. If given, scopes reach nothing outside them."),
});

export type IssuerSettings = z.output<typeof issuerSettingsSchema>;

export const issuerSchema = z.object({
  name: z.string(),
  tenant: z.string(),
  ...issuerSettingsSchema.shape,
});

export type Issuer = z.output<typeof issuerSchema>;

export const keyTrialSchema = z.object({
  keys: z.int().describe("How many usable signing keys it has."),
  fault: z.string().optional().describe("Why it has none."),
});

export type KeyTrial = z.output<typeof keyTrialSchema>;
