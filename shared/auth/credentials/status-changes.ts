import { RequestError } from "../../api/problem.ts";
import type { StatusChange, StatusResult } from "../../api/status-changes.ts";
import type { Change } from "../../store/access.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { reviseInBulk } from "./bulk-revision.ts";
import { isRepeatedRevocation } from "./credentials.ts";
import { credentialChange } from "./lifecycle.ts";
import { plannedCredential } from "./planned.ts";
import type { Found } from "./targets.ts";

type Asked = StatusChange & { plan?: boolean };
type Step = Required<Change<StatusResult>>;

function answered(result: StatusResult): Step {
  return { writes: [], events: [], result };
}

/**
 * Plans the change for one target. `changed` holds the ids that this request has already changed
 * since it read them.
 */
function stepOf(found: Found, { status, plan }: Asked, changed: Set<string>, now: number): Step {
  if (!found) return answered({ outcome: "not_found" });
  if (found instanceof RequestError) return answered({ outcome: "refused", detail: found.message });
  const { slot, record } = found;
  const known = { id: record.id, was: record.status };
  try {
    if (
      isRepeatedRevocation(record, { status }) ||
      record.status === status ||
      changed.has(record.id)
    )
      return answered({ outcome: "unchanged", ...known });
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    return answered({ outcome: "refused", ...known, detail: error.message });
  }
  const after = { ...record, status, updatedAt: now };
  const result: StatusResult = { outcome: "changed", ...known };
  if (plan) result.change = plannedCredential(record, after, now);
  return { ...credentialChange(slot, found, after, now), result };
}

function changedIds(results: StatusResult[]): string[] {
  return results.flatMap(({ outcome, id }) => (outcome === "changed" && id ? id : []));
}

/**
 * Sets the status of many credentials, in as few commits as the store allows. `sent` is called for
 * each as soon as its commit is made or may have been, because a repeat of the request would report
 * it as unchanged.
 */
export function changeStatuses(
  context: WriteContext,
  tenant: string,
  asked: Asked,
  sent: (id: string, confirmed: boolean) => void,
): Promise<StatusResult[]> {
  return reviseInBulk<StatusResult>(context, tenant, {
    targets: asked.credentials,
    dryRun: asked.dryRun,
    *steps(waiting, done) {
      const changed = new Set(changedIds(done));
      for (const found of waiting) {
        const step = stepOf(found, asked, changed, context.now());
        yield step;
        for (const id of changedIds([step.result])) changed.add(id);
      }
    },
    sent(planned, confirmed) {
      for (const id of changedIds(planned)) sent(id, confirmed);
    },
  });
}
