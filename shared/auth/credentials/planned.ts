import type { PlannedChange } from "../../api/plan.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { changeOfUnreadable, plannedChange } from "../commit/audit-differences.ts";
import { credentialState } from "../commit/audit-states.ts";

/** What a plan shows of a change to a credential. */
export function plannedCredential(
  before: CredentialRecord | "unreadable" | undefined,
  after: CredentialRecord,
  now: number,
): PlannedChange | undefined {
  const state = credentialState(after, now);
  const change =
    before === "unreadable"
      ? changeOfUnreadable("credential", state, true)
      : plannedChange("credential", before && credentialState(before, now), state);
  // A new credential's change lists all its groups already.
  return change && before ? { ...change, groups: after.groups.map(({ name }) => name) } : change;
}
