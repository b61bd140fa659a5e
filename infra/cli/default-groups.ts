import { tenantSchema } from "../../shared/api/tenants.ts";
import { find, type TenantOptions, unlessDamaged } from "./remote.ts";

/** The tenant's default groups. One that is missing or damaged has none. */
export async function defaultGroupsOf(options: TenantOptions): Promise<string[]> {
  const tenant = await unlessDamaged(find(options, `/v1/tenants/${options.tenant}`, tenantSchema));
  return tenant?.defaultGroups ?? [];
}
