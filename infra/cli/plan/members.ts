// Names the members of a group that a plan changes.
import { subjectTypeOf } from "../../../shared/api/audit-words.ts";
import { nameOf } from "../../../shared/api/credential-name.ts";
import { credentialSchema } from "../../../shared/api/credentials.ts";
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

/** The devices that a plan moves, by tenant and group, and whether each is a member afterwards. */
function movesIn(plan: Plan): Map<string, [device: Entry, isMember: boolean][]> {
  const moves: ReturnType<typeof movesIn> = new Map();
  for (const entry of plan.entries) {
    const change = subjectTypeOf(entry) === "credential" && entry.changes.groups;
    if (!change) continue;
    const after = (valueAfter(change, []) ?? []) as string[];
    for (const group of new Set([...after, ...((valueBefore(change, []) ?? []) as string[])])) {
      const key = `${entry.tenant} ${group}`;
      if (!moves.has(key)) moves.set(key, []);
      moves.get(key)?.push([entry, after.includes(group)]);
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
