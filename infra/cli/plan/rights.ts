// Says which rights one set of groups gives that another does not. It reads the patterns and tries
// no topics, so it may mark a right that was held already, but does not miss one.
import type { Rule } from "../../../shared/api/groups.ts";
import { suffices } from "../../../shared/auth/rules/rights.ts";

export interface Rights {
  gained: Rule[];
  lost: Rule[];
}

/** What all that a pattern matches starts with. `a/#` matches `a` too, so the slash is left out. */
function literalStart(pattern: string): string {
  return (/^[^*#+~\\]*/.exec(pattern)?.[0] ?? "").replace(/\/$/, "").normalize();
}

function mayOverlap(a: Rule, b: Rule): boolean {
  const [x, y] = [literalStart(a.pattern), literalStart(b.pattern)];
  return x.startsWith(y) || y.startsWith(x);
}

/** Whether a pattern such as `plant/#` takes in all that another matches. */
function takesIn(wide: string, narrow: string): boolean {
  if (wide === "*") return true;
  if (wide === "#") return /^[^$*~\\]/.test(narrow);
  return /^[^*#+~\\]+\/#$/.test(wide) && narrow.startsWith(wide.slice(0, -1));
}

/** The rules of a group that can take away some of what a grant gives. */
function limitsOn(grant: Rule, group: Rule[]): Rule[] {
  return group.filter((it) => !suffices(it.level, grant.level) && mayOverlap(it, grant));
}

/** What a grant of the group `own` gives beyond the groups that were `held`. */
function beyond(grant: Rule, own: Rule[], held: Rule[][]): Rule[] {
  let least: Rule[] | undefined;
  for (const group of held) {
    const enough = group.filter(({ level }) => suffices(level, grant.level));
    const isSame = enough.some(({ pattern }) => pattern === grant.pattern);
    if (!isSame && !enough.some(({ pattern }) => takesIn(pattern, grant.pattern))) continue;
    const limits = limitsOn(grant, group);
    // A grant with a new pattern may outrank a limit that stays.
    if (!isSame && limits.length > 0) continue;
    const lifted = limits.filter(
      (limit) => !own.some((it) => it.pattern === limit.pattern && suffices(limit.level, it.level)),
    );
    if (!least || lifted.length < least.length) least = lifted;
  }
  return least ? least.map(({ pattern }) => ({ pattern, level: grant.level })) : [grant];
}

function gainedBy(before: Rule[][], after: Rule[][]): Rule[] {
  const gains = after
    .filter((group) => !before.includes(group))
    .flatMap((group) =>
      group.flatMap((rule) => (rule.level === "none" ? [] : beyond(rule, group, before))),
    );
  const most = new Map<string, Rule>();
  for (const rule of gains)
    if (most.get(rule.pattern)?.level !== "write") most.set(rule.pattern, rule);
  return [...most.values()];
}

/** A restriction that goes is a right gained on its pattern, and a new one is a right lost. */
export function rightsBetween(before: Rule[][], after: Rule[][]): Rights | undefined {
  const [gained, lost] = [gainedBy(before, after), gainedBy(after, before)];
  return gained.length + lost.length > 0 ? { gained, lost } : undefined;
}
