// What a rotation and a change of graces share: the plan, the question, the run and its summary.
import { TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import { type RotationResult, rotationAnswerSchema } from "../../../shared/api/rotations.ts";
import { chunks } from "../../../shared/chunks.ts";
import { Plan, plannedChange } from "../plan/plan.ts";
import { type PlanReport, reportOf } from "../plan/report.ts";
import { showPlan, showRun, tellPlan } from "../plan/show.ts";
import { EXIT } from "../terminal/exit.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { askForCount } from "./confirmation.ts";
import type { Device, Devices } from "./devices.ts";
import { type PacedRequest, sendPaced } from "./pacing.ts";
import { callWithRetries } from "./selection.ts";
import type { BulkFlags } from "./status-changes.ts";

export interface PasswordJob extends Pick<Devices, "devices" | "failures"> {
  /** Where each device's grace is to end. None means at once. */
  graceUntil: string | undefined;
  setsPasswords: boolean;
  /** What the operator is asked to confirm, if anything. */
  question: string | undefined;
  /** The name in the summary of the devices that were changed, and its words for people. */
  done: [key: string, words: string];
  /** The summary's other counts. */
  counts: [key: string, words: string, count: number][];
  /** Functions of 0.3.0 take one device in a request, so a few are sent together. */
  atOnce?: number;
  /** Called once it is certain that the job will run. */
  begin?(): void;
  /** Does what must come before these are sent, and gives a request that is safe to repeat. */
  prepare(some: Device[]): () => Promise<RotationResult[]>;
  /** What a device's refusal means, beyond its reason. */
  ifRefused?: string;
  howToFinish: string;
}

/** Posts to one of the two bulk routes. */
export async function postChanges(
  flags: BulkFlags,
  route: "rotations" | "grace-changes",
  body: { graceUntil: string | null; credentials: object[]; dryRun?: true },
): Promise<RotationResult[]> {
  const { length } = body.credentials;
  const answer = rotationAnswerSchema.refine(({ results }) => results.length === length);
  const path = `/v1/tenants/${flags.tenant}/${route}`;
  return (await callWithRetries(flags, { method: "POST", path, body, answer })).results;
}

function changeOf(device: Device, job: PasswordJob): PlannedChange | undefined {
  const { id, username: name = id, graceUntil } = device;
  const password = job.setsPasswords ? "new" : "old";
  return plannedChange(
    "credential",
    { name, id, fields: { graceUntil }, secrets: { password: "old" } },
    { name, id, fields: { graceUntil: job.graceUntil }, secrets: { password } },
  );
}

function wholePlan(job: PasswordJob, { tenant }: BulkFlags): Plan {
  const plan = new Plan();
  for (const device of job.devices) plan.add(tenant, changeOf(device, job));
  return plan;
}

function summarise(
  { done, counts, failures, howToFinish }: PasswordJob,
  { changed, left, plan }: { changed: number; left: number; plan?: PlanReport },
  flags: BulkFlags,
): void {
  const { dryRun = false } = flags;
  if (failures.length > 0) process.exitCode = EXIT.refused;
  if (flags.json) {
    const others = Object.fromEntries(counts.map(([key, , count]) => [key, count]));
    printRecord({ [done[0]]: changed, ...others, failures, left, dryRun, plan }, flags);
  } else {
    for (const { where, reason } of failures) tell(printable(`${where}: ${reason}`));
    const first = dryRun ? `Dry run, nothing was changed: ${changed} would be` : changed;
    const others = counts.map(([, words, count]) => `${count} ${words}, `).join("");
    print(`${first} ${done[1]}, ${others}${failures.length} failed`);
  }
  if (left > 0) tell(`Stopped with ${left} not known to be ${done[1]}. ${howToFinish}`);
}

/** Carries out the plan. It prints the summary even if it breaks off. */
async function run(job: PasswordJob, flags: BulkFlags): Promise<void> {
  const { devices, failures, atOnce } = job;
  job.begin?.();
  const carriedOut = new Plan({ isPreview: false });
  const [progress, interruption] = [showProgress("Done", devices.length), deferInterruption()];
  let [changed, left] = [0, devices.length];

  function take(some: Device[], results: RotationResult[]): void {
    for (const [at, { outcome, detail = "it has been removed" }] of results.entries()) {
      const device = some[at] as Device;
      // A request that was sent again finds its own work unchanged.
      if (outcome === "changed" || outcome === "unchanged") {
        changed++;
        carriedOut.add(flags.tenant, changeOf(device, job));
      } else
        failures.push({ where: device.where, reason: `refused: ${detail}${job.ifRefused ?? ""}` });
    }
    left -= some.length;
    progress.add(some.length);
  }

  async function* requests(): AsyncGenerator<PacedRequest<RotationResult[]>> {
    for (const some of chunks(devices, atOnce ?? TARGETS_PER_REQUEST)) {
      interruption.check();
      yield { send: job.prepare(some), take: (it) => take(some, it), alone: atOnce !== undefined };
    }
  }

  try {
    await sendPaced(requests());
  } finally {
    interruption.stop();
    progress.stop();
    const plan = await (job.question ? reportOf : showRun)(carriedOut, flags);
    summarise(job, { changed, left, plan }, flags);
  }
}

/** Previews the job, or else asks if it must and then runs it. */
export async function previewOrRun(job: PasswordJob, flags: BulkFlags): Promise<void> {
  const changed = job.devices.length;
  if (flags.dryRun || changed === 0) {
    const plan = await showPlan(wholePlan(job, flags), flags);
    return summarise(job, { changed, left: 0, plan }, flags);
  }
  if (job.question) {
    tellPlan(await reportOf(wholePlan(job, flags), flags));
    await askForCount(changed, job.failures.length, job.question);
  }
  await run(job, flags);
}
