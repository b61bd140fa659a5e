// `tollgate apply`: makes one plan, and then shows it, judges it or carries it out.
import { selfSchema } from "../../../shared/api/keys.ts";
import { mayUse } from "../../../shared/roles.ts";
import { askForCount, requireTerminal } from "../bulk/confirmation.ts";
import { Plan } from "../plan/plan.ts";
import type { PlanReport } from "../plan/report.ts";
import { showPlan, tellPlan } from "../plan/show.ts";
import { call, type RemoteOptions } from "../remote.ts";
import { EXIT, Unavailable } from "../terminal/exit.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { areOld, readTenants } from "./deployment.ts";
import { type Comparison, changeOf, compare, differencesIn } from "./differences.ts";
import { type ConfigFile, readConfig } from "./file.ts";
import { lossesOf } from "./losses.ts";
import { beyondOldFunctions, obstaclesIn, overlongInterims, undecidedGroups } from "./obstacles.ts";
import { type Step, stepsOf } from "./order.ts";
import type { TenantConfig } from "./schema.ts";
import { warningsAbout } from "./warnings.ts";
import { nameOf, writer } from "./writes.ts";

export interface ApplyFlags extends RemoteOptions {
  dryRun?: true;
  check?: true;
  prune?: true;
  yes?: true;
}

interface Run {
  tenants: Comparison[];
  steps: Step[];
  /** Whether the functions are those of 0.3.0. */
  isOld: boolean;
  seesKeys: boolean;
}

/** Reads the deployment and works out the writes. It throws if any of them would be refused. */
async function prepare(file: ConfigFile, flags: ApplyFlags): Promise<Run> {
  const key = await call(flags, { method: "GET", path: "/v1/whoami", answer: selfSchema });
  if (!mayUse(key, "read")) throw new Error(`a ${key.role} key cannot read the configuration`);
  if (!flags.dryRun && !flags.check && !mayUse(key, "admin"))
    throw new Error(`a ${key.role} key can run only --check and --dry-run. Nothing was changed.`);
  const names = [...file.tenants.keys()].sort();
  file.refuse(
    names
      .filter((name) => key.tenants && !key.tenants.includes(name))
      .map((name) => ({ path: ["tenants", name], message: `the key does not cover "${name}"` })),
  );

  const isOld = await areOld(flags, names[0] ?? "");
  const tenants = (await readTenants(flags, names)).map((held) =>
    compare(held, file.tenants.get(held.name) as TenantConfig, flags.prune === true),
  );
  const steps = tenants.flatMap(stepsOf);
  file.refuse([
    ...(isOld ? tenants.flatMap((it) => [...beyondOldFunctions(it)]) : []),
    ...obstaclesIn(tenants),
    ...(flags.check ? [] : overlongInterims(steps)),
    ...(flags.prune && !flags.check ? tenants.flatMap(undecidedGroups) : []),
  ]);
  return { tenants, steps, isOld, seesKeys: mayUse(key, "read-all") };
}

function planOf({ tenants }: Run): Plan {
  const plan = new Plan();
  for (const comparison of tenants) {
    for (const it of differencesIn(comparison)) plan.add(it.tenant, changeOf(it));
    for (const { tenant, type, subject } of comparison.missing)
      plan.addMissing(tenant, type, subject);
  }
  return plan;
}

function tellNotes({ tenants, steps, isOld }: Run): void {
  for (const { held, imported } of tenants) {
    if (imported > 0)
      tell(`The file lacks ${imported} group(s) that an import made in "${held.name}". They stay.`);
  }
  for (const step of steps.filter(({ isInterim }) => isInterim)) {
    tell(
      `It takes two writes to change ${nameOf(step)}. Between them, it admits only what both its old and its new settings admit.`,
    );
  }
  if (isOld && steps.length > 0) {
    tell(
      "warning: these functions have no conditional writes. Each record is read again just before its write, but a change in that moment would be lost.",
    );
  }
}

async function confirm(
  losses: string[],
  plan: PlanReport,
  file: string,
  flags: ApplyFlags,
): Promise<void> {
  const stake = `${losses.length} change(s) would remove something`;
  requireTerminal({ file }, stake);
  if (flags.json || !process.stdout.isTTY) tellPlan(plan);
  await askForCount(losses.length, 0, `${stake}.`);
}

/** The order keeps a run safe only while no write is left out, so it ends at the first that fails. */
async function carryOut({ steps, isOld }: Run, flags: ApplyFlags): Promise<void> {
  const write = writer(flags, isOld);
  const interruption = deferInterruption();
  for (const [done, step] of steps.entries()) {
    try {
      interruption.check();
      await write(step);
    } catch (error) {
      const next = error instanceof Unavailable ? "may or may not have been" : "was not";
      tell(
        `${done} of ${steps.length} write(s) were made. The next, to ${nameOf(step)}, ${next} made. Another run goes on from there.`,
      );
      interruption.stop();
      throw error;
    }
  }
  interruption.stop();
}

function outcomeText(count: number, differs: boolean, { check, dryRun }: ApplyFlags): string {
  if (!differs) return "There is nothing to change.";
  if (check) return "Tollgate differs from the file.";
  return dryRun ? `${count} change(s) would be made.` : `${count} change(s) were made.`;
}

export async function runApply(path: string, flags: ApplyFlags): Promise<void> {
  const file = await readConfig(path);
  const run = await prepare(file, flags);
  for (const comparison of run.tenants) for (const it of warningsAbout(comparison)) file.warn(it);
  const losses = flags.check ? [] : await lossesOf(run.tenants, flags, run.seesKeys);
  const plan = await showPlan(planOf(run), flags);
  if (!flags.check) tellNotes(run);
  for (const loss of losses) tell(printable(loss));

  const isReal = !flags.check && !flags.dryRun;
  if (isReal && losses.length > 0 && !flags.yes) await confirm(losses, plan, path, flags);
  if (isReal) await carryOut(run, flags);

  const undecided = flags.prune && run.tenants.some((it) => it.undecided.length > 0);
  const differs = run.steps.length > 0 || undecided === true;
  const interim = run.steps
    .filter(({ isInterim }) => isInterim)
    .map((step) => ({ tenant: step.tenant, ...changeOf(step) }));
  if (flags.json) printRecord({ differs, applied: isReal, plan, interim, losses }, flags);
  else print(outcomeText(plan.changes.length, differs, flags));
  // What the plan shows may itself have met a damaged record, which has set another code.
  if (flags.check && differs) process.exitCode ||= EXIT.denied;
}
