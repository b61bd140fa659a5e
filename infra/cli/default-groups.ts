import { findTenant, type TenantOptions, unlessDamaged } from "./remote.ts";

/** The tenant's default groups. One that is missing or damaged has none. */
export async function defaultGroupsOf(options: TenantOptions): Promise<string[]> {
  const tenant = await unlessDamaged(findTenant(options, options.tenant));
  return tenant?.defaultGroups ?? [];
}
