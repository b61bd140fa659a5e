import { nameOf } from "../../../shared/api/credential-name.ts";
import { groupSchema, type Rule } from "../../../shared/api/groups.ts";
import { defaultsFor } from "../../../shared/auth/groups/defaults.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import type { Row } from "../../import/entry.ts";
import { listAll, type TenantOptions, unlessMissing } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";

const SHOWN_NAMES = 5;

/** The rules of each of the tenant's groups. */
export async function rulesByGroup(options: TenantOptions): Promise<Map<string, Rule[]>> {
  const path = `/v1/tenants/${options.tenant}/groups`;
  // An import can be previewed before its tenant is added.
  const groups = await unlessMissing(listAll(options, path, groupSchema));
  if (!groups) return new Map(BUILT_IN);
  return new Map(groups.map(({ name, rules }) => [name, rules]));
}

export function grantsNothing(groups: string[], rules: Map<string, Rule[]>): boolean {
  return !groups.some((name) => rules.get(name)?.some(({ level }) => level !== "none"));
}

export function someOf(names: string[]): string {
  return names.slice(0, SHOWN_NAMES).join(", ");
}

/** Warns of users who can log in and then do nothing, which at a broker looks like lost messages. */
export function tellIdle(count: number, names: string[], remedy: string): void {
  if (count === 0) return;
  const what = "Users with no rights, who can log in but can use no topic";
  tell(printable(`${what}: ${count}, such as ${someOf(names)}. ${remedy}`));
}

/** Notes the users that an import creates, and afterwards warns of those that it gave no rights. */
export function idleUserFinder(
  options: TenantOptions,
  defaults: string[],
): {
  created(row: Row): void;
  tell(): Promise<void>;
} {
  // They are counted by their list of groups, so that a million need not be held.
  const alike = new Map<string, { groups: string[]; count: number; names: string[] }>();
  return {
    created(row) {
      // ZeroMQ has no topics for a gateway to ask about.
      if (row.type === "curve") return;
      const { groups: own = [] } = row;
      const name = "username" in row ? row.username : row.clientId;
      const groups = [...own, ...defaultsFor(defaults, { name, groups: own })];
      const users = alike.get(groups.join()) ?? { groups, count: 0, names: [] };
      alike.set(groups.join(), users);
      if (users.count++ < SHOWN_NAMES) users.names.push(nameOf(row));
    },
    async tell() {
      const all = [...alike.values()];
      const rules = all.some(({ groups }) => groups.length > 0)
        ? await rulesByGroup(options)
        : new Map();
      const idle = all.filter(({ groups }) => grantsNothing(groups, rules));
      tellIdle(
        idle.reduce((sum, { count }) => sum + count, 0),
        idle.flatMap(({ names }) => names),
        "If your gateway asks Tollgate about topics, import its acl_file, or put them in a group that has rules.",
      );
    },
  };
}
