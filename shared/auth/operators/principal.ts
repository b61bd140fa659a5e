import type { ApiKeyRecord, EventRecord, Slot } from "../../store/records.ts";
import { idIn, includesTenant } from "../tenants/ids.ts";

/** The API key that is calling. `tenants` leaves out those that have been removed. */
export interface Principal
  extends Pick<ApiKeyRecord, "id" | "role" | "tenants" | "notAfter" | "plannedEnd"> {
  /** Set for a host's own bridge and for IoT Core, which enrol as a gateway's key does. */
  isGateway?: true;
  /** Absent for a key that the host holds. */
  stored?: { slot: Slot<ApiKeyRecord>; record: ApiKeyRecord; version: string };
}

export function covers(principal: Principal, tenant: string): boolean {
  return principal.tenants?.includes(tenant) ?? true;
}

/**
 * Whether the key may read this event. It goes by the tenant's id, so a removed tenant's last
 * events still reach its keys, and those of a later tenant of the same name do not.
 */
export function receivesEvent(principal: Principal, { tenant, tenantId }: EventRecord): boolean {
  const { tenants, tenantIds } = principal.stored?.record ?? {};
  return tenants
    ? includesTenant({ tenants, tenantIds }, tenant, tenantId)
    : covers(principal, tenant);
}

/**
 * A text that is the same for all keys that receive the same events. It is `undefined` for keys
 * that receive every event.
 */
export function audienceOf(principal: Principal): string | undefined {
  const key = principal.stored?.record;
  return (key ?? principal).tenants
    ?.map((name) => [name, (key && idIn(key, name)) ?? []].flat().join(":"))
    .join("/");
}
