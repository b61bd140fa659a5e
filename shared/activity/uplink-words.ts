// A gateway's uplink in words, which the console, the command and /readyz share.

import type { Gateway } from "../api/activity.ts";
import type { Uplink } from "../api/gateway.ts";
import { ACTIVITY } from "./limits.ts";
import { shadowText } from "./shadow-words.ts";

const REASONS = new Map([
  ["idle", "nothing needs the feed"],
  ["chosen", "--feed poll is set"],
  ["not_offered", "the functions do not push"],
  ["connecting", "the socket is being opened"],
  ["refused", "the socket could not be opened"],
  ["silent", "a heartbeat got no answer"],
  ["dropped", "the socket was closed"],
  ["stopped", "the bridge was stopped"],
]);

const SPANS = [
  ["years", 365 * 86_400],
  ["days", 86_400],
  ["h", 3600],
  ["min", 60],
] as const;

function spanText(seconds: number): string {
  const [unit, size] = SPANS.find(([, it]) => seconds >= 2 * it) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

/** Why a bridge is not pushed to. A later bridge's own word is shown as it is. */
export function reasonText(reason: string): string {
  return REASONS.get(reason) ?? reason;
}

export type Contact = Pick<Gateway, "lastHeardAt" | "silent" | "stopped" | "idleUntil" | "shadow">;

/** When a gateway was last heard, and what its silence since then means. */
export function heardText({
  lastHeardAt,
  silent,
  stopped,
  idleUntil,
}: Partial<Contact>): string | undefined {
  if (silent) return `${lastHeardAt} (${stopped ? "stopped" : "silent"})`;
  return idleUntil ? `${lastHeardAt} (idle or down)` : lastHeardAt;
}

export function feedText({ feed, reason }: Uplink): string {
  return reason ? `${feed} (${reasonText(reason)})` : feed;
}

/** Such as "2,000 entries, 5 min". */
export function behindText({ entries, seconds }: NonNullable<Uplink["behind"]>): string {
  const lacked = `${entries.toLocaleString("en")} ${entries === 1 ? "entry" : "entries"}`;
  const known = [entries > 0 ? lacked : [], seconds === undefined ? [] : spanText(seconds)].flat();
  return known.join(", ") || "an unknown amount";
}

export function isWrongClock(errorMs: number): boolean {
  return Math.abs(errorMs) > ACTIVITY.wrongClockMs;
}

export function clockText(errorMs: number): string {
  if (!isWrongClock(errorMs)) return "right";
  return `${spanText(Math.abs(errorMs) / 1000)} ${errorMs > 0 ? "ahead" : "behind"}`;
}

export function bytesText(bytes: number): string {
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

/** Such as "2,000 members". */
export function countText(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export const NEEDS_A_FOLDER =
  "the key preloads groups, but without --leases the bridge holds none of their members";

type Preload = NonNullable<Uplink["preload"]>;

/** Such as "complete, 2,000 members, 3 left out". */
export function preloadText({ state, members, leftOut }: Preload): string {
  return [
    state === "full" ? "over the bound" : state,
    state === "off" ? [] : countText(members, "member"),
    leftOut ? `${leftOut.toLocaleString("en")} left out` : [],
  ]
    .flat()
    .join(", ");
}

/** Whether the bridge lacks members for a reason of its own: it is not done, has no room, or may hold none. */
export function isPartlyPreloaded(preload: Uplink["preload"]): boolean {
  return preload !== undefined && preload.state !== "complete";
}

/** All that is known of an uplink, one fact to an item. */
export function uplinkFacts(uplink: Uplink): string[] {
  const { behind, clockErrorMs, bytesPerDay, preload, shadow } = uplink;
  return [
    `feed: ${feedText(uplink)}`,
    behind ? `behind by: ${behindText(behind)}` : [],
    clockErrorMs === undefined ? [] : `clock: ${clockText(clockErrorMs)}`,
    bytesPerDay === undefined ? [] : `traffic: ${bytesText(bytesPerDay)} a day`,
    preload ? `preload: ${preloadText(preload)}` : [],
    shadow ? shadowText(shadow) : [],
  ].flat();
}
