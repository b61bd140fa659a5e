import type { Command } from "commander";
import { type BulkResult, bulkAnswerSchema } from "../../../shared/api/transfer.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { call, type RemoteOptions } from "../remote.ts";
import { EXIT, Unavailable } from "../terminal/exit.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { type Progress, showProgress } from "../terminal/progress.ts";

export interface BulkFlags extends RemoteOptions {
  dryRun?: boolean;
  overwrite?: boolean;
}

export function withBulkFlags(command: Command): Command {
  return command
    .option("--dry-run", "report what would happen, and change nothing")
    .option("--overwrite", "replace what exists and differs; nothing revoked is revived");
}

export async function sendBulk(
  options: BulkFlags,
  path: string,
  items: object,
): Promise<BulkResult[]> {
  const body = { ...items, dryRun: options.dryRun, overwrite: options.overwrite };
  return (await call(options, { method: "POST", path, body, answer: bulkAnswerSchema })).results;
}

/**
 * Groups items into requests that every host can finish in time. An item that is `heavy` costs a
 * slow hash or a commit of its own.
 */
export async function* requestsOf<T>(
  items: Iterable<T> | AsyncIterable<T>,
  weigh: (item: T) => { bytes: number; heavy: boolean },
): AsyncGenerator<T[]> {
  let request: T[] = [];
  let [bytes, heavy] = [0, 0];
  for await (const item of items) {
    const weight = weigh(item);
    // A request gets half the limit of slow hashes, since a password may be both compared and
    // hashed.
    const full = request.length === LIMITS.bulkItems || heavy === LIMITS.slowChecks / 2;
    if (request.length > 0 && (full || bytes + weight.bytes > LIMITS.bodyBytes - 4096)) {
      yield request;
      [request, bytes, heavy] = [[], 0, 0];
    }
    request.push(item);
    bytes += weight.bytes + 1;
    heavy += Number(weight.heavy);
  }
  if (request.length > 0) yield request;
}

export type Tally = (where: string, result: BulkResult) => void;

/** Shows the progress of a stage that has its own measure, in place of the count of results. */
export type Stage = (label: string, total?: number) => Pick<Progress, "add">;

const HELD_REFUSALS = 1000;

/** Prints refusals at the end, or in batches if they are many, so that a million need not be held. */
function refusalPrinter({ json }: BulkFlags): {
  add(where: string, reason: string | undefined): void;
  /** Prints the remaining refusals. With --json, the summary goes in the same object. */
  end(summary: object): void;
} {
  const held: { where: string; reason: string | undefined }[] = [];
  let opened = false;
  function flush(): void {
    for (const refusal of held.splice(0)) {
      if (!json) tell(printable(`${refusal.where}: refused: ${refusal.reason}`));
      else {
        const before = opened ? "," : '{\n  "refusals": [';
        process.stdout.write(`${before}\n    ${printable(JSON.stringify(refusal))}`);
        opened = true;
      }
    }
  }
  return {
    add(where, reason) {
      if (held.push({ where, reason }) === HELD_REFUSALS) flush();
    },
    end(summary) {
      if (json && !opened) return printRecord({ ...summary, refusals: held }, { json });
      flush();
      if (json) print(`\n  ],${JSON.stringify(summary, null, 2).slice(1)}`);
    },
  };
}

/** Items of a job that its summary counts apart from the rest, under `field` or after `title`. */
export interface Apart {
  field: string;
  title: string;
}

/** Counts an item apart. One with no result was passed over. */
export type TallyApart = (where: string, result: BulkResult | undefined) => void;

function inWords(counts: object): string {
  return Object.entries(counts)
    .map(([outcome, count]) => `${count} ${outcome === "passedOver" ? "passed over" : outcome}`)
    .join(", ");
}

/** Runs a bulk job, shows its progress, and prints its summary even if it breaks off. */
export async function summarised(
  total: number,
  options: BulkFlags,
  job: (tally: Tally, stage: Stage, tallyApart: TallyApart) => Promise<void>,
  apart?: Apart,
): Promise<void> {
  const counts = { created: 0, updated: 0, unchanged: 0, refused: 0 };
  const others = { ...counts, passedOver: 0 };
  const refusals = refusalPrinter(options);
  const overall = showProgress("Done", total);
  let progress = overall;
  let left = total;
  function count(where: string, result: BulkResult | undefined): void {
    left--;
    if (result?.outcome === "refused") refusals.add(where, result.detail);
    if (progress === overall) progress.add(1);
  }
  const tally: Tally = (where, result) => {
    counts[result.outcome]++;
    count(where, result);
  };
  const tallyApart: TallyApart = (where, result) => {
    others[result?.outcome ?? "passedOver"]++;
    count(where, result);
  };
  const stage: Stage = (label, size) => {
    progress.stop();
    progress = showProgress(label, size);
    return progress;
  };
  let wasOutage = false;
  try {
    await job(tally, stage, tallyApart);
  } catch (error) {
    wasOutage = error instanceof Unavailable;
    throw error;
  } finally {
    progress.stop();
    const dryRun = options.dryRun ?? false;
    refusals.end({ ...counts, ...(apart && { [apart.field]: others }), left, dryRun });
    if (!options.json) {
      print(`${dryRun ? "Dry run, nothing was changed: " : ""}${inWords(counts)}`);
      if (apart) print(`${apart.title}: ${inWords(others)}`);
      const remedy = wasOutage ? "Run the same command again to finish." : "Mend this first:";
      if (left > 0) tell(`Stopped with ${left} left. ${remedy}`);
    }
  }
  if (counts.refused + others.refused > 0) process.exitCode = EXIT.refused;
}
