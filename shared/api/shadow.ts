// Shadow mode, in which a broker's own files decide and Tollgate only compares.
import * as z from "zod";
import { label, time } from "./fields.ts";

export const shadowSchema = z.object({
  missed: z
    .int()
    .min(0)
    .describe("Logins and topics that were not compared, since the broker began."),
  unseen: z
    .array(z.string().max(24))
    .max(8)
    .describe(
      "What the broker does not show: passwords, refused_publishes, subscriptions, deliveries.",
    ),
});

const peerText = z.string().max(256).optional();

const difference = {
  action: label.describe("login, publish, subscribe or receive."),
  tollgate: z.enum(["allow", "deny"]).describe("Its answer. The broker's files gave the other."),
  reason: label.optional().describe("Why Tollgate would refuse."),
  username: peerText,
  clientId: peerText,
  address: peerText,
  topic: peerText,
};

export const differenceSchema = z.object({
  at: time.describe("When it was last seen."),
  ...difference,
  gateway: z.string().optional(),
});

/** The most differences that are kept for a tenant. */
export const DIFFERENCES = 200;

export const reportedDifferencesSchema = z.object({
  tenant: label,
  items: z.array(z.object({ ageMs: z.int().min(0), ...difference })).max(DIFFERENCES),
  unlistedAgeMs: z.int().min(0).optional().describe("Of the last one for which there was no room."),
});

export type Shadow = z.output<typeof shadowSchema>;
export type ListedDifference = z.output<typeof differenceSchema>;
export type ReportedDifferences = z.output<typeof reportedDifferencesSchema>;
