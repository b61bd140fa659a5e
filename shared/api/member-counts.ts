// It has no schema, so that the console can load it.
import type { MemberCounts } from "./groups.ts";

export type Members = Omit<MemberCounts["items"][number], "group">;

/** Adds one part of a count of members to the totals, which are by group. */
export function addMemberCounts(totals: Map<string, Members>, { items }: MemberCounts): void {
  for (const { group, count, example } of items) {
    const earlier = totals.get(group);
    totals.set(group, {
      count: count + (earlier?.count ?? 0),
      example: earlier?.example ?? example,
    });
  }
}
