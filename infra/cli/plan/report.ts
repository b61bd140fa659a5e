// Adds to a plan's changes who gains or loses a right by them.
import { actionVerbOf, subjectTypeOf } from "../../../shared/api/audit-words.ts";
import { groupSchema, type Rule } from "../../../shared/api/groups.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { withoutGenerated } from "../../../shared/wire/generated-secret.ts";
import type { RemoteOptions, TenantOptions } from "../remote.ts";
import { valueAfter, valueBefore } from "./combined.ts";
import { listedFor } from "./listing.ts";
import { type Members, membersFinder, shownByMembers } from "./members.ts";
import type { Entry, Missing, Plan } from "./plan.ts";
import { type Rights, rightsBetween } from "./rights.ts";

export interface ReportedChange extends Omit<Entry, "groups" | "rules"> {
  rights?: Rights;
  /** Whom a group's change concerns. */
  members?: Members;
}

/** A plan as `--json` prints it. */
export interface PlanReport {
  changes: ReportedChange[];
  missing: Missing[];
  /** Whether it lacks some changes, or some of what is missing. */
  partial: boolean;
}

const RIGHTS_KEPT = 1000;

/** The rules of a tenant's groups, on either side of the plan. */
type Sides = Record<"before" | "after", Map<string, Rule[]>>;

/** It gives the same whether or not the plan has been carried out. */
async function sidesOf(plan: Plan, options: TenantOptions): Promise<Sides> {
  const stored = new Map<string, Rule[]>();
  for await (const { name, rules } of listedFor(plan, options, "groups", groupSchema))
    stored.set(name, rules);
  // A tenant that is yet to be added will start with these.
  if (stored.size === 0) for (const [name, rules] of BUILT_IN) stored.set(name, rules);
  const sides = { before: new Map(stored), after: new Map(stored) };
  for (const entry of plan.entries) {
    if (entry.tenant !== options.tenant || subjectTypeOf(entry) !== "group") continue;
    // A group that replaces a damaged one has no earlier rules.
    const { before = [], after = entry.changes.rules?.to as Rule[] } = entry.rules ?? {};
    sides.before.set(entry.subject, before);
    sides.after.set(entry.subject, after ?? []);
  }
  return sides;
}

/** The groups whose rights a subject holds or hands out, before and after its change. */
function groupsOf(entry: Entry): [before: string[], after: string[]] {
  const { subject, changes, groups } = entry;
  if (subjectTypeOf(entry) === "group") return [[subject], [subject]];
  const change = changes.groups ?? changes.defaultGroups;
  const after = groups ?? ((change && valueAfter(change, [])) as string[] | undefined) ?? [];
  const before = change ? ((valueBefore(change, after) as string[] | undefined) ?? []) : after;
  const { from = "active", to = "active" } = changes.status ?? {};
  const wasActive = from === "active" && actionVerbOf(entry) !== "create";
  return [wasActive ? before : [], to === "active" ? after : []];
}

export async function reportOf(plan: Plan, options: RemoteOptions): Promise<PlanReport> {
  const sidesByTenant = new Map<string, Sides>();
  const known = new Map<string, Rights | undefined>();

  async function rightsOf(entry: Entry, tenant: string): Promise<Rights | undefined> {
    const [before, after] = groupsOf(entry);
    if (before.length + after.length === 0) return undefined;
    const key = `${tenant} ${before} ${after}`;
    if (known.has(key)) return known.get(key);
    const sides = sidesByTenant.get(tenant) ?? (await sidesOf(plan, { ...options, tenant }));
    sidesByTenant.set(tenant, sides);
    const rights = rightsBetween(
      before.map((name) => sides.before.get(name) ?? []),
      after.map((name) => sides.after.get(name) ?? []),
    );
    if (known.size < RIGHTS_KEPT) known.set(key, rights);
    return rights;
  }

  const changes: ReportedChange[] = [];
  const isShownByMembers = shownByMembers(plan);
  const membersOf = membersFinder(plan);
  for (const entry of plan.entries) {
    const { tenant, action } = entry;
    // With two columns swapped, a name is a password.
    const subject = withoutGenerated(entry.subject);
    // A preview cannot know the id that an import will draw.
    const subjectId = action === "credential.create" ? undefined : entry.subjectId;
    const change: ReportedChange = { tenant, action, subject, subjectId, changes: entry.changes };
    changes.push(change);
    if (tenant === undefined || isShownByMembers(entry)) continue;
    change.rights = await rightsOf(entry, tenant);
    // Once a group has been removed, its members can no longer be listed.
    const isGone = action === "group.remove" && !plan.isPreview;
    if (change.rights && subjectTypeOf(entry) === "group" && !isGone)
      change.members = await membersOf(subject, { ...options, tenant });
  }
  const missing = plan.missing.map((it) => ({ ...it, subject: withoutGenerated(it.subject) }));
  return { changes, missing, partial: plan.isPartial };
}
