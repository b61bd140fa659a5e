import { auditPageSchema, auditQuery, wholeAuditQuery } from "../../shared/api/audit.ts";
import { readTenantTrail, readWholeTrail } from "../../shared/auth/audit/reading.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import { type Route, route } from "../route.ts";

export const auditRoutes: Route[] = [
  route({
    id: "listTenantAudit",
    method: "GET",
    path: "/v1/tenants/{tenant}/audit",
    summary: "Read who changed what in a tenant, newest first. A short page can have a next one",
    access: "read",
    query: auditQuery,
    answer: auditPageSchema,
    handle: async ({ store }, { param, query }) =>
      readTenantTrail(store, await requireTenant(store, param("tenant")), query),
  }),
  route({
    id: "listAudit",
    method: "GET",
    path: "/v1/audit",
    summary: "Read who changed what in the whole deployment, with its keys and removed tenants",
    access: "read-all",
    query: wholeAuditQuery,
    answer: auditPageSchema,
    handle: ({ store }, { query }) => readWholeTrail(store, query),
  }),
];
