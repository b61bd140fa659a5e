import { memberCountsSchema } from "../../shared/api/groups.ts";
import { addMemberCounts, type Members } from "../../shared/api/member-counts.ts";
import { call, type TenantOptions, unlessMissing } from "./remote.ts";

export interface Counts {
  /** Only groups that have members are in it. */
  byGroup: Map<string, Members>;
  unreadable: Set<string>;
}

/** Counts the members of every group, in at most `parts` requests. Functions of 0.3.0 cannot. */
export async function memberCounts(
  options: TenantOptions,
  parts = Number.POSITIVE_INFINITY,
): Promise<Counts | undefined> {
  const path = `/v1/tenants/${options.tenant}/member-counts`;
  const counts: Counts = { byGroup: new Map(), unreadable: new Set() };
  let after: string | undefined;
  for (let asked = 0; asked === 0 || (after !== undefined && asked < parts); asked++) {
    const request = { method: "GET", path, query: { after }, answer: memberCountsSchema };
    const part = await unlessMissing(call(options, request));
    if (!part) return undefined;
    addMemberCounts(counts.byGroup, part);
    for (const record of part.unreadable ?? []) counts.unreadable.add(record);
    after = part.next;
  }
  return counts;
}
