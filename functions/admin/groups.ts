import { pageOf } from "../../shared/api/fields.ts";
import {
  groupAnswerSchema,
  groupName,
  groupQuery,
  groupRulesSchema,
  rulePatchSchema,
  topicTrialResultSchema,
  topicTrialSchema,
} from "../../shared/api/groups.ts";
import { RequestError } from "../../shared/api/problem.ts";
import { withWarnings } from "../../shared/api/rule-warnings.ts";
import { tryTopic } from "../../shared/auth/checks/topic-trial.ts";
import { changeGroup, setRule } from "../../shared/auth/groups/editing.ts";
import { findGroup, listGroups } from "../../shared/auth/groups/groups.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import { type Route, route } from "../route.ts";

const all = "/v1/tenants/{tenant}/groups";
const one = { path: `${all}/{group}`, access: "admin", params: { group: groupName } } as const;

/** A change of the whole group needs none of its old rules. */
const WHOLE = { replaces: "damaged" } as const;

export const groupRoutes: Route[] = [
  route({
    method: "GET",
    path: all,
    summary: "List a tenant's groups",
    access: "read",
    query: groupQuery,
    answer: pageOf(groupAnswerSchema),
    async handle({ store }, { param, query }) {
      const page = await listGroups(store, await requireTenant(store, param("tenant")), query);
      return { ...page, items: page.items.map(withWarnings) };
    },
  }),
  route({
    ...one,
    method: "GET",
    summary: "Show a group",
    access: "read",
    answer: groupAnswerSchema,
    async handle({ store }, { param }) {
      const name = await requireTenant(store, param("tenant"));
      const group = await findGroup(store, name, param("group"));
      if (!group) throw new RequestError("not_found", `There is no group "${param("group")}".`);
      return withWarnings(group);
    },
  }),
  route({
    ...one,
    method: "PUT",
    summary: "Create a group, or replace its rules",
    body: groupRulesSchema,
    answer: groupAnswerSchema,
    async handle(core, { param, body, audit }) {
      const group = await changeGroup(
        core,
        param("tenant"),
        param("group"),
        () => body.rules,
        WHOLE,
      );
      const rules = group.rules.map(({ level, pattern }) => `${level} ${pattern}`);
      audit("group.put", { tenant: param("tenant"), group: group.name, rules });
      return withWarnings(group);
    },
  }),
  route({
    ...one,
    method: "PATCH",
    summary: "Add, change or remove one rule",
    body: rulePatchSchema,
    answer: groupAnswerSchema,
    async handle(core, { param, body: { pattern, level }, audit }) {
      const group = await setRule(core, param("tenant"), param("group"), { pattern, level });
      const rules = [`${level ?? "remove"} ${pattern}`];
      audit("group.update", { tenant: param("tenant"), group: group.name, rules });
      return withWarnings(group);
    },
  }),
  route({
    ...one,
    method: "DELETE",
    summary: "Remove a group and its memberships",
    status: 204,
    async handle(core, { param, audit }) {
      await changeGroup(core, param("tenant"), param("group"), () => undefined, WHOLE);
      audit("group.remove", { tenant: param("tenant"), group: param("group") });
    },
  }),
  route({
    method: "POST",
    path: "/v1/tenants/{tenant}/topic-trials",
    summary: "Try a topic against groups, and name the rule that decides",
    access: "read",
    body: topicTrialSchema,
    answer: topicTrialResultSchema,
    handle: async ({ store }, { param, body }) =>
      tryTopic(store, await requireTenant(store, param("tenant")), body),
  }),
];
