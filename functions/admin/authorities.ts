import {
  type Authority,
  authoritySchema,
  authoritySettingsSchema,
} from "../../shared/api/authorities.ts";
import { type Tagged, withEtag } from "../../shared/api/etags.ts";
import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import {
  crlFields,
  getAuthority,
  listAuthorities,
  putAuthority,
  removeAuthority,
} from "../../shared/auth/authorities/authorities.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import type { AuthorityRecord } from "../../shared/store/records.ts";
import { iso } from "../../shared/time.ts";
import { etagOf, preconditionOf, taggedRoute } from "../conditional.ts";
import { type Route, route } from "../route.ts";

/** Its ETag leaves out the CRLs, which are loaded on a schedule and which no PUT replaces. */
function view(authority: AuthorityRecord): Tagged<Authority> {
  const certificates = authority.certificates.map(({ crl, ...it }) => ({
    ...it,
    subject: it.issuer,
    notBefore: iso(it.notBefore),
    notAfter: iso(it.notAfter),
    crl: crl && crlFields(crl),
  }));
  const closed = authority.closed === true;
  const shown = authoritySchema.parse({ ...authority, certificates, closed });
  return { ...shown, etag: etagOf({ ...shown, certificates: certificates.map(({ pem }) => pem) }) };
}

const all = "/v1/tenants/{tenant}/authorities";
const one = `${all}/{name}`;

export const authorityRoutes: Route[] = [
  route({
    id: "listAuthorities",
    method: "GET",
    path: all,
    summary: "List the CAs whose devices a tenant admits",
    access: "read",
    query: pageQuery,
    answer: pageOf(withEtag(authoritySchema)),
    async handle({ store }, { param, query }) {
      const page = await listAuthorities(store, await requireTenant(store, param("tenant")), query);
      return { ...page, items: page.items.map(view) };
    },
  }),
  taggedRoute({
    id: "getAuthority",
    method: "GET",
    path: one,
    summary: "Show an authority",
    access: "read",
    answer: authoritySchema,
    handle: async ({ store }, { param }) =>
      view((await getAuthority(store, param("tenant"), param("name"))).record),
  }),
  taggedRoute({
    id: "setAuthority",
    method: "PUT",
    path: one,
    summary: "Trust a CA, or replace an authority's certificates and settings",
    access: "admin",
    body: authoritySettingsSchema,
    answer: authoritySchema,
    async handle(core, { param, body, request, audit }) {
      const precondition = preconditionOf(request, view);
      const saved = view(
        await putAuthority(core, param("tenant"), param("name"), body, precondition),
      );
      const { tenant, name, groups, closed } = saved;
      const keyIds = saved.certificates.map(({ keyId }) => keyId);
      audit("authority.put", { tenant, name, keyIds, groups, closed });
      return saved;
    },
  }),
  route({
    id: "removeAuthority",
    method: "DELETE",
    path: one,
    summary: "Stop trusting an authority",
    access: "admin",
    status: 204,
    async handle(core, { param, request, audit }) {
      const precondition = preconditionOf(request, view);
      await removeAuthority(core, param("tenant"), param("name"), { precondition });
      audit("authority.remove", { tenant: param("tenant"), name: param("name") });
    },
  }),
];
