import { STATUS_GIVEN, TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import { type StatusResult, statusAnswerSchema } from "../../../shared/api/status-changes.ts";
import { chunks } from "../../../shared/chunks.ts";
import { KINDS } from "../../../shared/kinds/registry/descriptions.ts";
import { LIMITS } from "../../../shared/limits.ts";
import type { CredentialStatus } from "../../../shared/store/records.ts";
import type { TargetOptions } from "../../import/targets/read.ts";
import type { TargetInput } from "../../import/targets/target-entry.ts";
import { printWithPlan } from "../plan/json.ts";
import { Plan } from "../plan/plan.ts";
import { type PlanReport, reportOf } from "../plan/report.ts";
import { showOutcome, tellPlan } from "../plan/show.ts";
import type { TenantOptions } from "../remote.ts";
import { EXIT, Unavailable } from "../terminal/exit.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { print, printable, tell } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { askForCount, requireTerminal } from "./confirmation.ts";
import { WITH_PLAN } from "./requests.ts";
import {
  callWithRetries,
  type Failure,
  HEADING_IS_A_NAME,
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

/** A selection, with the answers of a preview for the targets that need no change. */
type Agreed = Selection & { settled?: [LocatedTarget, StatusResult][] };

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

async function send(
  some: LocatedTarget[],
  job: Job,
  plan?: Plan,
): Promise<[LocatedTarget, StatusResult][]> {
  const { status, dryRun, tenant } = job;
  const { results } = await callWithRetries(job, {
    method: "POST",
    path: `/v1/tenants/${tenant}/status-changes`,
    query: plan?.hasRoom ? WITH_PLAN : undefined,
    body: { status, dryRun, credentials: some.map(({ target }) => target) },
    answer: statusAnswerSchema.refine((it) => it.results.length === some.length),
  });
  return results.map((result, at) => [some[at] as LocatedTarget, result]);
}

async function mistakenHeadings({ headings }: Selection, job: Job): Promise<Failure[]> {
  const answers = headings.length > 0 ? await send(headings, { ...job, dryRun: true }) : [];
  return answers.flatMap(([{ where }, { id }]) => (id ? { where, reason: HEADING_IS_A_NAME } : []));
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

function summarise(
  counts: Counts,
  left: number,
  failures: Failure[],
  job: Job,
  plan: PlanReport | undefined,
): void {
  const { status, dryRun = false, json } = job;
  if (json) {
    printWithPlan({ status, ...counts, left, dryRun, failures }, plan);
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
async function run(selection: Agreed, job: Job): Promise<void> {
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
  const plan = new Plan({ isPreview: job.dryRun ?? false });
  // After a real run, the counts say it all to a person.
  const isShown = job.dryRun || job.json;
  let left = targets.length;
  function count([target, result]: [LocatedTarget, StatusResult]): void {
    const kind = countAs(result, seen, job);
    counts[kind]++;
    if (kind === "changed") plan.addDone(job.tenant, result.change);
    if (kind === "refused" || kind === "notFound") failures.push(failureOf(target, result, job));
  }

  const interruption = deferInterruption();
  const progress = showProgress(job.dryRun ? "Tried" : "Done", left);
  let fault: unknown;
  try {
    for (const some of chunks(targets, TARGETS_PER_REQUEST).flatMap(splitToFit)) {
      interruption.check();
      for (const answer of await send(some, job, isShown ? plan : undefined)) count(answer);
      left -= some.length;
      progress.add(some.length);
    }
    selection.settled?.forEach(count);
  } catch (error) {
    fault = error;
  }
  progress.stop();
  interruption.stop();

  // A refusal before any work, such as a wrong tenant or key, gets no summary, because running the
  // command again would not help.
  const isRefusal = fault !== undefined && !(fault instanceof Unavailable);
  const report = isShown && fault === undefined ? await showOutcome(plan, job) : undefined;
  if (!isRefusal || left < targets.length) summarise(counts, left, failures, job, report);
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

/**
 * Shows whom a revocation would stop, and asks. It returns the selection by ids, so that a name
 * which is given to another device meanwhile does not stop that one.
 */
async function confirmed(selection: Selection, job: Job): Promise<Agreed> {
  const [plan, changed] = [new Plan(), new Set<string>()];
  const agreed: Agreed = { ...selection, targets: [], settled: [] };
  for (const some of chunks(selection.targets, TARGETS_PER_REQUEST).flatMap(splitToFit)) {
    for (const [target, result] of await send(some, { ...job, dryRun: true }, plan)) {
      const { outcome, id, change } = result;
      if (outcome !== "changed" || !id) agreed.settled?.push([target, result]);
      else {
        agreed.targets.push({ where: target.where, target: { type: "id", id } });
        if (!changed.has(id)) plan.addDone(job.tenant, change);
        changed.add(id);
      }
    }
  }
  if (changed.size === 0) return agreed;
  tellPlan(await reportOf(plan, job));
  const what = `This revokes ${changed.size} credential(s) of tenant "${job.tenant}". Only a restore from an export can undo that.`;
  await askForCount(changed.size, selection.refusals.length, what);
  return agreed;
}

/** Gives a status to the credentials of a file or a group, or to those with these ids. */
export async function changeMany(ids: string[] | undefined, job: Job): Promise<void> {
  const mustAsk = job.status === "revoked" && !job.dryRun && !job.yes;
  if (mustAsk) requireTerminal(job, "revoking is final");
  const selection = await select(job, ids);
  await run(mustAsk ? await confirmed(selection, job) : selection, job);
}
