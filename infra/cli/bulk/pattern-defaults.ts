// Makes the groups of an acl_file's `pattern` lines the tenant's defaults, in place of those of an
// earlier import, so that a device which is added later gets what Mosquitto would give it.
import type { Condition } from "../../../shared/api/etags.ts";
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import type { Rule } from "../../../shared/api/groups.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import { type Tenant, tenantSchema } from "../../../shared/api/tenants.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { ApiError } from "../../client/api.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { plannedChange } from "../plan/plan.ts";
import { call, type TenantOptions } from "../remote.ts";
import type { ImportedGroups } from "./memberships.ts";
import type { BulkFlags } from "./requests.ts";

type Options = TenantOptions & BulkFlags;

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

const isOfPatterns = (name: string): boolean => isImportedGroup(name, "acl");
const patternsIn = (tenant?: Tenant): string[] => tenant?.defaultGroups?.filter(isOfPatterns) ?? [];

/** For an import that leaves the defaults alone. */
export async function keptPatternDefaults(options: Options): Promise<PatternDefaults> {
  const before = (await defaultGroupsOf(options)).filter(isOfPatterns);
  return { before, after: before };
}

/**
 * `wanted` holds the rules of each group by its name, or else says why no group is safe. An unsafe
 * default goes even without `--overwrite`. The operator's own defaults stay.
 */
export async function setPatternDefaults(
  wanted: Map<string, Rule[]> | string,
  groups: ImportedGroups,
  options: Options,
): Promise<PatternDefaults> {
  const { tenant: name, overwrite, dryRun } = options;
  const path = `/v1/tenants/${name}`;
  const obstacle = typeof wanted === "string" ? wanted : undefined;
  const rules = typeof wanted === "string" ? new Map<string, Rule[]>() : wanted;
  const after = [...rules.keys()].sort();
  let before: string[] = [];
  const kept = (refusal?: string): PatternDefaults => ({ before, after: before, refusal, obstacle });

  async function apply(current: Tenant | undefined, condition: Condition): Promise<PatternDefaults> {
    before = patternsIn(current);
    const isSame = sameJson(before, after);
    if (!isSame && before.length > 0 && !overwrite && !obstacle)
      return kept("the rights differ from those imported before; use --overwrite to replace them");
    const old = current?.defaultGroups ?? [];
    const defaultGroups = [...old.filter((it) => !isOfPatterns(it)), ...after].sort();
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
