// Says which rights one set of groups gives that another does not. It compares patterns and tries no
// topics, and where it cannot tell, it marks a right that may have been held already.
import type { Rule } from "../../../shared/api/groups.ts";
import { ACTION_PREFIX } from "../../../shared/api/topic-syntax.ts";
import { ruleSetOf, symbolsOf } from "../../../shared/auth/rules/patterns.ts";
import { suffices } from "../../../shared/auth/rules/rights.ts";
import { topicRuleSetOf } from "../../../shared/auth/rules/topic-patterns.ts";

/** Writing and reading are apart here, so `write` does not imply `read`. */
export interface Rights {
  gained: Rule[];
  lost: Rule[];
}

const ACTIONS = { write: "publish", read: "subscribe" } as const;
type Access = keyof typeof ACTIONS;

/** A rule as it bears on one kind of access. Of a group's steps, the first that matches decides. */
interface Step {
  pattern: string;
  allows: boolean;
}

/** Those of a group's rules that bear on one kind of resource, in order of precedence. */
type Reading = (group: Rule[], access: Access) => Rule[];

const onTopics: Reading = (group, access) =>
  topicRuleSetOf(group)
    .byRank.filter(({ only = ACTIONS[access] }) => only === ACTIONS[access])
    .map(({ source }) => source);

/** Whoever has every topic may still gain Credid's queries, which start with words in capitals. */
const onQueries: Reading = (group) =>
  ruleSetOf(group)
    .byRank.map(({ source }) => source)
    .filter(({ pattern }) => /^(?:[A-Z$]*\*|[A-Z$]+ )/.test(pattern));

function stepsOf(group: Rule[], access: Access, reading: Reading): Step[] {
  return [...new Set(reading(group, access))].map(({ pattern, level }) => ({
    pattern: pattern.replace(ACTION_PREFIX, ""),
    allows: suffices(level, access),
  }));
}

/** What all that a pattern matches starts with. `a/#` matches `a` too, so the slash is left out. */
function literalStart(pattern: string): string {
  const [start = ""] = symbolsOf(pattern).split(/[\p{Cc}#+]/u);
  return start.replace(/\/$/, "").normalize();
}

function mayOverlap(a: string, b: string): boolean {
  const both = [a, b];
  if (both.includes("#") && both.some((it) => it.startsWith("\\$"))) return false;
  const [x, y] = [literalStart(a), literalStart(b)];
  return x.startsWith(y) || y.startsWith(x);
}

/** Whether one pattern surely matches all that another does. */
function takesIn(wide: string, narrow: string): boolean {
  if (wide === narrow || wide === "*") return true;
  if (wide === "#") return /^[^*~\\]/.test(narrow);
  return /^[^*#+~\\]+\/#$/.test(wide) && narrow.startsWith(wide.slice(0, -1));
}

/** The patterns that come before a step, and take away some of `pattern`. */
function limitsBefore(steps: Step[], at: number, pattern: string): string[] {
  return steps
    .slice(0, at)
    .flatMap((it) => (!it.allows && mayOverlap(it.pattern, pattern) ? it.pattern : []));
}

/** What a grant of `pattern`, less its `limits`, gives beyond the groups that were held. */
function beyond(pattern: string, limits: string[], held: Step[][]): string[] {
  let least: string[] | undefined;
  for (const steps of held) {
    const at = steps.findIndex((it) => it.allows && takesIn(it.pattern, pattern));
    if (at < 0) continue;
    const lifted = limitsBefore(steps, at, pattern)
      .map((limit) => (takesIn(limit, pattern) ? pattern : limit))
      .filter((limit) => !limits.some((it) => takesIn(it, limit)));
    if (!least || lifted.length < least.length) least = lifted;
  }
  return least ?? [pattern];
}

function patternsGained(before: Step[][], after: Step[][]): string[] {
  return after.flatMap((steps) =>
    steps.flatMap(({ pattern, allows }, at) => {
      if (!allows) return [];
      const limits = limitsBefore(steps, at, pattern);
      return limits.some((it) => takesIn(it, pattern)) ? [] : beyond(pattern, limits, before);
    }),
  );
}

function gainedBy(before: Rule[][], after: Rule[][]): Rule[] {
  const changed = after.filter((group) => !before.includes(group));
  return (["write", "read"] as const).flatMap((level) => {
    const patterns = [onTopics, onQueries].flatMap((reading) => {
      const steps = (groups: Rule[][]): Step[][] => groups.map((it) => stepsOf(it, level, reading));
      return patternsGained(steps(before), steps(changed));
    });
    return [...new Set(patterns)].map((pattern) => ({ pattern, level }));
  });
}

/** A restriction that goes is a right gained on its pattern, and a new one is a right lost. */
export function rightsBetween(before: Rule[][], after: Rule[][]): Rights | undefined {
  const [gained, lost] = [gainedBy(before, after), gainedBy(after, before)];
  return gained.length + lost.length > 0 ? { gained, lost } : undefined;
}
