// One user's rights as the lines of an acl_file. There, a denial bars both reading and writing, and
// beats every grant. In Tollgate, a restriction can be for one action, and beats only the later
// rules of its own group. Where the two differ, the user gets less.
import type { Group } from "../../../shared/api/groups.ts";
import { isCredidQuery } from "../../../shared/api/rule-warnings.ts";
import {
  type Action,
  ANY,
  CLIENT,
  type CompiledRule,
} from "../../../shared/auth/rules/patterns.ts";
import { suffices } from "../../../shared/auth/rules/rights.ts";
import { type TopicRights, topicRights } from "../../../shared/auth/rules/topic-rights.ts";
import { grantsTopic, type TopicQuestion } from "../../../shared/auth/rules/topics.ts";
import { around, barredIn, fitsALine, overlap, within } from "./filters.ts";

const ACCESS = { subscribe: "read", publish: "write" } as const;
const ACTIONS = Object.keys(ACCESS) as Action[];

/** Why a user loses some of what a rule grants. */
export type Loss = "client-id" | "pattern" | "denial";

export interface Acl {
  lines: string[];
  /** The rules of which the lines lack a part, as they are written in their groups. */
  losses: { why: Loss; pattern: string }[];
}

/** A filter that one rule grants for one action, but for what earlier rules of its group bar. */
interface Grant {
  action: Action;
  filter: string;
  rule: CompiledRule;
  /** What those rules bar. A filter that is not exact covers more. */
  barred: { filter: string; isExact: boolean }[];
}

/** Tollgate's own decision, or nothing if that takes too many steps. */
function decide(rights: TopicRights, question: TopicQuestion): boolean | undefined {
  try {
    return grantsTopic(rights, question);
  } catch {
    return undefined;
  }
}

function isGranted(rights: TopicRights, action: Action, topic: string): boolean {
  return decide(rights, { topic, level: action === "publish" ? "writeAll" : "read" }) === true;
}

/** What a rule lets a user read beyond its filter: `a` by `a/*`, and the broker's topics by `*`. */
function alsoRead({ symbols, endsOpen }: CompiledRule, filter: string): string | undefined {
  if (endsOpen) return undefined;
  if (symbols === ANY) return "$SYS/+/#";
  return symbols.endsWith(`/${ANY}`) ? filter.slice(0, -"/+/#".length) : undefined;
}

function barredBy(rules: CompiledRule[], grant: string, rights: TopicRights): Grant["barred"] {
  return rules.flatMap((rule) => {
    const cover = around(rule, rights);
    if (!cover.filter) return [];
    const { filters, isExact } = barredIn(grant, cover.filter, !rule.skipsDollar);
    return filters.map((filter) => ({ filter, isExact: isExact && cover.isExact }));
  });
}

type Lose = (why: Loss, rule: CompiledRule) => void;

/** What one rule grants, given the restrictions that come before it in its group. */
function grantsBy(
  rule: CompiledRule,
  action: Action,
  restrictions: CompiledRule[],
  rights: TopicRights,
  lose: Lose,
): Grant[] {
  if (rights.onlyLimits(rule)) {
    if (rule.symbols.includes(CLIENT) && !rights.clientId) lose("client-id", rule);
    return [];
  }
  const { filter, isExact } = within(rule, rights);
  if (!isExact && !isCredidQuery(rule.source.pattern)) lose("pattern", rule);
  if (!filter) return [];
  const grants = [{ action, filter, rule, barred: barredBy(restrictions, filter, rights) }];
  const topic = action === "subscribe" && alsoRead(rule, filter);
  if (!topic) return grants;
  if (fitsALine(topic) && isGranted(rights, action, topic))
    grants.push({ action, filter: topic, rule, barred: [] });
  else if (decide(rights, { topic, level: "some" }) !== false) lose("pattern", rule);
  return grants;
}

function grantsOf(rights: TopicRights, lose: Lose): Grant[] {
  return ACTIONS.flatMap((action) =>
    rights.groups.flatMap(({ byRank }) => {
      const restrictions: CompiledRule[] = [];
      return byRank.flatMap((rule) => {
        if ((rule.only ?? action) !== action) return [];
        if (suffices(rule.level, ACCESS[action]))
          return grantsBy(rule, action, restrictions, rights, lose);
        restrictions.push(rule);
        return [];
      });
    }),
  );
}

const covers = (wide: string, narrow: string): boolean => overlap(narrow, wide) === narrow;

/** Whether the grant's own restrictions bar all of a filter within it. */
function isBarred({ barred }: Grant, filter: string): boolean {
  return barred.some((it) => it.isExact && covers(it.filter, filter));
}

/** The filters as few lines. `a` and `a/+/#` are `a/#`. */
function shortened(filters: string[]): string[] {
  const all = new Set(filters);
  for (const filter of all) {
    const parent = filter.slice(0, -"/+/#".length);
    if (filter === "+/#" || (filter.endsWith("/+/#") && all.delete(parent))) {
      all.delete(filter);
      all.add(filter === "+/#" ? "#" : `${parent}/#`);
    }
  }
  return [...all];
}

/** With a `clientId`, rules that name the client id are written as for a connection with that one. */
export function aclOf(groups: Group[], username: string, clientId?: string): Acl {
  const rights = topicRights(groups, username, { clientId });
  const losses = new Map<string, Acl["losses"][number]>();
  const lose: Lose = (why, { source: { pattern } }) =>
    void losses.set(`${why} ${pattern}`, { why, pattern });

  // A grant that is wholly barred needs no denial, which could take away something else.
  const grants = grantsOf(rights, lose).filter((it) => !isBarred(it, it.filter));
  const denials = new Set<string>();
  for (const { action, barred } of grants) {
    for (const { filter } of barred)
      if (!denials.has(filter) && !isGranted(rights, action, filter)) denials.add(filter);
  }
  for (const grant of grants) {
    for (const denial of denials) {
      const taken = overlap(grant.filter, denial);
      if (taken && !isBarred(grant, taken)) lose("denial", grant.rule);
    }
  }

  const [read, write] = ACTIONS.map((action) =>
    shortened(grants.filter((it) => it.action === action).map(({ filter }) => filter)),
  ) as [string[], string[]];
  const accessTo = (filter: string): string =>
    (read.includes(filter) ? "read" : "") + (write.includes(filter) ? "write" : "");
  const lines = [
    ...shortened([...denials]).map((filter) => `topic deny ${filter}`),
    ...[...new Set([...read, ...write])].map((filter) => `topic ${accessTo(filter)} ${filter}`),
  ];
  return { lines, losses: [...losses.values()] };
}
