import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import {
  type ApiKey,
  keyRotationSchema,
  keySchema,
  newKeySchema,
  selfQuery,
  selfSchema,
} from "../../shared/api/keys.ts";
import { endedPreloads, groupsToPreload } from "../../shared/auth/groups/preload-right.ts";
import { createKey, listKeys, removeKey, rotateKey } from "../../shared/auth/operators/api-keys.ts";
import { covers } from "../../shared/auth/operators/principal.ts";
import { exceptUnreadableIds, withLiveTenants } from "../../shared/auth/tenants/ids.ts";
import { lacking, read } from "../../shared/store/access.ts";
import { type ApiKeyRecord, slots } from "../../shared/store/records.ts";
import { FEED_HEAD } from "../../shared/store/store.ts";
import { iso } from "../../shared/time.ts";
import { VERSION } from "../../shared/version.ts";
import { type Route, route } from "../route.ts";

/** An API key as the API shows it. `live` is the same record without its removed tenants. */
function view(record: ApiKeyRecord, live = record): ApiKey {
  const { id, role, name, tenants, gateway } = live;
  const removed = record.tenants?.filter((it) => !tenants?.includes(it));
  const removedTenants = removed?.length ? removed : undefined;
  const times = { notAfter: iso(record.notAfter), createdAt: iso(record.createdAt) };
  const preload = record.preload?.map((it) => it.name);
  return { id, role, name, tenants, removedTenants, gateway, preload, ...times };
}

export const keyRoutes: Route[] = [
  route({
    method: "POST",
    path: "/v1/keys",
    summary: "Create an API key",
    access: "root",
    body: newKeySchema,
    status: 201,
    answer: keySchema,
    async handle(core, { body, audit }) {
      const groups = await groupsToPreload(core.store, body);
      const { record, secret } = await createKey(core, { ...body, preload: groups });
      const shown = view(record);
      const { id, role, tenants, gateway, preload } = shown;
      audit("key.create", { id, role, tenants, gateway, preload });
      return { ...shown, key: secret };
    },
  }),
  route({
    method: "GET",
    path: "/v1/keys",
    summary: "List the API keys",
    access: "read-all",
    query: pageQuery,
    answer: pageOf(keySchema),
    async handle({ store }, { query }) {
      const { items, next, unreadable } = await listKeys(store, query);
      const endedOf = await endedPreloads(store, items);
      const shown = await exceptUnreadableIds(store, items, async (some) => {
        const live = await withLiveTenants(store, some);
        return some.map((record, at) => ({
          ...view(record, live[at]),
          endedPreload: endedOf(record),
        }));
      });
      return { items: shown.items, next, unreadable: lacking(unreadable, shown.unreadable) };
    },
  }),
  route({
    method: "POST",
    path: "/v1/keys/{id}/rotate",
    summary: "Replace an API key, and keep the old one working for a while",
    access: "root",
    body: keyRotationSchema,
    status: 201,
    answer: keySchema,
    async handle(core, { param, body: { graceSeconds }, audit }) {
      const { record, secret } = await rotateKey(core, param("id"), graceSeconds * 1000);
      core.callers.forget();
      audit("key.rotate", { id: record.id, replaces: param("id"), graceSeconds });
      const [live] = await withLiveTenants(core.store, [record]);
      return { ...view(record, live), key: secret };
    },
  }),
  route({
    method: "GET",
    path: "/v1/whoami",
    summary: "Describe the calling key, once the store has answered a read",
    access: "any",
    query: selfQuery,
    answer: selfSchema,
    async handle({ store, now, writeFault }, { principal, query: { tenant } }) {
      await store.get([FEED_HEAD]);
      const { id, role, tenants, notAfter } = principal;
      const self = {
        id,
        role,
        tenants,
        notAfter: iso(notAfter),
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
