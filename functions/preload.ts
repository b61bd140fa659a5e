import { preloadAnswerSchema, preloadRequestSchema } from "../shared/api/preload.ts";
import { noteDownload } from "../shared/auth/audit/downloads.ts";
import { answerPreload } from "../shared/auth/preload/preload.ts";
import { type Route, route } from "./route.ts";

export const preloadRoutes: Route[] = [
  route({
    id: "preload",
    method: "POST",
    path: "/v1/preload",
    summary: "Read tenants' rules, and the members of the groups that the key may preload",
    access: "verify",
    needsFreshKey: true,
    // As in an export, the text beside the verifiers is only what the tenant's operators have stored.
    compresses: true,
    body: preloadRequestSchema,
    answer: preloadAnswerSchema,
    async handle(core, { principal, body, audit }) {
      const answer = await answerPreload(core, principal, body);
      if (body.download && answer.grant && answer.download && !answer.download.isIndexing) {
        const isFirstPage = body.download.after === undefined;
        if (isFirstPage) await noteDownload(core, answer.grant.tenant, body.download.group);
        audit("preload.download", {
          tenant: answer.grant.tenant,
          gateway: principal.stored?.record.gateway,
          group: body.download.group,
          members: answer.members.length,
          isFirstPage,
        });
      }
      return answer;
    },
  }),
];
