import { type Tagged, withEtag } from "../../shared/api/etags.ts";
import { pageOf } from "../../shared/api/fields.ts";
import {
  type Group,
  type GroupAnswer,
  groupAnswerSchema,
  groupName,
  groupQuery,
  groupRulesSchema,
  memberCountsQuery,
  memberCountsSchema,
  rulePatchSchema,
  topicTrialResultSchema,
  topicTrialSchema,
} from "../../shared/api/groups.ts";
import { RequestError } from "../../shared/api/problem.ts";
import { withWarnings } from "../../shared/api/rule-warnings.ts";
import { tryTopic } from "../../shared/auth/checks/topic-trial.ts";
import { countMembers } from "../../shared/auth/credentials/member-counts.ts";
import { changeGroup, type GroupOptions, setRule } from "../../shared/auth/groups/editing.ts";
import { findGroup, listGroups } from "../../shared/auth/groups/groups.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import { etagOf, preconditionOf, taggedRoute } from "../conditional.ts";
import { type Route, route } from "../route.ts";

const all = "/v1/tenants/{tenant}/groups";
const one = { path: `${all}/{group}`, access: "admin", params: { group: groupName } } as const;

function tagged(group: Group): Tagged<Group> {
  return { ...group, etag: etagOf(group) };
}

function view(group: Group): Tagged<GroupAnswer> {
  return { ...withWarnings(group), ...tagged(group) };
}

/** A change of the whole group needs none of its old rules. */
function whole(request: Request): GroupOptions {
  return { replaces: "damaged", precondition: preconditionOf(request, tagged) };
}

export const groupRoutes: Route[] = [
  route({
    id: "listGroups",
    method: "GET",
    path: all,
    summary: "List a tenant's groups",
    access: "read",
    query: groupQuery,
    answer: pageOf(withEtag(groupAnswerSchema)),
    async handle({ store }, { param, query }) {
      const page = await listGroups(store, await requireTenant(store, param("tenant")), query);
      return { ...page, items: page.items.map(view) };
    },
  }),
  route({
    id: "countGroupMembers",
    method: "GET",
    path: "/v1/tenants/{tenant}/member-counts",
    summary: "Count the members of every group, in parts",
    access: "read",
    query: memberCountsQuery,
    answer: memberCountsSchema,
    handle: async ({ store }, { param, query }) =>
      countMembers(store, await requireTenant(store, param("tenant")), query.after),
  }),
  taggedRoute({
    ...one,
    id: "getGroup",
    method: "GET",
    summary: "Show a group",
    access: "read",
    answer: groupAnswerSchema,
    async handle({ store }, { param }) {
      const name = await requireTenant(store, param("tenant"));
      const group = await findGroup(store, name, param("group"));
      if (!group) throw new RequestError("not_found", `There is no group "${param("group")}".`);
      return view(group);
    },
  }),
  taggedRoute({
    ...one,
    id: "setGroup",
    method: "PUT",
    summary: "Create a group, or replace its rules",
    body: groupRulesSchema,
    answer: groupAnswerSchema,
    async handle(core, { param, body, request, audit }) {
      const [tenant, name] = [param("tenant"), param("group")];
      await changeGroup(core, tenant, name, () => body.rules, whole(request));
      const rules = body.rules.map(({ level, pattern }) => `${level} ${pattern}`);
      audit("group.put", { tenant, group: name, rules });
      return view({ name, rules: body.rules });
    },
  }),
  taggedRoute({
    ...one,
    id: "setGroupRule",
    method: "PATCH",
    summary: "Add, change or remove one rule",
    body: rulePatchSchema,
    answer: groupAnswerSchema,
    async handle(core, { param, body, request, audit }) {
      const [tenant, name] = [param("tenant"), param("group")];
      const group = await setRule(core, tenant, name, body, preconditionOf(request, tagged));
      const rules = [`${body.level ?? "remove"} ${body.pattern}`];
      audit("group.update", { tenant, group: name, rules });
      return group ? view(group) : { name, rules: [] };
    },
  }),
  route({
    ...one,
    id: "removeGroup",
    method: "DELETE",
    summary: "Remove a group and its memberships",
    status: 204,
    async handle(core, { param, request, audit }) {
      await changeGroup(core, param("tenant"), param("group"), () => undefined, whole(request));
      audit("group.remove", { tenant: param("tenant"), group: param("group") });
    },
  }),
  route({
    id: "tryTopic",
    method: "POST",
    path: "/v1/tenants/{tenant}/topic-trials",
    summary: "Try a topic against groups, and name the rule that decides",
    access: "read",
    body: topicTrialSchema,
    answer: topicTrialResultSchema,
    handle: async (core, { param, body }) =>
      tryTopic(core, await requireTenant(core.store, param("tenant")), body),
  }),
];
