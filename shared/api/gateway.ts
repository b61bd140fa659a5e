import * as z from "zod";
import { label } from "./fields.ts";
import { shadowSchema } from "./shadow.ts";

/** A bridge gives its name in this header. Older functions ignore it. */
export const GATEWAY_HEADER = "x-tollgate-gateway";

/** A bridge's own tenant, unless it is the default one. It only says where activity is filed. */
export const HOME_HEADER = "x-tollgate-home";

export const version = z.string().regex(/^[\w.+-]{1,32}$/, "use a version such as 1.2.3");

/** A word of the bridge's. Later bridges may have more of them, so it is no enumeration. */
const word = z.string().regex(/^[a-z_]{1,24}$/, "use a word such as not_offered");

export const uplinkSchema = z.object({
  feed: word.describe("How the bridge gets the feed: `pushed`, `polling` or `none`."),
  reason: word.optional().describe("Why it is not pushed."),
  behind: z
    .object({
      entries: z.int().min(0).describe("How many entries it is known to lack."),
      seconds: z.int().min(0).optional().describe("Since it last had the whole feed."),
    })
    .optional()
    .describe("Present while the functions answer, but the bridge lacks a part of the feed."),
  clockErrorMs: z.int().optional().describe("How far the gateway's clock is ahead."),
  bytesPerDay: z.int().min(0).optional().describe("Sent and received, at the rate of late."),
  preload: z
    .object({
      state: word.describe("`downloading`, `complete`, `full` or `off`."),
      members: z.int().min(0).describe("How many the bridge holds."),
      leftOut: z.int().min(0).optional().describe("Active members that stay with the functions."),
    })
    .optional()
    .describe("Present if the bridge has leases, and a key that preloads."),
  shadow: shadowSchema.optional().describe("Present while a broker is in shadow mode."),
});

/** What a bridge says of itself, in a report and on its socket alike. */
export const standingSchema = z.object({
  leases: z.int().min(0).optional(),
  everySeconds: z
    .int()
    .min(1)
    .max(86_400)
    .describe("Unless the bridge has a socket, its next report is due within this time."),
  uplink: uplinkSchema.optional().describe("Older functions pass over this."),
});

/** The message with which a bridge describes itself on the feed's socket. */
export const stateMessageSchema = standingSchema.extend({
  /** When the figures were taken, by the functions' time. */
  at: z.int(),
  /** The tenants that the bridge serves, as far as they fit. */
  tenants: z.array(label),
});

export type Uplink = z.output<typeof uplinkSchema>;
export type Standing = z.output<typeof standingSchema>;
export type StateMessage = z.output<typeof stateMessageSchema>;
