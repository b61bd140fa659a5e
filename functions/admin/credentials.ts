import type * as z from "zod";
import type { CredentialFilter } from "../../shared/api/credential-filter.ts";
import {
  type Credential,
  credentialCountQuery,
  credentialCountSchema,
  credentialPatchSchema,
  credentialQuery,
  credentialSchema,
  expiringQuery,
  expiringSchema,
  newCredentialSchema,
  patchedCredentialSchema,
} from "../../shared/api/credentials.ts";
import { type Tagged, withEtag } from "../../shared/api/etags.ts";
import { pageOf } from "../../shared/api/fields.ts";
import { KINDS_HEADER, typeFor } from "../../shared/api/known-kinds.ts";
import { planQuery } from "../../shared/api/plan.ts";
import { RequestError } from "../../shared/api/problem.ts";
import { statusAnswerSchema, statusChangeSchema } from "../../shared/api/status-changes.ts";
import { unnotedFirstUses } from "../../shared/auth/activity/reading.ts";
import type { Precondition } from "../../shared/auth/commit/precondition.ts";
import {
  createCredential,
  getCredential,
  listCredentials,
  removeCredential,
  type Saved,
  updateCredential,
} from "../../shared/auth/credentials/credentials.ts";
import type { AskedFilter } from "../../shared/auth/credentials/filter.ts";
import { countFiltered, listFiltered } from "../../shared/auth/credentials/filtering.ts";
import { listExpiring } from "../../shared/auth/credentials/search.ts";
import { firstUseOf, graceEndOf } from "../../shared/auth/credentials/secrets.ts";
import { changeStatuses } from "../../shared/auth/credentials/status-changes.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import { policyOf } from "../../shared/kinds/registry/policies.ts";
import type { Page } from "../../shared/store/access.ts";
import type { CredentialRecord } from "../../shared/store/records.ts";
import { iso } from "../../shared/time.ts";
import { etagOf, preconditionOf, taggedRoute } from "../conditional.ts";
import { type Core, type Route, route } from "../route.ts";

/**
 * What a credential's ETag leaves out: what depends on the request, and what a login or the passing
 * of time changes. A new password shows in `updatedAt`.
 */
const UNTAGGED = {
  type: null,
  password: null,
  certificates: null,
  graceUntil: null,
  newPasswordUsedAt: null,
};

/**
 * A credential as the API shows it. The schema drops all fields it does not name, such as the hash.
 */
export function view({ credential, password }: Saved, { headers }: Request): Tagged<Credential> {
  const { notBefore, notAfter, createdAt, updatedAt } = credential;
  const shown = credentialSchema.parse({
    ...credential,
    ...policyOf(credential).shownFields?.(credential),
    type: typeFor(credential.type, headers.get(KINDS_HEADER)),
    kind: credential.type,
    password,
    graceUntil: iso(graceEndOf(credential)),
    newPasswordUsedAt: iso(firstUseOf(credential)),
    groups: credential.groups.map(({ name }) => name),
    notBefore: iso(notBefore),
    notAfter: iso(notAfter),
    createdAt: iso(createdAt),
    updatedAt: iso(updatedAt),
  });
  return { ...shown, etag: etagOf({ ...shown, ...UNTAGGED }) };
}

function expected(request: Request): Precondition<CredentialRecord> | undefined {
  return preconditionOf(request, (credential) => view({ credential }, request));
}

async function withMoves<Query extends CredentialFilter>(
  core: Core,
  tenant: string,
  query: Query,
): Promise<Query & AskedFilter> {
  if (!query.oldPassword) return query;
  const usedAt = await unnotedFirstUses(core, tenant);
  if (!usedAt)
    throw new RequestError("conflict", "Activity is off, so who uses which password is not known.");
  return { ...query, hasMoved: (it) => usedAt(it) !== undefined };
}

async function listed(
  core: Core,
  tenant: string,
  query: z.output<typeof credentialQuery>,
): Promise<Page<CredentialRecord>> {
  const { username, after, limit, ...filter } = query;
  return Object.keys(filter).length > 0
    ? listFiltered(core, tenant, await withMoves(core, tenant, query))
    : listCredentials(core.store, tenant, query);
}

const all = "/v1/tenants/{tenant}/credentials";
const one = `${all}/{id}`;

