import { reindexAnswerSchema, reindexSchema } from "../../shared/api/damage.ts";
import {
  gatewayKeySchema,
  gatewayKeysQuery,
  pastMembersQuery,
  pastMembersSchema,
} from "../../shared/api/exposure.ts";
import { pageOf } from "../../shared/api/fields.ts";
import { groupName } from "../../shared/api/groups.ts";
import { keysOfGateway, pastMembers } from "../../shared/auth/preload/exposure.ts";
import {
  indexMembers,
  rebuildIndex,
  requireMembersIndexed,
} from "../../shared/auth/preload/indexing.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import { isReadOnly } from "../../shared/roles.ts";
import { type Route, route } from "../route.ts";

export const gatewayRoutes: Route[] = [
  route({
    id: "listGatewayKeys",
    method: "GET",
    path: "/v1/gateways/{name}/keys",
    summary: "List what a gateway's keys, present and removed, were given to preload",
    access: "read-all",
    query: gatewayKeysQuery,
    answer: pageOf(gatewayKeySchema),
    handle: ({ store }, { param, query }) => keysOfGateway(store, param("name"), query.after),
  }),
  route({
    id: "listPastMembers",
    method: "GET",
    path: "/v1/tenants/{tenant}/groups/{group}/past-members",
    summary: "List those who are in a group, or have left it since a time",
    access: "read",
    params: { group: groupName },
    query: pastMembersQuery,
    answer: pastMembersSchema,
    async handle(core, { principal, param, query }) {
      const [tenant, group] = [await requireTenant(core.store, param("tenant")), param("group")];
      // A store that was restored from an export has no index yet.
      if (isReadOnly(principal)) await requireMembersIndexed(core.store, tenant);
      else if (!(await indexMembers(core, tenant))) return { items: [], isIndexing: true };
      return pastMembers(core.store, tenant, group, query);
    },
  }),
  route({
    id: "reindexTenant",
    method: "POST",
    path: "/v1/tenants/{tenant}/reindex",
    summary: "Add what the index of members lacks, for a few seconds at a time",
    access: "admin",
    body: reindexSchema,
    answer: reindexAnswerSchema,
    async handle(core, { param, body, audit }) {
      const tenant = await requireTenant(core.store, param("tenant"));
      const index = await rebuildIndex(core, tenant, body);
      if (body.restart) audit("damage.reindex", { tenant, index });
      return { index };
    },
  }),
];
