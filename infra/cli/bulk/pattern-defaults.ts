// Makes the groups of an acl_file's `pattern` lines the tenant's defaults, in place of those of an
// earlier import, so that a device which is added later gets what Mosquitto would give it.
import type { Condition } from "../../../shared/api/etags.ts";
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import type { Rule } from "../../../shared/api/groups.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import { type Tenant, tenantSchema } from "../../../shared/api/tenants.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { ApiError } from "../../client/api.ts";
import { deniesPatternGrant, laterGroups } from "../../import/rights/later-devices.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { plannedChange } from "../plan/plan.ts";
import { call } from "../remote.ts";
import { groupsByName, type ImportedGroups } from "./memberships.ts";
import type { Assignment } from "./rights-moves.ts";
import { type RightsEntry, type RightsOptions, type Run, refused } from "./rights-run.ts";

/** What became of the defaults, or in a dry run, would. */
export interface PatternDefaults {
  /** The imported groups that were defaults, and those that are. */
  before: string[];
  after: string[];
  change?: PlannedChange;
  /** Why they were not changed as the file asks. */
  refusal?: string;
  /** Why later devices get nothing from the patterns. */
  obstacle?: string;
}

const isOfAclFile = (name: string): boolean => isImportedGroup(name, "acl");
const patternsIn = (tenant?: Tenant): string[] => tenant?.defaultGroups?.filter(isOfAclFile) ?? [];

/** For an import that leaves the defaults alone. */
async function keptPatternDefaults(options: RightsOptions): Promise<PatternDefaults> {
  const before = (await defaultGroupsOf(options)).filter(isOfAclFile);
  return { before, after: before };
}

/**
 * `wanted` holds the rules of each group by its name, or else says why no group is safe. An unsafe
 * default goes even without `--overwrite`. The operator's own defaults stay.
 */
async function setPatternDefaults(
  wanted: Map<string, Rule[]> | string,
  groups: ImportedGroups,
  options: RightsOptions,
): Promise<PatternDefaults> {
  const { tenant: name, overwrite, dryRun } = options;
  const path = `/v1/tenants/${name}`;
  const obstacle = typeof wanted === "string" ? wanted : undefined;
  const rules = typeof wanted === "string" ? new Map<string, Rule[]>() : wanted;
  const after = [...rules.keys()].sort();
  let before: string[] = [];
  const kept = (refusal?: string): PatternDefaults => ({
    before,
    after: before,
    refusal,
    obstacle,
  });

  async function apply(
    current: Tenant | undefined,
    condition: Condition,
  ): Promise<PatternDefaults> {
    before = patternsIn(current);
    const isSame = sameJson(before, after);
    if (!isSame && before.length > 0 && !overwrite && !obstacle)
      return kept("the rights differ from those imported before; use --overwrite to replace them");
    const old = current?.defaultGroups ?? [];
    const defaultGroups = [...old.filter((it) => !isOfAclFile(it)), ...after].sort();
    if (defaultGroups.length > LIMITS.defaultGroups)
      return kept(`a tenant may have ${LIMITS.defaultGroups} default groups`);
    // A group is complete before anyone can join it.
    const [fault] = (await groups.prepare(rules)).values();
    if (fault || isSame) return kept(fault);
    // Only a dry run gets this far without a tenant.
    if (current && !dryRun) {
      const { name: _, ...settings } = current;
      const body = { ...settings, defaultGroups };
      await call(options, { method: "PUT", path, body, condition, answer: tenantSchema });
    }
    const [from, to] = [old, defaultGroups].map((it) => ({ name, fields: { defaultGroups: it } }));
    return { before, after, obstacle, change: plannedChange("tenant", from, to) };
  }

  try {
    return await editRecord(editable(options, `the tenant "${name}"`, path, tenantSchema), {
      apply,
      fits: (current, earlier) => sameJson(patternsIn(current), patternsIn(earlier)),
    });
  } catch (error) {
    if (error instanceof ChangedMeanwhile) return kept(error.message);
    if (!(error instanceof ApiError && /Unrecognized key/.test(error.message))) throw error;
    return { ...kept(), obstacle: "these functions have no default groups; upgrade them" };
  }
}

/** The entry of an acl_file's `pattern` lines, which is for every user that the file does not name. */
export function isOfPatterns({ rights }: RightsEntry): boolean {
  return rights.kind === "acl" && rights.username === undefined;
}

type PlannedEntry = { entry: RightsEntry; own: Assignment[]; refusal?: BulkResult };

/**
 * The groups that any later device may join, or why there are none. The functions keep a newcomer from
 * a name's denials by the user that has or had the name, so each user with denials needs such a record.
 */
function safeGroups({ rights }: RightsEntry, users: PlannedEntry[]): Map<string, Rule[]> | string {
  const later = laterGroups(rights);
  if (!later) return "a pattern line needs other rules for each name";
  const wanted = groupsByName("acl", later);
  // A revoked user cannot be moved, so it would go on looking like one with no lines of its own.
  const guardsName = ({ holder }: Assignment, name?: string): boolean =>
    !holder.certificate &&
    holder.username === name &&
    !(holder.revoked && holder.groups.some((it) => wanted.has(it)));
  const { entry, own } =
    users.find(
      ({ entry: { rights: user }, own }) =>
        !own.some((it) => guardsName(it, user.username)) && deniesPatternGrant(user, rights),
    ) ?? {};
  if (!entry) return wanted;
  const name = entry.rights.username;
  if (own?.length === 0)
    return `${name}, which has no device yet, would escape its own deny lines; add it or delete its lines, and import this file again`;
  return `a new device named ${name} would escape the deny lines of that name; import this file again after you add devices`;
}

/** Gives the devices that are yet to be added the rights of the `pattern` lines. */
export async function coverLaterDevices(
  { options, plan, groups, left, noteFor }: Run,
  planned: PlannedEntry[],
): Promise<PatternDefaults> {
  const { entry } = planned.find((it) => isOfPatterns(it.entry) && !it.refusal) ?? {};
  if (!entry || options.defaultGroups === false) return keptPatternDefaults(options);
  const users = planned.filter((it) => it.entry.path === entry.path && it.entry !== entry);
  const wanted = safeGroups(entry, users);
  const defaults = await setPatternDefaults(wanted, groups, options);
  const { obstacle, change, before, after } = defaults;
  const note = (text: string): void => noteFor(entry.path)(entry.line, text);
  if (obstacle)
    note(`devices that are added later get nothing from the pattern lines, since ${obstacle}`);
  else if (change && after.length > 0)
    note("the pattern lines become a default of the tenant, for devices that are added later");
  plan.add(options.tenant, change);
  for (const name of before) left.add(name);
  return defaults;
}

/** The result of the `pattern` lines, which counts what became of the defaults too. */
export function withDefaults(
  result: BulkResult,
  { refusal, change, before }: PatternDefaults,
): BulkResult {
  if (refusal && result.outcome !== "refused")
    return refused(`for devices that are added later: ${refusal}`);
  if (!change || result.outcome !== "unchanged") return result;
  return { outcome: before.length > 0 ? "updated" : "created" };
}