export const credentialRoutes: Route[] = [
  taggedRoute({
    id: "addCredential",
    method: "POST",
    path: all,
    summary: "Add a credential",
    access: "admin",
    body: newCredentialSchema,
    status: 201,
    answer: credentialSchema,
    async handle(core, { param, body, request, audit }) {
      const created = view(await createCredential(core, param("tenant"), body), request);
      const [{ tenant, id, username }, { type }] = [created, body];
      audit("credential.create", { tenant, credentialId: id, type, username });
      // Whoever names a kind knows it.
      return { ...created, type };
    },
  }),
  route({
    id: "listCredentials",
    method: "GET",
    path: all,
    summary: "List a tenant's credentials, or those that pass the filters",
    access: "read",
    query: credentialQuery,
    answer: pageOf(withEtag(credentialSchema)),
    async handle(core, { param, query, request }) {
      const name = await requireTenant(core.store, param("tenant"));
      const { items, ...page } = await listed(core, name, query);
      return { items: items.map((credential) => view({ credential }, request)), ...page };
    },
  }),
  route({
    id: "countCredentials",
    method: "GET",
    path: "/v1/tenants/{tenant}/credential-count",
    summary: "Count a tenant's credentials, or those that pass the filters, in parts",
    access: "read",
    query: credentialCountQuery,
    answer: credentialCountSchema,
    async handle(core, { param, query }) {
      const tenant = await requireTenant(core.store, param("tenant"));
      return countFiltered(core, tenant, await withMoves(core, tenant, query));
    },
  }),
  route({
    id: "listExpiringCredentials",
    method: "GET",
    path: "/v1/tenants/{tenant}/expiring",
    summary: "List the active credentials that will expire, soonest first",
    access: "read",
    query: expiringQuery,
    answer: expiringSchema,
    async handle(core, { param, query, request }) {
      const name = await requireTenant(core.store, param("tenant"));
      const { items, unreadable } = await listExpiring(core, name, query.limit);
      return { items: items.map((credential) => view({ credential }, request)), unreadable };
    },
  }),
  taggedRoute({
    id: "getCredential",
    method: "GET",
    path: one,
    summary: "Show a credential",
    access: "read",
    answer: credentialSchema,
    handle: async ({ store }, { param, request }) =>
      view(
        { credential: (await getCredential(store, param("tenant"), param("id"))).record },
        request,
      ),
  }),
  taggedRoute({
    id: "updateCredential",
    method: "PATCH",
    path: one,
    summary: "Change a credential's status, password or optional fields",
    access: "admin",
    body: credentialPatchSchema,
    answer: patchedCredentialSchema,
    async handle(core, { param, body, request, audit }) {
      const saved = await updateCredential(
        core,
        param("tenant"),
        param("id"),
        body,
        expected(request),
      );
      const updated = view(saved, request);
      const { tenant, id, status } = updated;
      audit("credential.update", { tenant, credentialId: id, status, fields: Object.keys(body) });
      return { ...updated, graceCutShort: iso(saved.graceCutShort) };
    },
  }),
  route({
    id: "changeStatuses",
    method: "POST",
    path: "/v1/tenants/{tenant}/status-changes",
    summary: "Suspend, resume or revoke many credentials, and answer each on its own",
    access: "admin",
    query: planQuery,
    body: statusChangeSchema,
    answer: statusAnswerSchema,
    async handle(core, { param, query, body, audit }) {
      const tenant = await requireTenant(core.store, param("tenant"));
      const { status } = body;
      const results = await changeStatuses(
        core,
        tenant,
        { ...body, ...query },
        (credentialId, confirmed) => {
          const action = confirmed ? "credential.update" : "credential.update_unconfirmed";
          audit(action, { tenant, credentialId, status, fields: ["status"] });
        },
      );
      return { results };
    },
  }),
  route({
    id: "removeCredential",
    method: "DELETE",
    path: one,
    summary: "Remove a credential, and free its name",
    access: "admin",
    status: 204,
    async handle(core, { param, request, audit }) {
      const precondition = expected(request);
      await removeCredential(core, param("tenant"), param("id"), { precondition });
      audit("credential.remove", { tenant: param("tenant"), credentialId: param("id") });
    },
  }),
];
