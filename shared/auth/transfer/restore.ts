import { describeIssues, RequestError } from "../../api/problem.ts";
import { isAuditEntry, isRestoredLast, isRestoredTwice } from "../../api/restore-order.ts";
import {
  type BulkResult,
  exportedSchema,
  type Line,
  type RestoreOptions,
  unreadableLineSchema,
} from "../../api/transfer.ts";
import { pause } from "../../time.ts";
import { pacedByIssuer, requireIssuer } from "../certificate-issuers/names.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { Work } from "../work.ts";
import { type Done, type Progress, writeCredentials } from "./bulk.ts";
import type { BulkItem } from "./bulk-item.ts";
import { asRefusedRow } from "./refusals.ts";
import { credentialItem } from "./restore-credential.ts";
import { restoredGroups } from "./restore-memberships.ts";
import { restoreRecord } from "./restore-record.ts";
import { restoreSerials } from "./restore-serials.ts";
import { restoreEntries } from "./restore-trail.ts";

type Run = { tenant: string } & (
  | { kind: "credential"; items: BulkItem[] }
  | { kind: "serial"; items: Line<"serial">[] }
);

/** Puts back lines in the order given. One tenant's neighbouring credentials, or serials, share commits. */
async function restoreInOrder(
  context: WriteContext,
  lines: unknown[],
  options: RestoreOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const results: BulkResult[] = [];
  const work = new Work();
  const isRestored = restoredGroups(context.store, options);
  let run: Run | undefined;

  async function finishRun(): Promise<void> {
    if (!run) return;
    const { kind, tenant, items } = run;
    run = undefined;
    const placed: Progress = (done) =>
      progress(done.map(([at, result]) => [results.length + at, result]));
    const writing =
      kind === "serial"
        ? restoreSerials(context, tenant, items, options, placed)
        : writeCredentials(context, tenant, items, options, placed);
    results.push(
      ...(await writing.catch((error: unknown) => items.map(() => asRefusedRow(error)))),
    );
  }

  for (const [at, input] of lines.entries()) {
    try {
      const { data: line, error } = exportedSchema.safeParse(input);
      const lacked = error && unreadableLineSchema.safeParse(input).data?.record;
      if (lacked)
        throw new RequestError("conflict", `the export lacks ${lacked}, which was unreadable`);
      if (error) throw new RequestError("malformed", describeIssues(error));
      if (line.kind !== run?.kind || line.tenant !== run.tenant) await finishRun();
      if (line.kind === "credential") {
        const item = await pacedByIssuer(work, line, () =>
          credentialItem(context, line, options, isRestored),
        );
        item.mark = options.marks && (options.marks[at] ?? "");
        if (run?.kind === line.kind) run.items.push(item);
        else run = { kind: line.kind, tenant: line.tenant, items: [item] };
      } else if (line.kind === "serial") {
        await pacedByIssuer(work, line, () => requireIssuer(line.issuer));
        if (run?.kind === line.kind) run.items.push(line);
        else run = { kind: line.kind, tenant: line.tenant, items: [line] };
      } else {
        const result = await restoreRecord(context, line, options);
        progress([[results.length, result]]);
        results.push(result);
        await pause(0); // SQLite is synchronous, and checks must not wait for hundreds of commits.
      }
    } catch (error) {
      const result = asRefusedRow(error);
      await finishRun();
      results.push(result);
    }
  }
  await finishRun();
  return results;
}

/**
 * Puts back the lines of an export, in the order that restore-order.ts explains, and gives a result
 * for each. To repeat it changes nothing.
 */
export async function restoreRecords(
  context: WriteContext,
  lines: unknown[],
  options: RestoreOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const results: BulkResult[] = [];
  async function pass(places: number[], more: boolean | undefined): Promise<void> {
    const some = places.map((at) => lines[at]);
    const placeOf = (at: number): number => places[at] ?? at;
    const marks = options.marks && places.map((at) => options.marks?.[at] ?? "");
    const passed = await restoreInOrder(context, some, { ...options, more, marks }, (done) =>
      progress(
        done.flatMap(([at, result]): Done => (results[placeOf(at)] ? [] : [[placeOf(at), result]])),
      ),
    );
    for (const [at, result] of passed.entries())
      if (!results[placeOf(at)] || result.outcome === "refused") results[placeOf(at)] = result;
  }

  const all = [...lines.keys()].filter((at) => !isAuditEntry(lines[at]));
  await pass(
    all.filter((at) => !isRestoredLast(lines[at])),
    true,
  );
  const isUnfinished = (at: number): boolean =>
    !options.more && isRestoredTwice(lines[at]) && results[at]?.outcome !== "refused";
  await pass(
    all.filter((at) => isRestoredLast(lines[at]) || isUnfinished(at)),
    options.more,
  );
  const places = [...lines.keys()].filter((at) => isAuditEntry(lines[at]));
  for (const [at, result] of await restoreEntries(context, { lines, places }, options, progress))
    results[at] = result;
  return results;
}
