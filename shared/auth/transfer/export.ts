// The order of an export's sections, and the cursor that moves through them.
import { isLabel } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import { tenantSchema } from "../../api/tenants.ts";
import type { Exported } from "../../api/transfer.ts";
import { type Page, sift } from "../../store/access.ts";
import type { Store } from "../../store/store.ts";
import { orUnreadable, Unreadable } from "../../store/unreadable.ts";
import { tenantIdInCredentials, tenantIdOf } from "../tenants/ids.ts";
import { getTenant, tenantAfter } from "../tenants/tenants.ts";
import { authorities, serials } from "./export-authorities.ts";
import { certificateIssuers, keys, removedTenants, retiredKeys } from "./export-deployment.ts";
import type { In, Section } from "./export-section.ts";
import { credentials, groups, issuers, removals } from "./export-tenant.ts";
import { trail } from "./export-trail.ts";

/** Each section, and the one that follows it. A tenant comes before all that is in it. */
const OF_A_TENANT = new Map<string, [Section, then: string]>([
  ["groups", [groups, "issuers"]],
  ["issuers", [issuers, "held-authorities"]],
  ["held-authorities", [authorities("first"), "credentials"]],
  ["credentials", [credentials, "removals"]],
  ["removals", [removals, "serials"]],
  ["serials", [serials, "authorities"]],
  ["authorities", [authorities("second"), "tenant"]],
]);
const OF_ALL = new Map<string, [Section, then?: string]>([
  ["removed-tenants", [removedTenants, "certificate-issuers"]],
  ["certificate-issuers", [certificateIssuers, "keys"]],
  ["keys", [keys, "retired-keys"]],
  ["retired-keys", [retiredKeys, "audit"]],
  ["audit", [trail]],
]);

async function tenantPage(store: Store, name: string | undefined): Promise<Page<Exported>> {
  if (name === undefined) return { items: [], next: "removed-tenants//" };
  const id = await orUnreadable(tenantIdOf(store, name));
  const tenantId = id instanceof Unreadable ? (await tenantIdInCredentials(store, name))?.id : id;
  const tenant = await orUnreadable(getTenant(store, name));
  await requireNotRemoved(store, { tenant: name, tenantId });
  const next = `groups/${name}:${tenantId ?? ""}/`;
  const { unreadable } = sift<unknown>(store, [id, tenant]);
  if (tenant instanceof Unreadable) return { items: [], next, unreadable };
  const { name: _, ...settings } = tenantSchema.parse(tenant);
  return { items: [{ kind: "tenant", name, tenantId, ...settings }], next, unreadable };
}

/**
 * Throws if the tenant has been removed. It is called after the tenant's records are read, so that
 * those of a new tenant with the same name cannot pass for the old one's.
 */
async function requireNotRemoved(store: Store, { tenant, tenantId }: In): Promise<void> {
  const id = await orUnreadable(tenantIdOf(store, tenant));
  if (id === tenantId || id instanceof Unreadable) return;
  throw new RequestError("conflict", `Tenant "${tenant}" was removed meanwhile. Export again.`);
}

/** One page of everything, or of one tenant. The cursor is a section, a tenant with its id, and a place. */
export async function exportPage(
  store: Store,
  {
    after: cursor = "tenant//",
    audit,
    tenant: only,
  }: { after?: string; audit: boolean; tenant?: string },
): Promise<Page<Exported>> {
  const [section = "", owner = "", after] = cursor.split("/");
  const [tenant = "", id] = owner.split(":");
  if (section === "tenant") {
    if (only === undefined) return tenantPage(store, await tenantAfter(store, tenant));
    return tenant ? { items: [] } : tenantPage(store, only);
  }
  const of = { tenant, tenantId: id || undefined };
  const [read, then] = (isLabel(tenant) ? OF_A_TENANT : OF_ALL).get(section) ?? [];
  if (!read) throw new RequestError("malformed", "after: use a page's next");
  if (read === trail && !audit) return { items: [] };
  const { next, ...page } = await read(store, of, after || undefined);
  if (isLabel(tenant)) await requireNotRemoved(store, of);
  return { ...page, next: next ? `${section}/${owner}/${next}` : then && `${then}/${owner}/` };
}
