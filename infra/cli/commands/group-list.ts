import { importedOrigin } from "../../../shared/api/group-name.ts";
import { type Group, groupSchema } from "../../../shared/api/groups.ts";
import { withWarnings } from "../../../shared/api/rule-warnings.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { memberCounts } from "../member-counts.ts";
import { didYouMean } from "../misspelt-groups.ts";
import { listAll, reportUnreadable, type TenantOptions } from "../remote.ts";
import { printList, tell } from "../terminal/output.ts";
import { warnOfRules } from "../terminal/rule-warnings.ts";

interface Listed extends Group {
  /** Absent if the functions cannot count. */
  members?: number;
  /** The name of one of them. */
  example?: string;
  default: boolean;
}

/** An imported group's name says nothing, so this tells whose rights it holds. */
function about({ name, members = 0, example, default: isDefault }: Listed): string[] {
  const origin = importedOrigin(name, isDefault);
  const words = [isDefault && "default", origin && `from ${origin}`];
  if (origin && example && !isDefault)
    words.push(`for ${example}${members > 1 ? ` and ${members - 1} more` : ""}`);
  return words.filter((it) => typeof it === "string");
}

export async function listGroups(options: TenantOptions): Promise<void> {
  const groups = await listAll(options, `/v1/tenants/${options.tenant}/groups`, groupSchema);
  const [defaults, counts] = await Promise.all([defaultGroupsOf(options), memberCounts(options)]);
  const listed = groups.map((group): Listed => {
    const { count = counts && 0, example } = counts?.byGroup.get(group.name) ?? {};
    const isDefault = defaults.includes(group.name);
    return { ...withWarnings(group), members: count, example, default: isDefault };
  });
  printList(
    listed,
    {
      NAME: (it) => it.name,
      RULES: (it) => it.rules.length,
      MEMBERS: (it) => it.members ?? "?",
      ABOUT: about,
    },
    options,
  );
  for (const { name, rules } of groups) warnOfRules(rules, `group ${name}`);
  const ruled = new Set(groups.map(({ name }) => name));
  for (const name of new Set([...(counts?.byGroup.keys() ?? []), ...defaults])) {
    if (ruled.has(name)) continue;
    const members = `${counts?.byGroup.get(name)?.count ?? 0} member(s)`;
    const what = defaults.includes(name) ? "The default group" : "The group";
    tell(`${what} "${name}" has ${members} and no rules.${didYouMean(name, ruled)}`);
  }
  reportUnreadable("the count of members", counts?.unreadable);
}
