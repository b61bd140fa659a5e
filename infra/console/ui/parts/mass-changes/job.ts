// A mass change, from reading its devices to its end. It is held outside any page, so that neither
// Back nor the end of a key can lose the account of what was done.
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { JOB_RETRIES } from "../../../../../shared/api/mass-changes.ts";
import { retryOnError } from "../../../../../shared/backoff.ts";
import { chunks } from "../../../../../shared/chunks.ts";
import { LIMITS } from "../../../../../shared/limits.ts";
import { ApiError, exists, get, isMissing, type Page, pathOf, type Query } from "../../api.ts";
import { reload, shared } from "../../state.ts";
import { type Answer, type Forecast, GONE, type MassChange } from "./changes.ts";

/**
 * `unknown`: it was sent, and no answer came. `settled`: it was then sent again and needed no
 * change, which the first request or someone else may have made.
 */
export type Outcome = Forecast["outcome"] | Answer["outcome"] | "unknown" | "settled";

export interface Named {
  id: string;
  name: string;
}

export interface Entry extends Named {
  outcome: Outcome;
  reason?: string;
}

/** Which devices a change is for: these, or all that match a listing's query. */
export type Scope = { tenant: string; words: string } & ({ picked: Named[] } | { query: Query });

export interface Job {
  change: MassChange;
  scope: Scope;
  stage: "reading" | "preview" | "running" | "stopping" | "ended";
  /** By id, since a device that is renamed while the pages are read can be listed twice. */
  entries: Map<string, Entry>;
  unreadable: string[];
  joinsUnknownGroup?: boolean;
  /** How many devices have been answered in this run, and how many it is for. */
  progress: [done: number, total: number];
  error?: Error;
  halt: AbortController;
  /** Called when it is closed, if it has run. */
  onRun(): void;
}

/** Wrapped, so that a job that has changed in place is a new value. */
export const current = shared<{ job?: Job }>({});

const READS_AT_ONCE = 4;

/** The statuses that refuse a request before any of it is done. Others can come half way. */
const REFUSED_WHOLE = [400, 403, 413, 429];

function update(job: Job, changes: Partial<Job> = {}): void {
  Object.assign(job, changes);
  if (current.get().job === job) current.set({ job });
}

function withRetries<T>({ halt: { signal } }: Job, request: () => Promise<T>): Promise<T> {
  const isOutage = (error: unknown): boolean =>
    !(error instanceof ApiError && error.status >= 400 && error.status < 500);
  return retryOnError({ ...JOB_RETRIES, signal }, isOutage, request);
}

function note({ entries, change }: Job, device: Credential): void {
  entries.set(device.id, { id: device.id, name: nameOf(device), ...change.foresee(device) });
}

async function readMatches(job: Job, query: Query): Promise<void> {
  const path = pathOf(job.scope.tenant, "credentials");
  let after: string | undefined;
  do {
    const page = await withRetries(job, () =>
      get<Page<Credential>>(path, { ...query, after, limit: LIMITS.pageMax }),
    );
    for (const device of page.items) note(job, device);
    job.unreadable.push(...(page.unreadable ?? []));
    update(job);
    after = page.next;
  } while (after !== undefined && !job.halt.signal.aborted);
}

/** Reads each device again, since its row may have been on show for long. */
async function readPicked(job: Job, picked: Named[]): Promise<void> {
  function read({ id }: Named): Promise<Credential | undefined> {
    const path = pathOf(job.scope.tenant, "credentials", id);
    return withRetries(job, () => get<Credential>(path)).catch((error: unknown) => {
      if (isMissing(error)) return undefined;
      throw error;
    });
  }
  for (const some of chunks(picked, READS_AT_ONCE)) {
    if (job.halt.signal.aborted) return;
    const devices = await Promise.all(some.map(read));
    for (const [at, named] of some.entries()) {
      const device = devices[at];
      if (device) note(job, device);
      else job.entries.set(named.id, { ...named, outcome: "cannot", reason: GONE });
    }
    update(job);
  }
}

/** Opens a job, and works out what it would do. It changes nothing. */
export async function preview(given: Pick<Job, "change" | "scope" | "onRun">): Promise<void> {
  const { change, scope, onRun } = given;
  const job: Job = {
    ...{ change, scope, onRun },
    stage: "reading",
    entries: new Map(),
    unreadable: [],
    progress: [0, 0],
    halt: new AbortController(),
  };
  current.set({ job });
  try {
    if (change.joins) {
      const path = pathOf(scope.tenant, "groups", change.joins);
      job.joinsUnknownGroup = !(await withRetries(job, () => exists(path)));
    }
    await ("picked" in scope ? readPicked(job, scope.picked) : readMatches(job, scope.query));
    update(job, { stage: "preview" });
  } catch (error) {
    update(job, { error: error as Error });
  }
}

/** The devices that the preview promised to change, and that have had no answer. */
export function remaining({ entries }: Job): Entry[] {
  return [...entries.values()].filter(({ outcome }) => ["waiting", "unknown"].includes(outcome));
}

async function send({ change, scope }: Job, some: Entry[]): Promise<void> {
  try {
    const answers = await change.send(
      scope.tenant,
      some.map(({ id }) => id),
    );
    if (answers.length !== some.length) throw new Error("The answer left some devices out.");
    for (const [at, entry] of some.entries()) {
      const { outcome, reason } = answers[at] as Answer;
      entry.outcome = entry.outcome === "unknown" && outcome === "unchanged" ? "settled" : outcome;
      entry.reason = outcome === "refused" ? reason : undefined;
    }
  } catch (error) {
    if (!(error instanceof ApiError && REFUSED_WHOLE.includes(error.status)))
      for (const entry of some) entry.outcome = "unknown";
    throw error;
  }
}

function askBeforeLeaving(event: Event): void {
  event.preventDefault();
}

/** Changes what remains, one request at a time, until it is done, is stopped or a request fails. */
export async function run(job: Job): Promise<void> {
  if (job.stage !== "preview" && job.stage !== "ended") return;
  const [left, halt] = [remaining(job), new AbortController()];
  update(job, { stage: "running", progress: [0, left.length], error: undefined, halt });
  addEventListener("beforeunload", askBeforeLeaving);
  try {
    for (const some of chunks(left, job.change.perRequest)) {
      if (halt.signal.aborted) break;
      await withRetries(job, () => send(job, some));
      update(job, { progress: [job.progress[0] + some.length, left.length] });
    }
  } catch (error) {
    job.error = error as Error;
  }
  removeEventListener("beforeunload", askBeforeLeaving);
  update(job, { stage: "ended" });
}

/** Sends no more. The request under way is waited for, so that its devices are accounted for. */
export function stop(job: Job): void {
  if (job.stage !== "running") return;
  job.halt.abort();
  update(job, { stage: "stopping" });
}

export function close(job: Job): void {
  job.halt.abort();
  current.set({});
  if (job.stage !== "ended") return;
  job.onRun();
  reload();
}
