// Names the members of a group that a plan changes.
import { subjectTypeOf } from "../../../shared/api/audit-words.ts";
import { nameOf } from "../../../shared/api/credential-name.ts";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import { withoutGenerated } from "../../../shared/wire/generated-secret.ts";
import type { TenantOptions } from "../remote.ts";
import { valueAfter, valueBefore } from "./combined.ts";
import { listedFor } from "./listing.ts";
import type { Entry, Plan } from "./plan.ts";

/** With `more`, the names are only some of them. */
export interface Members {
  names: string[];
  more: boolean;
}

const MEMBERS_NAMED = 1000;

/** The groups that a device or a tenant's defaults join or leave, and whether each is held afterwards. */
function movesOf({ changes }: Entry): [group: string, isHeld: boolean][] {
  const change = changes.groups ?? changes.defaultGroups;
  if (!change) return [];
  const before = (valueBefore(change, []) ?? []) as string[];
  const after = (valueAfter(change, []) ?? []) as string[];
  return [...new Set([...after, ...before])].map((group) => [group, after.includes(group)]);
}

/**
 * Finds the groups of an import that come or go with their members, whose own changes show the
 * rights. There can be one for each device, and to look for the members of each would take hours.
 */
export function shownByMembers(plan: Plan): (entry: Entry) => boolean {
  const moved = new Set<string>();
  for (const entry of plan.entries)
    for (const [group] of movesOf(entry)) moved.add(`${entry.tenant} ${group}`);
  return ({ action, subject, tenant }) =>
    ["group.create", "group.remove"].includes(action) &&
    isImportedGroup(subject) &&
    (plan.isPartial || moved.has(`${tenant} ${subject}`));
}

/** The devices that a plan moves, by tenant and group, and whether each is a member afterwards. */
function movesIn(plan: Plan): Map<string, [device: Entry, isMember: boolean][]> {
  const moves: ReturnType<typeof movesIn> = new Map();
  for (const entry of plan.entries) {
    if (subjectTypeOf(entry) !== "credential") continue;
    for (const [group, isMember] of movesOf(entry)) {
      const key = `${entry.tenant} ${group}`;
      if (!moves.has(key)) moves.set(key, []);
      moves.get(key)?.push([entry, isMember]);
    }
  }
  return moves;
}

/** Finds a group's members as the plan's devices leave it, whether or not it has been carried out. */
export function membersFinder(
  plan: Plan,
): (group: string, options: TenantOptions) => Promise<Members> {
  let moves: ReturnType<typeof movesIn> | undefined;
  return async (group, options) => {
    moves ??= movesIn(plan);
    const own = moves.get(`${options.tenant} ${group}`) ?? [];
    const moved = new Set(own.map(([{ subjectId }]) => subjectId));
    const names = own.flatMap(([{ subject }, isMember]) => (isMember ? subject : []));
    for await (const it of listedFor(plan, options, "credentials", credentialSchema, { group }))
      if (!moved.has(it.id) && names.push(nameOf(it)) > MEMBERS_NAMED) break;
    return {
      names: names.sort().slice(0, MEMBERS_NAMED).map(withoutGenerated),
      more: names.length > MEMBERS_NAMED,
    };
  };
}
