import { STATUS_GIVEN, TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import { type StatusResult, statusAnswerSchema } from "../../../shared/api/status-changes.ts";
import { chunks } from "../../../shared/chunks.ts";
import { KINDS } from "../../../shared/kinds/registry/descriptions.ts";
import { LIMITS } from "../../../shared/limits.ts";
import type { CredentialStatus } from "../../../shared/store/records.ts";
import type { TargetOptions } from "../../import/targets/read.ts";
import type { TargetInput } from "../../import/targets/target-entry.ts";
import type { TenantOptions } from "../remote.ts";
import { EXIT, Unavailable } from "../terminal/exit.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { askForCount, requireTerminal } from "./confirmation.ts";
import {
  callWithRetries,
  type Failure,
  type LocatedTarget,
  type Selection,
  selectFile,
  selectGroup,
  selectIds,
} from "./selection.ts";

export interface BulkFlags extends TenantOptions, Omit<TargetOptions, "tenant"> {
  file?: string;
  group?: string;
  dryRun?: boolean;
  yes?: boolean;
}

type Job = BulkFlags & { status: CredentialStatus };

type Counts = Record<
  "changed" | "unchanged" | "revokedBefore" | "repeated" | "notFound" | "refused",
  number
>;

function noSuch(type: TargetInput["type"]): string {
  if (type === "id") return "no credential with this id";
  if (type === "certificate")
    return `${KINDS[type].messages.notFound}. For a device of an authority, give its name, or give its certificate as --cert`;
  if (type !== "any") return KINDS[type].messages.notFound;
  return "no credential with this id or CURVE key, and no user of this name";
}

function failureOf({ where, target }: LocatedTarget, result: StatusResult, job: Job): Failure {
  return result.outcome === "not_found"
    ? { where, reason: `not found: tenant "${job.tenant}" has ${noSuch(target.type)}` }
    : { where, reason: `refused: ${result.detail}` };
}

function refusedLines({ refusals }: Selection): Failure[] {
  return refusals.map(({ where, reason }) => ({ where, reason: `refused: ${reason}` }));
}

/**
 * Halves a batch until each part fits a request's body. Long issuer names can make one too large.
 */
function splitToFit(some: LocatedTarget[]): LocatedTarget[][] {
  const bytes = Buffer.byteLength(JSON.stringify(some.map(({ target }) => target)));
  if (bytes < LIMITS.bodyBytes - 1024) return [some];
  return chunks(some, Math.ceil(some.length / 2)).flatMap(splitToFit);
}

async function send(some: LocatedTarget[], job: Job): Promise<[LocatedTarget, StatusResult][]> {
  const { status, dryRun, tenant } = job;
  const { results } = await callWithRetries(job, {
    method: "POST",
    path: `/v1/tenants/${tenant}/status-changes`,
    body: { status, dryRun, credentials: some.map(({ target }) => target) },
    answer: statusAnswerSchema.refine((it) => it.results.length === some.length),
  });
  return results.map((result, at) => [some[at] as LocatedTarget, result]);
}

async function mistakenHeadings({ headings }: Selection, job: Job): Promise<Failure[]> {
  const answers = headings.length > 0 ? await send(headings, { ...job, dryRun: true }) : [];
  const reason =
    'this is taken for a heading or a title, but a credential has this name; start the file with the heading "username"';
  return answers.flatMap(([{ where }, { id }]) => (id ? { where, reason } : []));
}

function countAs(result: StatusResult, seen: Set<string>, job: Job): keyof Counts {
  const { outcome, id, was } = result;
  if (id && seen.has(id)) return "repeated";
  if (id) seen.add(id);
  // A revoked credential is already stopped, so this is no failure, unless a file asks to resume
  // it.
  if (outcome === "refused" && was === "revoked" && (job.status === "suspended" || job.group))
    return "revokedBefore";
  return outcome === "not_found" ? "notFound" : outcome;
}

function summarise(counts: Counts, left: number, failures: Failure[], job: Job): void {
  const { status, dryRun = false, json } = job;
  if (json) {
    printRecord({ status, ...counts, left, dryRun, failures }, job);
    return;
  }
  for (const { where, reason } of failures) tell(printable(`${where}: ${reason}`));
  const done = STATUS_GIVEN[status];
  const parts = [
    `${counts.changed} ${dryRun ? "would be " : ""}${done}`,
    `${counts.unchanged} already ${status}`,
    counts.revokedBefore > 0 && `${counts.revokedBefore} revoked before`,
    counts.repeated > 0 && `${counts.repeated} named again`,
    `${counts.notFound} not found`,
    `${counts.refused} refused`,
    left > 0 && `${left} left`,
  ];
  print(`${dryRun ? "Dry run, nothing was changed: " : ""}${parts.filter(Boolean).join(", ")}`);
  if (left > 0 && !dryRun)
    tell(`${left} are not known to be ${done}. Run the same command again to finish.`);
}

/** Sends the changes and shows progress. It prints the summary even if it breaks off. */
async function run(selection: Selection, job: Job): Promise<void> {
  const [{ targets }, failures] = [selection, refusedLines(selection)];
  const counts: Counts = {
    changed: 0,
    unchanged: 0,
    revokedBefore: 0,
    repeated: 0,
    notFound: 0,
    refused: failures.length,
  };
  const seen = new Set<string>();
  let left = targets.length;

  const interruption = deferInterruption();
  const progress = showProgress(job.dryRun ? "Tried" : "Done", left);
  let fault: unknown;
  try {
    for (const some of chunks(targets, TARGETS_PER_REQUEST).flatMap(splitToFit)) {
      interruption.check();
      for (const [target, result] of await send(some, job)) {
        const kind = countAs(result, seen, job);
        counts[kind]++;
        if (kind === "refused" || kind === "notFound")
          failures.push(failureOf(target, result, job));
      }
      left -= some.length;
      progress.add(some.length);
    }
  } catch (error) {
    fault = error;
  }
  progress.stop();
  interruption.stop();

  // A refusal before any work, such as a wrong tenant or key, gets no summary, because running the
  // command again would not help.
  const isRefusal = fault !== undefined && !(fault instanceof Unavailable);
  if (!isRefusal || left < targets.length) summarise(counts, left, failures, job);
  if (fault !== undefined) throw fault;
  if (failures.length > 0) process.exitCode = EXIT.refused;
}

async function select(job: Job, ids: string[] = []): Promise<Selection> {
  const { file, group } = job;
  const selection =
    file !== undefined
      ? await selectFile(file, job)
      : group !== undefined
        ? await selectGroup(group, job)
        : selectIds(ids);
  selection.refusals.unshift(...(await mistakenHeadings(selection, job)));
  return selection;
}

/** The ids of the credentials of a file or a group, each once. A dry run of a change gives them. */
export async function identify(
  flags: BulkFlags,
): Promise<{ found: { where: string; id: string }[]; failures: Failure[] }> {
  const job: Job = { ...flags, status: "suspended", dryRun: true };
  const selection = await select(job);
  const [places, failures] = [new Map<string, string>(), refusedLines(selection)];
  for (const some of chunks(selection.targets, TARGETS_PER_REQUEST).flatMap(splitToFit)) {
    for (const [target, result] of await send(some, job)) {
      if (!result.id) failures.push(failureOf(target, result, job));
      else if (!places.has(result.id)) places.set(result.id, target.where);
    }
  }
  return { found: Array.from(places, ([id, where]) => ({ where, id })), failures };
}

/** Gives a status to the credentials of a file or a group, or to those with these ids. */
export async function changeMany(ids: string[] | undefined, job: Job): Promise<void> {
  const mustAsk = job.status === "revoked" && !job.dryRun && !job.yes;
  if (mustAsk) requireTerminal(job, "revoking is final");
  const selection = await select(job, ids);
  const count = selection.targets.length;
  if (mustAsk && count > 0) {
    const what = `This revokes up to ${count} credential(s) of tenant "${job.tenant}", and cannot be undone.`;
    await askForCount(count, selection.refusals.length, what);
  }
  await run(selection, job);
}
