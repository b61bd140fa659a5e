import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import {
  type ApiKey,
  keyRotationSchema,
  keySchema,
  newKeySchema,
  selfQuery,
  selfSchema,
} from "../../shared/api/keys.ts";
import { keyFor, knowsOnlyTwoRoles } from "../../shared/api/known-roles.ts";
import { RequestError } from "../../shared/api/problem.ts";
import { endedPreloads, groupsToPreload } from "../../shared/auth/groups/preload-right.ts";
import {
  type Created,
  createKey,
  listKeys,
  removeKey,
  rotateKey,
  warningsAbout,
} from "../../shared/auth/operators/api-keys.ts";
import { covers } from "../../shared/auth/operators/principal.ts";
import { exceptUnreadableIds, withLiveTenants } from "../../shared/auth/tenants/ids.ts";
import { refusalOf } from "../../shared/roles.ts";
import { lacking, read } from "../../shared/store/access.ts";
import { type ApiKeyRecord, slots } from "../../shared/store/records.ts";
import { FEED_HEAD, type Store } from "../../shared/store/store.ts";
import { iso } from "../../shared/time.ts";
import { VERSION } from "../../shared/version.ts";
import { type Route, route } from "../route.ts";

/** An API key as the API shows it. `live` is the same record without its removed tenants. */
function view(record: ApiKeyRecord, live = record): ApiKey {
  const { id, role, name, tenants, gateway } = live;
  const removed = record.tenants?.filter((it) => !tenants?.includes(it));
  const removedTenants = removed?.length ? removed : undefined;
  const times = {
    notAfter: iso(record.notAfter),
    plannedEnd: iso(record.plannedEnd),
    createdAt: iso(record.createdAt),
  };
  const preload = record.preload?.map((it) => it.name);
  return { id, role, name, tenants, removedTenants, gateway, preload, ...times };
}

/** The answer that shows a new key's secret. Nothing may fail here, or the secret would be lost. */
async function issued(
  store: Store,
  { record, secret, replaced }: Created,
  request: Request,
): Promise<ApiKey> {
  const [live] = await withLiveTenants(store, [record]).catch(() => [record]);
  const shown = view(record, live);
  const warnings = await warningsAbout(store, shown).catch(() => undefined);
  return {
    ...keyFor(shown, request.headers),
    key: secret,
    oldKeyEndsAt: iso(replaced?.notAfter),
    warnings,
  };
}

export const keyRoutes: Route[] = [
  route({
    id: "addKey",
    method: "POST",
    path: "/v1/keys",
    summary: "Create an API key",
    access: "root",
    body: newKeySchema,
    status: 201,
    answer: keySchema,
    async handle(core, { principal, request, body, audit }) {
      const groups = await groupsToPreload(core.store, body);
      const created = await createKey(core, principal, { ...body, preload: groups });
      const { id, role, tenants, gateway, preload, notAfter } = view(created.record);
      audit("key.create", { id, role, tenants, gateway, preload, notAfter });
      return issued(core.store, created, request);
    },
  }),
  route({
    id: "listKeys",
    method: "GET",
    path: "/v1/keys",
    summary: "List the API keys",
    access: "read-all",
    query: pageQuery,
    answer: pageOf(keySchema),
    async handle({ store }, { query, request }) {
      const { items, next, unreadable } = await listKeys(store, query);
      const endedOf = await endedPreloads(store, items);
      const shown = await exceptUnreadableIds(store, items, async (some) => {
        const live = await withLiveTenants(store, some);
        return some.map((record, at) => ({
          ...keyFor(view(record, live[at]), request.headers),
          endedPreload: endedOf(record),
        }));
      });
      return { items: shown.items, next, unreadable: lacking(unreadable, shown.unreadable) };
    },
  }),
  route({
    id: "rotateKey",
    method: "POST",
    path: "/v1/keys/{id}/rotate",
    summary: "Replace an API key, and keep the old one working for a while",
    access: "root",
    body: keyRotationSchema,
    status: 201,
    answer: keySchema,
    async handle(core, { principal, request, param, body: { graceSeconds, notAfter }, audit }) {
      const rotation = { graceMs: graceSeconds * 1000, notAfter };
      const created = await rotateKey(core, principal, param("id"), rotation);
      core.callers.forget();
      const { id, notAfter: end } = view(created.record);
      audit("key.rotate", { id, replaces: param("id"), graceSeconds, notAfter: end });
      return issued(core.store, created, request);
    },
  }),
  route({
    id: "whoami",
    method: "GET",
    path: "/v1/whoami",
    summary: "Describe the calling key, once the store has answered a read",
    access: "any",
    query: selfQuery,
    answer: selfSchema,
    async handle({ store, now, writeFault }, { principal, request, query: { tenant } }) {
      // The hooks of such a bridge take any key that is described to them for one that may check.
      const refusal = knowsOnlyTwoRoles(request.headers) && refusalOf(principal, "verify");
      if (refusal) throw new RequestError("forbidden", refusal);
      await store.get([FEED_HEAD]);
      const { id, role, tenants, notAfter, plannedEnd } = principal;
      const self = {
        id,
        role,
        tenants,
        notAfter: iso(notAfter),
        plannedEnd: iso(plannedEnd),
        time: iso(now()),
        version: VERSION,
        writeFault: await writeFault?.(),
      };
      if (tenant === undefined || !covers(principal, tenant)) return self;
      const stored = await read(store, slots.tenants.at(tenant));
      return { ...self, leaseSeconds: stored?.record.leaseSeconds ?? 0 };
    },
  }),
  route({
    id: "removeKey",
    method: "DELETE",
    path: "/v1/keys/{id}",
    summary: "Remove an API key",
    access: "root",
    status: 204,
    async handle(core, { param, audit }) {
      await removeKey(core, param("id"));
      core.callers.forget();
      audit("key.remove", { id: param("id") });
    },
  }),
];
