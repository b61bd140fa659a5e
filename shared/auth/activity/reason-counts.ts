// Refusals counted by reason. The list of refusals drops rows in a flood, so it cannot be summed.
import { GATEWAY_REASONS } from "../../activity/gateway-refusal.ts";
import { ACTIVITY, stepOf } from "../../activity/limits.ts";
import { codeOfReason } from "../decision.ts";
import type { ReasonCount, Refusal } from "./records.ts";

/** A gateway may report any word as a reason. The unknown ones share a count, which bounds the list. */
export function countOf({ at, result, reason, count }: Refusal): ReasonCount {
  const isKnown = codeOfReason(reason) || GATEWAY_REASONS.some((it) => it === reason);
  return [stepOf(at), result, isKnown ? reason : "other", count];
}

export function isThrottled([, result, reason]: ReasonCount): boolean {
  return result === "unavailable" && codeOfReason(reason) === "throttled";
}

/** The start of the step before this one. What has happened since then counts as recent. */
export function recentSince(now: number): number {
  return stepOf(now) - ACTIVITY.stepMs;
}

/** Keeps the throttled for as long as the other counts, and every other reason while it is recent. */
export function mergeReasonCounts(counts: ReasonCount[], now: number): ReasonCount[] {
  const sums = new Map<string, ReasonCount>();
  for (const it of counts) {
    const [at, result, reason, count] = it;
    if (isThrottled(it) ? at <= now - ACTIVITY.countsMs : at < recentSince(now)) continue;
    const key = `${at} ${result} ${reason}`;
    sums.set(key, [at, result, reason, count + (sums.get(key)?.[3] ?? 0)]);
  }
  return [...sums.values()];
}
