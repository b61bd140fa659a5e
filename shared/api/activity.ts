import * as z from "zod";
import { label, time } from "./fields.ts";
import { standingSchema, uplinkSchema, version } from "./gateway.ts";
import { differenceSchema, reportedDifferencesSchema, shadowSchema } from "./shadow.ts";

export const IDS_PER_READ = 100;
/** What one report of a bridge may hold. */
export const REPORT = { tenants: 100, logins: 4000, steps: 100, refusals: 200 } as const;

const refusal = {
  at: time,
  reason: z.string().describe("The precise reason, as in the audit log."),
  protocol: z.string(),
  address: z.string().optional(),
  gateway: z.string().optional(),
  serialNumber: z.string().optional().describe("Of the certificate that was presented."),
  detail: z.string().optional().describe("What exactly was wrong, in words that may change."),
};

export const credentialActivitySchema = z.object({
  lastAllowedAt: time.optional(),
  lastRefusal: z.object(refusal).optional(),
});

export const activityIdsQuery = z.strictObject({
  ids: z
    .string()
    .transform((text) => (text === "" ? [] : text.split(",")))
    .pipe(z.array(label).max(IDS_PER_READ))
    .describe(`Up to ${IDS_PER_READ} credential ids, separated by commas.`),
});

export const credentialsActivitySchema = z.object({
  items: z.array(credentialActivitySchema.extend({ id: z.string() })),
});

export const tenantActivitySchema = z.object({
  enabled: z.boolean(),
  stepSeconds: z.int(),
  counts: z
    .array(
      z.object({
        at: time,
        allow: z.int(),
        deny: z.int(),
        unavailable: z.int(),
        throttled: z
          .int()
          .optional()
          .describe("How many of `unavailable` were throttled. Version 0.3.0 does not say."),
      }),
    )
    .describe("Every step of the last 24 hours, oldest first."),
  refusals: z
    .array(
      z.object({
        ...refusal,
        result: z.enum(["deny", "unavailable"]),
        count: z.int().describe("How many were alike. `at` is the time of the last."),
        type: z.string().optional(),
        username: z.string().optional().describe("Or the serial number, or the public key."),
        credentialId: z.string().optional(),
        issuer: z.string().optional().describe("Of the certificate that was presented."),
        resource: z.string().optional().describe("The topic or resource of the last."),
      }),
    )
    .describe("Newest first."),
  differences: z
    .array(differenceSchema)
    .optional()
    .describe(
      "What Tollgate would have answered otherwise than brokers in shadow mode. Newest first.",
    ),
  unlistedDifferenceAt: time.optional().describe("When one was last seen that had no room."),
});

export const gatewaysSchema = z.object({
  items: z.array(
    z.object({
      name: z.string(),
      lastHeardAt: time,
      version: z.string().optional(),
      leases: z.int().optional(),
      silent: z.boolean(),
      stopped: z
        .boolean()
        .optional()
        .describe("Set if it is silent because it said it was stopping."),
      idleUntil: time
        .optional()
        .describe(
          "Set if it is heard only at logins, and so may be down: when it counts as silent.",
        ),
      keyEndsAt: time.optional().describe("The end of the key that it last used."),
      uplink: uplinkSchema.optional().describe("As the bridge last told it."),
      shadow: shadowSchema
        .optional()
        .describe("Present while its site is not guarded, since a broker is in shadow mode."),
    }),
  ),
});

/** An age and not a time, since a gateway's clock may be wrong. */
const ageMs = z.int().min(0);

const peerText = z.string().max(256).optional();

const reportedRefusalSchema = z.object({
  ageMs,
  count: z.int().min(1).max(1e9),
  result: z.enum(["deny", "unavailable"]),
  reason: label,
  protocol: label,
  username: peerText,
  credentialId: label.optional(),
  address: peerText,
  resource: peerText,
});

export const gatewayReportSchema = z.object({
  name: label,
  version,
  ...standingSchema.shape,
  differences: reportedDifferencesSchema.optional(),
  tenants: z
    .array(
      z.object({
        name: label,
        logins: z
          .array(
            z.object({
              credentialId: label,
              ageMs,
              generation: z
                .int()
                .min(0)
                .optional()
                .describe("Of an allow whose basis has firstUse."),
            }),
          )
          .max(REPORT.logins)
          .describe("The last leased login of each credential."),
        counts: z
          .array(z.object({ ageMs, allow: z.int().min(1).max(1e9) }))
          .max(REPORT.steps)
          .describe("How many leased logins there were, from each of these moments on."),
        refusals: z
          .array(reportedRefusalSchema)
          .max(REPORT.refusals)
          .optional()
          .describe("What the bridge refused without asking. Version 0.3.0 passes over these."),
      }),
    )
    .max(REPORT.tenants)
    .refine(
      (all) => all.reduce((sum, { logins }) => sum + logins.length, 0) <= REPORT.logins,
      `report up to ${REPORT.logins} logins at once`,
    ),
});

export const reportAnswerSchema = z.object({ enabled: z.boolean() });

export type CredentialActivity = z.output<typeof credentialActivitySchema>;
export type TenantActivity = z.output<typeof tenantActivitySchema>;
export type Gateway = z.output<typeof gatewaysSchema>["items"][number];
export type GatewayReport = z.output<typeof gatewayReportSchema>;
export type ReportedRefusal = z.output<typeof reportedRefusalSchema>;
