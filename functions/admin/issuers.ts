import { type Tagged, withEtag } from "../../shared/api/etags.ts";
import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import {
  type Issuer,
  issuerSchema,
  issuerSettingsSchema,
  keyTrialSchema,
} from "../../shared/api/issuers.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import {
  getIssuer,
  listIssuers,
  putIssuer,
  removeIssuer,
} from "../../shared/auth/tokens/issuers.ts";
import { tryKeys } from "../../shared/auth/tokens/key-trial.ts";
import type { IssuerRecord } from "../../shared/store/records.ts";
import { etagOf, preconditionOf, taggedRoute } from "../conditional.ts";
import { type Route, route } from "../route.ts";

function view(issuer: IssuerRecord): Tagged<Issuer> {
  return { ...issuer, etag: etagOf(issuer) };
}

const all = "/v1/tenants/{tenant}/issuers";
const one = `${all}/{name}`;

export const issuerRoutes: Route[] = [
  route({
    id: "listIssuers",
    method: "GET",
    path: all,
    summary: "List a tenant's trusted issuers",
    access: "read",
    query: pageQuery,
    answer: pageOf(withEtag(issuerSchema)),
    async handle({ store }, { param, query }) {
      const page = await listIssuers(store, await requireTenant(store, param("tenant")), query);
      return { ...page, items: page.items.map(view) };
    },
  }),
  taggedRoute({
    id: "getIssuer",
    method: "GET",
    path: one,
    summary: "Show an issuer",
    access: "read",
    answer: issuerSchema,
    handle: async ({ store }, { param }) =>
      view((await getIssuer(store, param("tenant"), param("name"))).record),
  }),
  taggedRoute({
    id: "setIssuer",
    method: "PUT",
    path: one,
    summary: "Trust an issuer, or replace its settings",
    access: "admin",
    body: issuerSettingsSchema,
    answer: issuerSchema,
    async handle(core, { param, body, request, audit }) {
      const precondition = preconditionOf(request, view);
      const saved = await putIssuer(core, param("tenant"), param("name"), body, precondition);
      const { tenant, name, issuer, audiences, audienceClaim } = saved;
      audit("issuer.put", { tenant, name, issuer, audiences, audienceClaim });
      return view(saved);
    },
  }),
  route({
    id: "tryIssuerKeys",
    method: "POST",
    path: `${one}/key-trials`,
    summary: "Try to fetch an issuer's keys now",
    access: "admin",
    answer: keyTrialSchema,
    handle: async (core, { param }) =>
      tryKeys(core, (await getIssuer(core.store, param("tenant"), param("name"))).record),
  }),
  route({
    id: "removeIssuer",
    method: "DELETE",
    path: one,
    summary: "Stop trusting an issuer",
    access: "admin",
    status: 204,
    async handle(core, { param, request, audit }) {
      const precondition = preconditionOf(request, view);
      await removeIssuer(core, param("tenant"), param("name"), { precondition });
      audit("issuer.remove", { tenant: param("tenant"), name: param("name") });
    },
  }),
];
