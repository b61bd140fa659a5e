import {
  activityIdsQuery,
  credentialActivitySchema,
  credentialsActivitySchema,
  gatewayReportSchema,
  gatewaysSchema,
  reportAnswerSchema,
  tenantActivitySchema,
} from "../shared/api/activity.ts";
import { listGateways } from "../shared/auth/activity/gateways.ts";
import { credentialsActivity, tenantActivity } from "../shared/auth/activity/reading.ts";
import { getCredential } from "../shared/auth/credentials/credentials.ts";
import { attendeesOf } from "../shared/auth/feed/presence.ts";
import { type Route, route } from "./route.ts";

const tenant = "/v1/tenants/{tenant}";

export const activityRoutes: Route[] = [
  route({
    id: "getCredentialActivity",
    method: "GET",
    path: `${tenant}/credentials/{id}/activity`,
    summary: "Show when a credential was last allowed, and why it was last refused",
    access: "read",
    answer: credentialActivitySchema,
    async handle(core, { param }) {
      const { record } = await getCredential(core.store, param("tenant"), param("id"));
      const [found = {}] = await credentialsActivity(core, record.tenant, [record.id]);
      return found;
    },
  }),
  route({
    id: "listCredentialActivity",
    method: "GET",
    path: `${tenant}/activity/credentials`,
    summary: "Show the same for many credentials",
    access: "read",
    query: activityIdsQuery,
    answer: credentialsActivitySchema,
    async handle(core, { param, query: { ids } }) {
      const found = await credentialsActivity(core, param("tenant"), ids);
      return { items: ids.map((id, at) => ({ id, ...found[at] })) };
    },
  }),
  route({
    id: "getTenantActivity",
    method: "GET",
    path: `${tenant}/activity`,
    summary: "Show a tenant's counts by result, and its recent refusals",
    access: "read",
    answer: tenantActivitySchema,
    handle: (core, { param }) => tenantActivity(core, param("tenant")),
  }),
  route({
    id: "listGateways",
    method: "GET",
    path: `${tenant}/gateways`,
    summary: "List the bridges that serve a tenant",
    access: "read",
    answer: gatewaysSchema,
    handle: async (core, { param }) => ({
      items: await listGateways(core, param("tenant"), async () =>
        attendeesOf(core, (await core.push?.present()) ?? []),
      ),
    }),
  }),
  route({
    id: "reportGateway",
    method: "POST",
    path: "/v1/gateway-reports",
    summary:
      "Report a bridge's state, the logins that it answered from leases, and what it refused",
    access: "verify",
    body: gatewayReportSchema,
    answer: reportAnswerSchema,
    async handle({ activity }, { principal, body }) {
      activity?.report(principal, body);
      return { enabled: activity !== undefined };
    },
  }),
];
