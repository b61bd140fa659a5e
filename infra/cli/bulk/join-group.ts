import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { groupChanger } from "./memberships.ts";
import { type BulkFlags, identify } from "./status-changes.ts";
import { summarised } from "./summary.ts";

/** Puts the credentials that a file names in a group. Their other groups stay. */
export async function joinGroup(group: string, options: BulkFlags): Promise<void> {
  const { found, failures } = await identify(options);
  const change = groupChanger(options);
  await summarised(found.length + failures.length, options, async ({ tally }) => {
    for (const { where, reason } of failures)
      tally(where, { outcome: "refused", detail: reason.replace(/^(refused|not found): /, "") });
    for (const some of chunks(found, LIMITS.bulkItems)) {
      const results = await change(some.map(({ id }) => ({ id, addGroups: [group] })));
      for (const [at, { where }] of some.entries())
        tally(where, results[at] ?? { outcome: "refused", detail: "the functions gave no answer" });
    }
  });
}
