import type * as z from "zod";
import { type Condition, type Tagged, withEtag } from "../../../shared/api/etags.ts";
import { type PastMember, pastMembersSchema } from "../../../shared/api/exposure.ts";
import {
  type Group,
  type GroupAnswer,
  groupAnswerSchema,
  type groupRulesSchema,
  memberCountsSchema,
  type Rule,
  type rulePatchSchema,
  type TopicTrial,
  type TopicTrialResult,
  topicTrialResultSchema,
} from "../../../shared/api/groups.ts";
import { addMemberCounts, type Members } from "../../../shared/api/member-counts.ts";
import { pages, path, type Send } from "./calls.ts";
import { type Named, named } from "./collection.ts";

export type { Group, GroupAnswer, PastMember, Rule, TopicTrial, TopicTrialResult };
export type GroupSettings = z.input<typeof groupRulesSchema>;

export interface Groups extends Named<GroupAnswer, GroupSettings> {
  /** Adds or changes one rule, or with a `level` of `null` removes it. */
  setRule(
    name: string,
    rule: z.input<typeof rulePatchSchema>,
    condition?: Condition,
  ): Promise<Tagged<GroupAnswer>>;
  /** Whether a device or some groups may use a topic, and by which rule. */
  tryTopic(trial: TopicTrial): Promise<TopicTrialResult>;
  /** How many members each group has, by its name. A group with none is left out. */
  memberCounts(): Promise<Map<string, Members>>;
  /** Who was in the group between two times, in RFC 3339. `gateways.keys` gives the `epoch`. */
  pastMembers(
    name: string,
    span: { epoch: number; since: string; until?: string },
  ): AsyncGenerator<PastMember>;
}

const record = withEtag(groupAnswerSchema);

export function groups(send: Send, sendLong: Send, tenant: string): Groups {
  const base = path`/v1/tenants/${tenant}`;
  return {
    ...named(send, `${base}/groups`, record),
    setRule: (name, json, condition) =>
      send("PATCH", base + path`/groups/${name}`, record, { json, condition, tagged: true }),
    tryTopic: (json) => send("POST", `${base}/topic-trials`, topicTrialResultSchema, { json }),
    async memberCounts() {
      const totals = new Map<string, Members>();
      for await (const part of pages(sendLong, `${base}/member-counts`, memberCountsSchema))
        addMemberCounts(totals, part);
      return totals;
    },
    async *pastMembers(name, span) {
      const from = base + path`/groups/${name}/past-members`;
      for await (const page of pages(sendLong, from, pastMembersSchema, span)) yield* page.items;
    },
  };
}
