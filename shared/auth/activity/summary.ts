import { mergeDifferences } from "../../activity/differences.ts";
import { ACTIVITY, stepOf } from "../../activity/limits.ts";
import { mergeReasonCounts } from "./reason-counts.ts";
import type { Count, GatewayContact, Refusal, Summary } from "./records.ts";

const newestFirst = (a: { at: number }, b: { at: number }): number => b.at - a.at;

function mergeCounts(counts: Count[], now: number): Count[] {
  const steps = new Map<number, Count>();
  for (const [time, allow, deny, unavailable] of counts) {
    const at = stepOf(time);
    if (at <= now - ACTIVITY.countsMs) continue;
    const sum = steps.get(at) ?? [at, 0, 0, 0];
    steps.set(at, [at, sum[1] + allow, sum[2] + deny, sum[3] + unavailable]);
  }
  return [...steps.values()];
}

function mergeRefusals(refusals: Refusal[], now: number): Refusal[] {
  const alike = new Map<string, Refusal>();
  for (const it of refusals.toReversed().sort(newestFirst)) {
    const who = [it.type, it.username, it.credentialId, it.issuer, it.serialNumber];
    const key = [it.reason, it.protocol, it.address, it.gateway, ...who].join("\n");
    const later = alike.get(key);
    alike.set(key, later ? { ...later, count: later.count + it.count } : it);
  }
  // Refusals of known and of unknown credentials have separate limits, so that a flood of wrong
  // names does not push out the tenant's own devices.
  const kept = { known: 0, unknown: 0 };
  return [...alike.values()].filter(
    ({ at, credentialId }) =>
      at > now - ACTIVITY.refusalsMs &&
      ++kept[credentialId ? "known" : "unknown"] <= ACTIVITY.refusals,
  );
}

type Report = NonNullable<GatewayContact["report"]>;

/** A socket is heard long after it gave its figures, so an earlier report may have newer ones. */
function mergeReports(reports: Report[]): Report | undefined {
  const [last, other] = reports.sort(newestFirst);
  const takenAt = ({ at, asOf = at }: Report): number => asOf;
  if (!last?.uplink || !other?.uplink || takenAt(other) <= takenAt(last)) return last;
  const { feed, reason } = last.uplink;
  const uplink = { ...other.uplink, feed, reason };
  return { ...last, leases: other.leases, uplink, asOf: takenAt(other) };
}

export function hasStopped(report: Report | undefined): boolean {
  return report?.uplink?.reason === "stopped";
}

/** One contact for each name, with the latest first. */
export function latestContacts(gateways: GatewayContact[]): GatewayContact[] {
  const named = new Map<string, GatewayContact>();
  for (const it of gateways.toReversed().sort(newestFirst)) {
    const later = named.get(it.name) ?? it;
    const report = mergeReports([later.report ?? [], it.report ?? []].flat());
    // A gateway that is heard from long after its last report has stopped making reports.
    // One that is heard at all after it was stopped has been started again.
    const lastsMs = hasStopped(report) ? 0 : ACTIVITY.missedReports * (report?.everyMs ?? 0);
    const isCurrent = report && later.at - report.at <= lastsMs;
    named.set(it.name, { ...later, report: isCurrent ? report : undefined });
  }
  return [...named.values()];
}

function mergeGateways(gateways: GatewayContact[], now: number): GatewayContact[] {
  return latestContacts(gateways)
    .filter(({ at }) => at > now - ACTIVITY.gatewaysMs)
    .slice(0, ACTIVITY.gateways);
}

/** Merges any number of summaries, in any order, into one of bounded size. */
export function mergeSummaries(parts: (Summary | undefined)[], now: number): Summary {
  const all = <T>(pick: (part: Summary) => T[]): T[] => parts.flatMap((it) => (it ? pick(it) : []));
  const reasons = mergeReasonCounts(
    all((it) => it.reasons ?? []),
    now,
  );
  return {
    counts: mergeCounts(
      all((it) => it.counts),
      now,
    ),
    reasons: reasons.length > 0 ? reasons : undefined,
    refusals: mergeRefusals(
      all((it) => it.refusals),
      now,
    ),
    gateways: mergeGateways(
      all((it) => it.gateways),
      now,
    ),
    differences: mergeDifferences(
      parts.map((it) => it?.differences),
      now,
    ),
  };
}
