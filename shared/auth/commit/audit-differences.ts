// Says how two states of one subject differ, field by field.
import type { Rule } from "../../api/groups.ts";
import type { PlannedChange } from "../../api/plan.ts";
import { canonicalJson, sameJson } from "../../canonical-json.ts";
import type { AuditChange, FieldChange } from "../../store/records.ts";
import type { State } from "./audit-states.ts";

export function without(these: unknown[], those: unknown[]): unknown[] | undefined {
  const known = new Set(those.map(canonicalJson));
  const left = these.filter((it) => !known.has(canonicalJson(it)));
  return left.length > 0 ? left : undefined;
}

function unlessEmpty(field: unknown): unknown {
  return Array.isArray(field) && field.length === 0 ? undefined : field;
}

/** A list that stays gives only what joined and left it, since it can have a thousand lines. */
function fieldChange(
  field: string,
  from: unknown,
  to: unknown,
  stays: boolean,
): FieldChange | undefined {
  if (from === to || (stays && sameJson(from, to))) return undefined;
  const [old = [], wanted = []] = [from, to];
  if (!stays || !Array.isArray(old) || !Array.isArray(wanted)) return { from, to };
  const [added, removed] = [without(wanted, old), without(old, wanted)];
  if (!added && !removed) return { from, to };
  // The order of rules can decide, so one that moves is not passed over.
  const isMoved =
    field === "rules" && !sameJson(without(old, removed ?? []), without(wanted, added ?? []));
  return isMoved ? { from, to } : { added, removed };
}

function differences(before: State | undefined, after: State | undefined): AuditChange["changes"] {
  const changes: AuditChange["changes"] = {};
  const stays = before !== undefined && after !== undefined;
  for (const field of Object.keys({ ...before?.fields, ...after?.fields })) {
    const change = fieldChange(
      field,
      unlessEmpty(before?.fields[field]),
      unlessEmpty(after?.fields[field]),
      stays,
    );
    if (change) changes[field] = change;
  }
  if (stays) {
    for (const [field, secret] of Object.entries(after.secrets ?? {}))
      if (secret !== before.secrets?.[field]) changes[field] = {};
  }
  return changes;
}

const BY_STATUS = new Map<unknown, string>([
  ["active", "resume"],
  ["suspended", "suspend"],
  ["revoked", "revoke"],
]);

/** The verb for a subject that stays. Operators look for these by name. */
function verbOf({ status, password }: AuditChange["changes"]): string {
  return BY_STATUS.get(status?.to) ?? (password ? "rotate" : "update");
}

/** The change between two states, if there is one. The trail records it. */
export function changeBetween(
  type: string,
  before: State | undefined,
  after: State | undefined,
): AuditChange | undefined {
  const subject = after ?? before;
  if (!subject) return undefined;
  const { name, id } = subject;
  const changes = differences(before, after);
  let verb = before ? "remove" : "create";
  if (before && after) verb = verbOf(changes);
  if (verb === "update" && Object.keys(changes).length === 0) return undefined;
  if (before && before.name !== name) changes.name = { from: before.name, to: name };
  return { action: `${type}.${verb}`, subject: name, subjectId: id, changes };
}

/** That change as a plan has it. What joined and left a group's rules does not tell their order. */
export function plannedChange(
  type: string,
  before: State | undefined,
  after: State | undefined,
): PlannedChange | undefined {
  const change = changeBetween(type, before, after);
  if (!change || type !== "group") return change;
  const rulesOf = (it: State | undefined): Rule[] => (it?.fields.rules ?? []) as Rule[];
  return { ...change, rules: { before: rulesOf(before), after: rulesOf(after) } };
}

/** The change that replaces or removes a record which cannot be read. */
export function changeOfUnreadable(type: string, subject: State, stays: boolean): AuditChange {
  const changes = differences(undefined, stays ? subject : undefined);
  return {
    action: `${type}.${stays ? "replace" : "remove"}`,
    subject: subject.name,
    subjectId: subject.id,
    changes: { ...changes, unreadable: { from: true } },
  };
}
