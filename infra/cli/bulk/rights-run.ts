// What the steps of an import of rights share.
import type { BulkResult } from "../../../shared/api/transfer.ts";
import type { Note, UserRights } from "../../import/rights/topic-rules.ts";
import type { Plan } from "../plan/plan.ts";
import type { TenantOptions } from "../remote.ts";
import type { groupChanger, ImportedGroups } from "./memberships.ts";
import type { BulkFlags } from "./requests.ts";

export type RightsOptions = TenantOptions &
  BulkFlags & { revive?: boolean; defaultGroups?: boolean };
export type RightsEntry = { path: string; line: number; rights: UserRights };

export interface Run {
  options: RightsOptions;
  plan: Plan;
  groups: ImportedGroups;
  change: ReturnType<typeof groupChanger>;
  /** The groups that users have left. */
  left: Set<string>;
  noteFor(path: string): Note;
}

export const refused = (detail: string): BulkResult => ({ outcome: "refused", detail });
