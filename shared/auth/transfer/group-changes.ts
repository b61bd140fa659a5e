import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, BulkResult, GroupChange } from "../../api/transfer.ts";
import type { Stored } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { groupsAfter } from "../credentials/credentials.ts";
import { findTargets } from "../credentials/targets.ts";
import { type Progress, writeAccepted } from "./bulk.ts";
import type { BulkItem } from "./bulk-item.ts";

const NOT_FOUND = "There is no such credential.";

function itemOf({ slot, record }: Stored<CredentialRecord>, change: GroupChange): BulkItem {
  return {
    type: record.type,
    slot,
    groups: change.addGroups ?? [],
    create: () => Promise.reject(new RequestError("not_found", NOT_FOUND)),
    async revise(current, added) {
      // Since it was found, the name may have passed to another credential.
      if (current.id !== record.id) throw new RequestError("not_found", NOT_FOUND);
      const known = [...current.groups, ...added];
      const groups = groupsAfter(current, change).flatMap(
        (name) => known.find((it) => it.name === name) ?? [],
      );
      return { ...current, groups, clientId: change.clientId ?? current.clientId };
    },
  };
}

/** Moves many credentials into and out of groups, in few commits. Their other groups stay. */
export async function changeGroups(
  context: WriteContext,
  tenant: string,
  changes: GroupChange[],
  asked: Pick<BulkOptions, "dryRun" | "plan">,
  progress: Progress,
): Promise<BulkResult[]> {
  const targets = changes.map(({ id }) => ({ type: "id" as const, id }));
  const found = await findTargets(context.store, tenant, targets);
  const read = changes.map((change, at): BulkItem | BulkResult => {
    const stored = found[at];
    return stored && !(stored instanceof RequestError)
      ? itemOf(stored, change)
      : { outcome: "refused", detail: stored?.message ?? NOT_FOUND };
  });
  const options = { ...asked, overwrite: true, revive: false };
  return writeAccepted(context, tenant, read, options, progress);
}
