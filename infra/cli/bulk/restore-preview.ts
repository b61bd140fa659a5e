// In a dry run the functions judge each line by itself. This adds what the earlier lines mean for it.
import { label } from "../../../shared/api/fields.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { findTenant, type RemoteOptions } from "../remote.ts";
import { type ParsedLine, tenantOf } from "./restore-lines.ts";

/** Gives a function that turns the results of a dry run, in their order, into those of a real one. */
export function asInRun(
  options: RemoteOptions,
): (line: ParsedLine, result: BulkResult) => Promise<BulkResult> {
  const [absentTenants, addedAuthorities] = [new Set<string>(), new Set<string>()];
  return async (line, result) => {
    const [tenant, { kind, name } = {}] = [tenantOf(line), line.record ?? undefined];
    if (tenant === undefined) return result;
    if (result.outcome === "refused") {
      const isTenant = kind === "tenant" && label.safeParse(tenant).success;
      if (isTenant && !(await findTenant(options, tenant))) absentTenants.add(tenant);
      return result;
    }
    if (result.outcome === "unchanged") return result;
    if (absentTenants.has(tenant))
      return { outcome: "refused", detail: `There is no tenant "${tenant}".` };
    if (kind !== "authority" || result.outcome !== "created") return result;
    // An authority's second line finds what its first has added.
    if (addedAuthorities.has(`${tenant} ${name}`)) return { ...result, outcome: "updated" };
    addedAuthorities.add(`${tenant} ${name}`);
    return result;
  };
}
