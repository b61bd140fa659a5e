// Gives the results of an import or a restore their changes, for a caller who asks for the plan.
import type { PlannedChange } from "../../api/plan.ts";
import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, Restorable } from "../../api/transfer.ts";
import { canonicalJson } from "../../canonical-json.ts";
import { changeOfUnreadable, plannedChange } from "../commit/audit-differences.ts";
import { type State, subjectTypeNamed } from "../commit/audit-states.ts";
import { plannedCredential } from "../credentials/planned.ts";
import { digest } from "../secrets/digests.ts";
import type { BulkItem } from "./bulk-item.ts";
import type { Step } from "./bulk-step.ts";
import type { Pending } from "./pending.ts";

/** Throws if the item comes with the mark of a preview, and its step is no longer that one. */
export function withPlan(step: Step, item: BulkItem, { plan }: BulkOptions, now: number): Step {
  const { change: written, before, result } = step;
  if (!written?.after || (!plan && item.mark === undefined)) return step;
  const change = plannedCredential(before, written.after, now);
  // The time tells one revocation from a later one, which nobody has agreed to undo.
  const changedAt = typeof before === "object" ? before.updatedAt : (step.removedAt ?? 0);
  const mark = item.origin && digest(canonicalJson([change, changedAt])).slice(0, 16);
  if (item.mark !== undefined && item.mark !== mark)
    throw new RequestError("changed", "it has changed since the preview; run the command again");
  return plan ? { ...step, result: { ...result, change, mark } } : step;
}

/** The change of a line other than a credential. Notes of removals, and the like, have none. */
export function plannedLine(
  line: Restorable,
  { current, wanted }: Pending,
  isDamaged: boolean,
  now: number,
): PlannedChange | undefined {
  const subject = subjectTypeNamed(line.kind);
  if (!subject) return undefined;
  const name = "name" in line ? line.name : undefined;
  const issuer = line.kind === "certificate-issuer" ? line.issuer : undefined;
  const stateOf = (it: object | undefined): State | undefined =>
    it && subject.stateOf({ name, issuer, ...it } as never, now);
  const after = stateOf(wanted);
  return isDamaged && after
    ? changeOfUnreadable(subject.type, after, true)
    : plannedChange(subject.type, stateOf(current), after);
}
