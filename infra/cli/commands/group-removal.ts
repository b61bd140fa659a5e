import type { Condition } from "../../../shared/api/etags.ts";
import { type Group, groupSchema } from "../../../shared/api/groups.ts";
import { ApiError } from "../../client/api.ts";
import { ask } from "../bulk/confirmation.ts";
import { type Editable, editable, editRecord } from "../conditional.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { memberCounts } from "../member-counts.ts";
import { nearGroup } from "../misspelt-groups.ts";
import { membersFinder } from "../plan/members.ts";
import { Plan, plannedChange } from "../plan/plan.ts";
import { type PlanReport, reportOf } from "../plan/report.ts";
import { rightsBetween } from "../plan/rights.ts";
import { printPlan, tellPlan } from "../plan/show.ts";
import { isDamage, remove, type TenantOptions } from "../remote.ts";
import { printRecord, tell } from "../terminal/output.ts";
import { groupPath, patchGroup } from "./group-record.ts";

export type RemoveOptions = TenantOptions & { yes?: true; dryRun?: true };

/** What goes with a group. */
interface Stakes {
  plan: PlanReport;
  /** Absent if the functions cannot tell. */
  members?: number;
  isDefault: boolean;
}

function planOf(tenant: string, before: Group, rules?: Group["rules"]): Plan {
  const { name } = before;
  const plan = new Plan();
  const [from, to] = [
    { name, fields: { rules: before.rules } },
    { name, fields: { rules } },
  ];
  plan.add(tenant, plannedChange("group", from, rules && to));
  return plan;
}

async function stakesOf(group: Group, options: TenantOptions): Promise<Stakes> {
  const [{ name, rules }, { tenant }] = [group, options];
  const defaults = await defaultGroupsOf(options);
  const isDefault = defaults.includes(name);
  const plan = planOf(tenant, group);
  const [from, to] = [defaults, defaults.filter((it) => it !== name)].map((defaultGroups) => ({
    name: tenant,
    fields: { defaultGroups },
  }));
  plan.add(tenant, plannedChange("tenant", from, to));
  const report = await reportOf(plan, options);
  const [own] = report.changes;
  if (!own) return { plan: report, isDefault };
  // Here the members have no changes of their own, so the group's must speak for them.
  own.rights = rightsBetween([rules], []);
  own.members ??= await membersFinder(plan)(name, options);
  const { names, more } = own.members;
  const members = more ? (await memberCounts(options))?.byGroup.get(name)?.count : names.length;
  return { plan: report, members, isDefault };
}

/** Neither damage nor a listing that older functions refuse may stop a removal, or fail it. */
async function stakesIfKnown(group: Group, options: TenantOptions): Promise<Stakes> {
  const { exitCode } = process;
  try {
    return await stakesOf(group, options);
  } catch (error) {
    if (!isDamage(error) && !(error instanceof ApiError && error.code === "malformed")) throw error;
    return { plan: { changes: [], missing: [], partial: true }, isDefault: false };
  } finally {
    process.exitCode = exitCode;
  }
}

function lossOf({ members, isDefault }: Stakes): string {
  const memberships = members === undefined ? "its memberships" : `its ${members} membership(s)`;
  const later = isDefault ? " New devices will no longer join it." : "";
  return `${memberships} and any gateway's right to preload it.${later}`;
}

/** A script cannot be asked, so it is warned and goes on. */
async function confirm(
  name: string,
  warning: string,
  stakes: Stakes,
  { yes }: RemoveOptions,
): Promise<void> {
  tellPlan(stakes.plan);
  tell(`Warning: ${warning} ${lossOf(stakes)}`);
  if (yes || !process.stdin.isTTY) return;
  if ((await ask("To go on, type the group's name: ")) !== name)
    throw new Error("that is not its name. Nothing was changed.");
}

function preview(plan: PlanReport, options: RemoveOptions): void {
  if (options.json) printRecord({ dryRun: true, plan }, options);
  else printPlan(plan);
  tell("This was a dry run. Nothing was changed.");
}

function editableGroup(name: string, options: TenantOptions): Editable<Group> {
  const view = ({ rules }: Group): object => ({
    rules: rules.map((it) => `${it.level} ${it.pattern}`),
  });
  return {
    ...editable(options, `the group "${name}"`, groupPath(options, name), groupSchema),
    view,
  };
}

export function removeGroup(name: string, options: RemoveOptions): Promise<void> {
  async function apply(current: Group | undefined, condition: Condition): Promise<void> {
    // A group that has no rules can still have members.
    const stakes = await stakesIfKnown(current ?? { name, rules: [] }, options);
    const isUsed = stakes.members !== 0 || stakes.isDefault;
    if (!current && !isUsed && condition.ifNew)
      tell(`Warning: there is no group "${name}".${await nearGroup(name, options)}`);
    if (options.dryRun) return preview(stakes.plan, options);
    if (isUsed) await confirm(name, `the group "${name}" goes, and so do`, stakes, options);
    await remove(options, groupPath(options, name), condition);
    printRecord(options.json ? { removed: name, plan: stakes.plan } : { removed: name }, options);
  }
  return editRecord(editableGroup(name, options), { apply, fits: () => false, mends: true });
}

export function removeRule(name: string, pattern: string, options: RemoveOptions): Promise<void> {
  const levelIn = (group?: Group): string | undefined =>
    group?.rules.find((it) => it.pattern === pattern)?.level;
  const isLast = (group?: Group): boolean => !!levelIn(group) && group?.rules.length === 1;
  async function apply(current: Group | undefined, condition: Condition): Promise<void> {
    if (current && isLast(current)) {
      const stakes = await stakesIfKnown(current, options);
      if (options.dryRun) return preview(stakes.plan, options);
      const warning = `that is the last rule of "${name}". The group goes with it, and so do`;
      await confirm(name, warning, stakes, options);
    }
    if (options.dryRun) {
      const group = current ?? { name, rules: [] };
      const left = group.rules.filter((it) => it.pattern !== pattern);
      return preview(await reportOf(planOf(options.tenant, group, left), options), options);
    }
    await patchGroup(name, { pattern, level: null }, options, condition);
    if (!levelIn(current)) tell("There is no such rule, so nothing was changed.");
  }
  return editRecord(editableGroup(name, options), {
    apply,
    fits: (current, earlier) =>
      !isLast(current) && [undefined, levelIn(earlier)].includes(levelIn(current)),
  });
}
