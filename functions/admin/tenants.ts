import { type Tagged, withEtag } from "../../shared/api/etags.ts";
import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import { removalQuery, removalSchema } from "../../shared/api/tenant-removal.ts";
import { type Tenant, tenantBodySchema, tenantSchema } from "../../shared/api/tenants.ts";
import {
  getTenant,
  listTenants,
  putTenant,
  removeTenant,
} from "../../shared/auth/tenants/tenants.ts";
import { previewRemoval } from "../../shared/auth/upkeep/removal-preview.ts";
import type { TenantRecord } from "../../shared/store/records.ts";
import { etagOf, preconditionOf, taggedRoute } from "../conditional.ts";
import { type Route, route } from "../route.ts";

/** A tenant as the API shows it. The schema drops the fields that it does not name. */
function view(tenant: TenantRecord): Tagged<Tenant> {
  const shown = tenantSchema.parse(tenant);
  return { ...shown, etag: etagOf(shown) };
}

const path = "/v1/tenants/{tenant}";

export const tenantRoutes: Route[] = [
  route({
    id: "listTenants",
    method: "GET",
    path: "/v1/tenants",
    summary: "List the tenants that this key covers",
    access: "read",
    query: pageQuery,
    answer: pageOf(withEtag(tenantSchema)),
    async handle({ store }, { principal, query }) {
      const { items, ...page } = await listTenants(store, principal.tenants, query);
      return { items: items.map(view), ...page };
    },
  }),
  taggedRoute({
    id: "getTenant",
    method: "GET",
    path,
    summary: "Show a tenant",
    access: "read",
    answer: tenantSchema,
    handle: async ({ store }, { param }) => view(await getTenant(store, param("tenant"))),
  }),
  taggedRoute({
    id: "setTenant",
    method: "PUT",
    path,
    summary: "Create a tenant, or replace its settings",
    access: "admin",
    body: tenantBodySchema,
    answer: tenantSchema,
    async handle(core, { param, body, request, audit }) {
      const tenant = await putTenant(core, param("tenant"), body, preconditionOf(request, view));
      audit("tenant.put", { tenant: tenant.name, ...body, keepHashes: tenant.keepHashes });
      return view(tenant);
    },
  }),
  route({
    id: "previewTenantRemoval",
    method: "GET",
    path: `${path}/removal`,
    summary: "Say what blocks a tenant's removal, and what would go with it",
    access: "read",
    query: removalQuery,
    answer: removalSchema,
    handle: (core, { principal, param, query }) =>
      previewRemoval(core, principal, param("tenant"), query.after),
  }),
  route({
    id: "removeTenant",
    method: "DELETE",
    path,
    summary: "Remove an empty tenant",
    access: "admin",
    status: 204,
    async handle(core, { param, request, audit }) {
      await removeTenant(core, param("tenant"), preconditionOf(request, view));
      core.callers.forget();
      audit("tenant.remove", { tenant: param("tenant") });
    },
  }),
];
