// Orders a tenant's writes, so that no moment of a run allows what both its start and its end refuse.
//
// A request must pass the tenant, then an issuer or an authority, and then any one group. A mixture
// of old and new groups is therefore safe. The tenant and the authorities are narrowed before the
// groups change, and widened afterwards.
import type { Rule } from "../../../shared/api/groups.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { authorityBetween, tenantBetween } from "./between.ts";
import type { Comparison, Difference } from "./differences.ts";
import { speltAsHeld } from "./settings.ts";

/** One write. An interim one is the first of two to its record. */
export type Step = Difference & { isInterim?: true };

interface Halves {
  early: Step[];
  late: Step[];
}

function halves<Settings extends object>(
  difference: Difference<Settings>,
  between: (before: Settings, after: Settings) => Settings,
): Halves {
  const { before, after } = difference;
  if (!before || !after) return after ? { early: [], late: [difference] } : first(difference);
  const interim = speltAsHeld(speltAsHeld(between(before, after), after), before);
  if (sameJson(interim, after)) return first(difference);
  if (sameJson(interim, before)) return { early: [], late: [difference] };
  return {
    early: [{ ...difference, after: interim, isInterim: true }],
    late: [{ ...difference, before: interim }],
  };
}

function first(difference?: Difference): Halves {
  return { early: difference ? [difference] : [], late: [] };
}

/** A right that moves to another group is given there before it is taken here, where that shows. */
function turnOf({ before = [], after }: Difference<Rule[]>): number {
  if (!after) return 2;
  return before.every((rule) => after.some((it) => sameJson(it, rule))) ? 0 : 1;
}

export function stepsOf({ settings, groups, issuers, authorities }: Comparison): Step[] {
  const trust = authorities.map((it) =>
    groups.length > 0 ? halves(it, authorityBetween) : first(it),
  );
  const inner = [
    ...trust.flatMap(({ early }) => early),
    // An issuer's URL must be free before another name takes it.
    ...issuers.filter(({ after }) => !after),
    ...issuers.filter(({ after }) => after),
    ...groups.toSorted((a, b) => turnOf(a) - turnOf(b)),
    ...trust.flatMap(({ late }) => late),
  ];
  const removed = groups.filter(({ after }) => !after).map(({ name }) => name);
  const { early, late } =
    settings?.before && inner.length > 0
      ? halves(settings, (before, after) => tenantBetween(before, after, removed))
      : first(settings);
  return [...early, ...inner, ...late];
}
