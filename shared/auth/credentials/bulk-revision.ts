// The loop of a request that changes many stored credentials, and answers for each on its own.
import type { Target } from "../../api/status-changes.ts";
import { LIMITS } from "../../limits.ts";
import type { Change } from "../../store/access.ts";
import type { Write } from "../../store/store.ts";
import { pause } from "../../time.ts";
import { fillCommit, type Job } from "../commit/packing.ts";
import { commitAs, inBulk, type WriteContext } from "../commit/write-context.ts";
import { type Found, findTargets } from "./targets.ts";

/** `maxWrites` keeps one commit from blocking the process for long on a store with no limit. */
const JOB: Job = { by: "caller", maxWrites: 300 };

export interface BulkRevision<Result> {
  targets: Target[];
  dryRun?: boolean;
  /** Reads what the steps need beside the credentials. It gives conditions for every commit. */
  prepare?(found: Found[]): Promise<Write[]>;
  /** The change to each of `waiting`, which are the targets after those that `done` answers for. */
  steps(waiting: Found[], done: Result[]): Iterable<Change<Result>>;
  /** Called as soon as a commit is made or may have been, since a repeat would find it unchanged. */
  sent(results: Result[], confirmed: boolean): void;
}

/** Carries out the steps in as few commits as the store allows. */
export async function reviseInBulk<Result>(
  context: WriteContext,
  tenant: string,
  { targets, dryRun, prepare, steps, sent }: BulkRevision<Result>,
): Promise<Result[]> {
  const { store } = context;
  const results: Result[] = [];
  // A short list, such as a few stolen devices, counts as a single change, so that it goes before
  // another tenant's bulk change.
  const writer = targets.length > LIMITS.fewStatuses ? inBulk(context) : context;
  let waiting: Found[] = [];
  let conditions: Write[] = [];

  async function readRest(): Promise<void> {
    waiting = await findTargets(store, tenant, targets.slice(results.length));
    conditions = (await prepare?.(waiting)) ?? [];
  }

  // One read serves all the commits. Each commit is conditional on what was read, and one that
  // fails reads again.
  await readRest();
  while (waiting.length > 0) {
    let attempts = 0;
    const plan = async (): Promise<Change<Result[]>> => {
      if (attempts++ > 0) await readRest();
      const job = { ...JOB, fixed: conditions.length };
      const commit = fillCommit(store, job, steps(waiting, results));
      const isIdle = dryRun || commit.writes.length === 0;
      return { ...commit, writes: isIdle ? [] : [...commit.writes, ...conditions] };
    };
    const some = await commitAs(writer, tenant, plan, sent);
    results.push(...some);
    waiting = waiting.slice(some.length);
    if (waiting.length > 0) await pause(0);
  }
  return results;
}
