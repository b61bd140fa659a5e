import type { Gateway } from "../../api/activity.ts";
import { isThrottled, recentSince } from "../activity/reason-counts.ts";
import type { Summary } from "../activity/records.ts";
import { type Sample, seconds } from "./exposition.ts";
import type { Findings } from "./findings.ts";

function sum(counts: number[]): number {
  return counts.reduce((all, it) => all + it, 0);
}

/** Adds the recent checks by result, and returns the refusals by reason, the commonest first. */
export function checkGauges(found: Findings, summary: Summary, now: number): Sample[][] {
  const isRecent = ([at]: [number, ...unknown[]]): boolean => at >= recentSince(now);
  const counts = summary.counts.filter(isRecent);
  const reasons = (summary.reasons ?? []).filter(isRecent);
  const throttled = sum(reasons.filter(isThrottled).map((it) => it[3]));
  const results = {
    allow: sum(counts.map((it) => it[1])),
    deny: sum(counts.map((it) => it[2])),
    unavailable: sum(counts.map((it) => it[3])) - throttled,
    throttled,
  };
  for (const [result, count] of Object.entries(results))
    found.addCount("checks", "recent_checks", { result }, count);

  const byReason = new Map<string, number>();
  for (const [, , reason, count] of reasons)
    byReason.set(reason, (byReason.get(reason) ?? 0) + count);
  return [...byReason]
    .sort(([, a], [, b]) => b - a)
    .map(([reason, count]) => found.sample("recent_refusals", { reason }, count));
}

/** The samples of each gateway. Those that need attention come first, in case not all of them fit. */
export function gatewayGauges(found: Findings, gateways: Gateway[]): Sample[][] {
  const troubles = (it: Gateway): number => Number(it.silent || !!(it.shadow ?? it.uplink?.behind));
  const keyEnd = ({ keyEndsAt }: Gateway): number => seconds(keyEndsAt) ?? Number.MAX_SAFE_INTEGER;
  return gateways
    .toSorted((a, b) => troubles(b) - troubles(a) || keyEnd(a) - keyEnd(b))
    .map(({ name: gateway, silent, lastHeardAt, uplink, shadow, keyEndsAt }) => [
      ...found.sample("gateway_silent", { gateway }, silent),
      ...found.sample("gateway_last_heard_timestamp_seconds", { gateway }, seconds(lastHeardAt)),
      ...found.sample("gateway_behind", { gateway }, uplink && uplink.behind !== undefined),
      ...found.sample("gateway_shadow", { gateway }, uplink && shadow !== undefined),
      ...found.sample("gateway_key_end_timestamp_seconds", { gateway }, seconds(keyEndsAt)),
    ]);
}
