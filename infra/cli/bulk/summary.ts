// Counts the results of a bulk job, gathers its plan, and prints both.
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { printWithPlan } from "../plan/json.ts";
import { Plan } from "../plan/plan.ts";
import type { PlanReport } from "../plan/report.ts";
import { showOutcome } from "../plan/show.ts";
import { EXIT, Unavailable } from "../terminal/exit.ts";
import { print, printable, tell } from "../terminal/output.ts";
import { type Progress, showProgress } from "../terminal/progress.ts";
import type { BulkFlags } from "./requests.ts";

/** What a result is about, if its place in the file does not say. */
interface About {
  subject?: string;
  tenant?: string;
}

/** Counts a result, and adds its change to the plan. An item with no result was passed over. */
export type Tally = (where: string, result: BulkResult | undefined, about?: About) => void;

/** Shows the progress of a stage that has its own measure, in place of the count of results. */
export type Stage = (label: string, total?: number) => Pick<Progress, "add">;

export interface Job {
  plan: Plan;
  tally: Tally;
  /** Counts an item apart from the rest. */
  tallyApart: Tally;
  stage: Stage;
}

/** Items of a job that its summary counts apart from the rest, under `field` or after `title`. */
export interface Apart {
  field: string;
  title: string;
}

interface Refusal extends Pick<About, "subject"> {
  where: string;
  reason: string | undefined;
}

const HELD_REFUSALS = 1000;

function placeText(where: string, subject: string | undefined): string {
  return subject === undefined ? where : `${where}, ${subject}`;
}

/** Prints refusals at the end, or in batches if they are many, so that a million need not be held. */
function refusalPrinter({ json }: BulkFlags): {
  add(refusal: Refusal): void;
  /** Prints the remaining refusals. With --json, the summary and the plan go in the same object. */
  end(summary: object, plan: PlanReport | undefined): void;
} {
  const held: Refusal[] = [];
  let opened = false;
  function flush(): void {
    for (const refusal of held.splice(0)) {
      const { where, subject, reason } = refusal;
      if (!json) tell(printable(`${placeText(where, subject)}: refused: ${reason}`));
      else {
        const before = opened ? "," : '{\n  "refusals": [';
        process.stdout.write(`${before}\n    ${printable(JSON.stringify(refusal))}`);
        opened = true;
      }
    }
  }
  return {
    add(refusal) {
      if (held.push(refusal) === HELD_REFUSALS) flush();
    },
    end(summary, plan) {
      if (json && !opened) return printWithPlan({ ...summary, refusals: held }, plan);
      flush();
      if (json) printWithPlan(summary, plan, "\n  ],");
    },
  };
}

function inWords(counts: object): string {
  return Object.entries(counts)
    .map(([outcome, count]) => `${count} ${outcome === "passedOver" ? "passed over" : outcome}`)
    .join(", ");
}

/** Runs a bulk job, shows its progress, and prints its summary even if it breaks off. */
export async function summarised(
  total: number,
  options: BulkFlags & { tenant?: string },
  run: (job: Job) => Promise<void>,
  apart?: Apart,
): Promise<void> {
  const dryRun = options.dryRun ?? false;
  const counts = { created: 0, updated: 0, unchanged: 0, refused: 0, passedOver: 0 };
  const others = { ...counts };
  const plan = new Plan({ isPreview: dryRun });
  const refusals = refusalPrinter(options);
  const overall = showProgress("Done", total);
  let progress = overall;
  let left = total;
  const tallyIn =
    (own: typeof counts): Tally =>
    (where, result, { subject, tenant } = { tenant: options.tenant }) => {
      own[result?.outcome ?? "passedOver"]++;
      left--;
      plan.add(tenant, result?.change);
      const reason = result?.detail;
      if (result?.outcome === "refused") refusals.add({ where, subject, reason });
      else if (reason) tell(printable(`${placeText(where, subject)}: ${reason}`));
      if (progress === overall) progress.add(1);
    };
  const stage: Stage = (label, size) => {
    progress.stop();
    progress = showProgress(label, size);
    return progress;
  };
  let wasOutage = false;
  let report: PlanReport | undefined;
  try {
    await run({ plan, tally: tallyIn(counts), tallyApart: tallyIn(others), stage });
    progress.stop();
    report = await showOutcome(plan, options, counts.updated > 0);
  } catch (error) {
    wasOutage = error instanceof Unavailable;
    throw error;
  } finally {
    progress.stop();
    const { passedOver, ...main } = counts;
    const shown = passedOver > 0 ? counts : main;
    refusals.end({ ...shown, ...(apart && { [apart.field]: others }), left, dryRun }, report);
    if (!options.json) {
      print(`${dryRun ? "Dry run, nothing was changed: " : ""}${inWords(shown)}`);
      if (apart) print(`${apart.title}: ${inWords(others)}`);
      const remedy = wasOutage ? "Run the same command again to finish." : "Mend this first:";
      if (left > 0) tell(`Stopped with ${left} left. ${remedy}`);
    }
  }
  if (counts.refused + others.refused > 0) process.exitCode = EXIT.refused;
}
