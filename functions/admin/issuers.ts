import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import { issuerSchema, issuerSettingsSchema } from "../../shared/api/issuers.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import {
  getIssuer,
  listIssuers,
  putIssuer,
  removeIssuer,
} from "../../shared/auth/tokens/issuers.ts";
import { type Route, route } from "../route.ts";

const all = "/v1/tenants/{tenant}/issuers";
const one = `${all}/{name}`;

export const issuerRoutes: Route[] = [
  route({
    method: "GET",
    path: all,
    summary: "List a tenant's trusted issuers",
    access: "read",
    query: pageQuery,
    answer: pageOf(issuerSchema),
    handle: async ({ store }, { param, query }) =>
      listIssuers(store, await requireTenant(store, param("tenant")), query),
  }),
  route({
    method: "GET",
    path: one,
    summary: "Show an issuer",
    access: "read",
    answer: issuerSchema,
    handle: async ({ store }, { param }) =>
      (await getIssuer(store, param("tenant"), param("name"))).record,
  }),
  route({
    method: "PUT",
    path: one,
    summary: "Trust an issuer, or replace its settings",
    access: "admin",
    body: issuerSettingsSchema,
    answer: issuerSchema,
    async handle(core, { param, body, audit }) {
      const saved = await putIssuer(core, param("tenant"), param("name"), body);
      const { tenant, name, issuer, audiences, audienceClaim } = saved;
      audit("issuer.put", { tenant, name, issuer, audiences, audienceClaim });
      return saved;
    },
  }),
  route({
    method: "DELETE",
    path: one,
    summary: "Stop trusting an issuer",
    access: "admin",
    status: 204,
    async handle(core, { param, audit }) {
      await removeIssuer(core, param("tenant"), param("name"));
      audit("issuer.remove", { tenant: param("tenant"), name: param("name") });
    },
  }),
];
