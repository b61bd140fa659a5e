// Makes one change of two that follow each other, such as a new device and the groups that it joins.
import { actionVerbOf, subjectTypeOf } from "../../../shared/api/audit-words.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import { plannedChange, without } from "../../../shared/auth/commit/audit-differences.ts";
import type { State } from "../../../shared/auth/commit/audit-states.ts";

type FieldChange = PlannedChange["changes"][string];

const isOfList = (it: FieldChange): boolean => it.added !== undefined || it.removed !== undefined;

/** What a field holds after a change. Of a list, `known` is what it is known to have held before. */
export function valueAfter(change: FieldChange, known: unknown): unknown {
  if (!isOfList(change)) return change.to;
  const { added = [], removed = [] } = change;
  return [...(without(Array.isArray(known) ? known : [], [...removed, ...added]) ?? []), ...added];
}

export function valueBefore({ from, added, removed }: FieldChange, known: unknown): unknown {
  return valueAfter({ to: from, added: removed, removed: added }, known);
}

/** Gives nothing if the second undoes the first. */
export function combined(first: PlannedChange, second: PlannedChange): PlannedChange | undefined {
  if (actionVerbOf(second) === "create") return second;
  const { subject: name, subjectId: id } = second;
  const before: Required<State> = { name, id: "", fields: {}, secrets: {} };
  const after: Required<State> = { name, id: "", fields: {}, secrets: {} };
  for (const field of Object.keys({ ...first.changes, ...second.changes })) {
    const steps = [first, second].flatMap(({ changes }) => changes[field] ?? []);
    if (steps.some((it) => Object.values(it).every((value) => value === undefined)))
      after.secrets[field] = "changed";
    before.fields[field] = steps.reduceRight<unknown>((it, step) => valueBefore(step, it), []);
    after.fields[field] = steps.reduce<unknown>((it, step) => valueAfter(step, it), []);
  }
  if (first.rules && second.rules)
    [before.fields.rules, after.fields.rules] = [first.rules.before, second.rules.after];
  const whole = plannedChange(
    subjectTypeOf(second),
    actionVerbOf(first) === "create" ? undefined : { ...before, id },
    actionVerbOf(second) === "remove" ? undefined : { ...after, id },
  );
  if (!whole) return undefined;
  // A bar has a verb of its own, which no two states show.
  const action = actionVerbOf(second) === "bar" ? second.action : whole.action;
  return { ...whole, action, groups: second.groups ?? first.groups };
}
