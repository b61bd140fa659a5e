import type { TenantActivity } from "../api/activity.ts";

export type Totals = Record<"allow" | "deny" | "unavailable" | "throttled", number>;

/**
 * Sums steps for an operator, with each check under one result. The API counts a throttled login as
 * unavailable too, which here would make guessing look like an outage.
 */
export function totalsOf(steps: TenantActivity["counts"]): Totals {
  const sum = (result: keyof Totals): number =>
    steps.reduce((all, step) => all + (step[result] ?? 0), 0);
  const throttled = sum("throttled");
  return {
    allow: sum("allow"),
    deny: sum("deny"),
    unavailable: sum("unavailable") - throttled,
    throttled,
  };
}
