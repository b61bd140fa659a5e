// Packs the credentials of an import or a restore into commits.

import type { BulkOptions, BulkResult } from "../../api/transfer.ts";
import { chunks } from "../../chunks.ts";
import { keyId, type Write } from "../../store/store.ts";
import { requireHoldersKnown } from "../certificate-issuers/migration.ts";
import {
  announceDeferred,
  announceDeferredOf,
  type DeferredEvent,
  deferringEvent,
} from "../commit/deferred-events.ts";
import {
  type Estimate,
  fitsOneCommit,
  type Job,
  limitsCommits,
  splitIntoCommits,
  WRITES,
} from "../commit/packing.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { memberIndexOf } from "../groups/member-index.ts";
import type { BulkItem } from "./bulk-item.ts";
import { readFor } from "./bulk-reads.ts";
import { type Step, stepOf } from "./bulk-step.ts";
import { withPlan } from "./planned.ts";
import { asRefusedRow } from "./refusals.ts";

/** Results of rows, by their places in the request. */
export type Done = [at: number, result: BulkResult][];

/** Reports rows as soon as they are committed, because the rest of the request may fail. */
export type Progress = (done: Done) => void;

const JOB: Job = { by: "caller", fixed: WRITES.openTenant + WRITES.noMemberIndex };

/**
 * Estimates an item's writes, assuming that the credential is new. A commit that turns out to need
 * more is split in half.
 */
function estimateOf(
  { slot, origin, issuer, notAfter, groups, hasSecondName }: BulkItem,
  isIndexed: boolean,
): Estimate {
  const entries = (isIndexed ? groups.length : 0) + (hasSecondName ? 1 : 0);
  return {
    writes: WRITES.newCredential + (notAfter === undefined ? 0 : WRITES.endDate) + entries,
    keys: origin ? [keyId(slot), origin.id] : [keyId(slot)],
    issuer,
  };
}

interface Committed {
  results: BulkResult[];
  /** The commit's change event, if it was deferred and has yet to be announced. */
  deferred?: DeferredEvent;
}

/** Writes many credentials of one tenant in few commits. Each is created whole or not at all. */
export async function writeCredentials(
  context: WriteContext,
  tenant: string,
  items: BulkItem[],
  options: BulkOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const { store } = context;
  const hasCertificates = items.some(({ issuer }) => issuer !== undefined);
  if (hasCertificates) await requireHoldersKnown(context);

  const isIndexed = limitsCommits(store) && (await memberIndexOf(store, tenant)).exists;
  const commits = splitIntoCommits(store, JOB, items, (it) => estimateOf(it, isIndexed));
  const defersEvents = limitsCommits(store) && commits.length > 1;
  const deferredEvents: DeferredEvent[] = [];

  const commitIfFits = (some: BulkItem[]): Promise<Committed | undefined> =>
    commitAs<Committed | undefined>(context, tenant, async () => {
      const reads = await readFor(store, tenant, some, options);
      const steps = await Promise.all(
        some.map((item) =>
          stepOf(context, reads, item, options)
            .then((step) => withPlan(step, item, options, context.now()))
            .catch((error: unknown): Step => ({ result: asRefusedRow(error) })),
        ),
      );
      const results = steps.map(({ result }) => result);
      const writesOf = ({ writes = [], change }: Step): Write[] =>
        change ? [...writes, ...reads.members.writes(change, context.now())] : writes;
      const own = options.dryRun ? [] : steps.flatMap(writesOf);
      if (own.length === 0) return { writes: [], result: { results } };
      const events = steps.flatMap((it) => it.events ?? []);
      const claims = reads.issuers.writes();
      if (some.length > 1 && !fitsOneCommit(store, JOB, { writes: [...claims, ...own], events }))
        return { writes: [], result: undefined };
      const { writes, deferred } =
        defersEvents && results.every(({ outcome }) => outcome !== "updated")
          ? deferringEvent(tenant, own, context.now())
          : { writes: own, deferred: undefined };
      return {
        writes: [
          ...reads.tenant.conditions,
          ...reads.defaults.conditions,
          ...reads.keeping.conditions,
          ...reads.members.conditions,
          ...claims,
          ...writes,
        ],
        events,
        result: { results, deferred },
      };
    });

  const results: BulkResult[] = [];
  async function commit(some: BulkItem[]): Promise<void> {
    const committed = await commitIfFits(some);
    if (!committed) {
      for (const half of chunks(some, Math.ceil(some.length / 2))) await commit(half);
      return;
    }
    if (committed.deferred) deferredEvents.push(committed.deferred);
    progress(committed.results.map((result, at) => [results.length + at, result]));
    results.push(...committed.results);
  }

  try {
    for (const some of commits) await commit(some);
  } finally {
    await announceDeferred(context, deferredEvents);
  }
  const found = items.flatMap(({ slot }, at) => (results[at]?.outcome === "unchanged" ? slot : []));
  if (!options.dryRun) await announceDeferredOf(context, found);
  return results;
}

/** Writes the items among the rows of a request, and keeps the results of the other rows in their places. */
export async function writeAccepted(
  context: WriteContext,
  tenant: string,
  read: (BulkItem | BulkResult)[],
  options: BulkOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const places = read.flatMap((it, at) => ("slot" in it ? at : []));
  const results = await writeCredentials(
    context,
    tenant,
    read.filter((it) => "slot" in it),
    options,
    (done) => progress(done.map(([at, result]) => [places[at] as number, result])),
  );
  return read.flatMap((it) => ("slot" in it ? results.splice(0, 1) : it));
}
