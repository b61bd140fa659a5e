import { ACTIVITY } from "../../activity/limits.ts";
import { LIMITS } from "../../limits.ts";
import { faultReporter, type Log } from "../../log.ts";
import { put, remove, transact, versionOf } from "../../store/access.ts";
import { findEnd } from "../../store/feed-head.ts";
import { type EventRecord, slots } from "../../store/records.ts";
import { CHANGES, type Feed, feedKey, positionIn, REVOCATIONS } from "../../store/store.ts";
import { decodeAt, ifReadable, passOver, Unreadable } from "../../store/unreadable.ts";
import { foldActivity } from "../activity/fold.ts";
import { migrate } from "../certificate-issuers/migration.ts";
import { announceAbandoned } from "../commit/deferred-events.ts";
import { giveWayInBulk } from "../commit/priority.ts";
import { runSteps } from "../commit/steps.ts";
import { fileFacets } from "../credentials/facet-filing.ts";
import { migrateIndexes } from "../credentials/index-migration.ts";
import { logDamage } from "../damage-log.ts";
import type { StoreServices } from "../services.ts";
import { announceExpiries, stepSize } from "./expiries.ts";
import { dropKeptHashes } from "./kept-hashes.ts";
import { dropOldAuditEntries } from "./old-audit-entries.ts";

/**
 * Drops one step's worth of events that are past retention, or else mends the feed's head. Returns
 * whether more may be due.
 */
function trimFeed(services: StoreServices, feed: Feed): Promise<boolean> {
  const { store, now } = services;
  const limit = stepSize(store);
  return transact(store, async () => {
    const [floor, head] = await store.get([slots.floorOf(feed), feed.head]);
    if (head && positionIn(head) === undefined) {
      passOver(store, new Unreadable(feed.head, head));
      const value = String(await findEnd(store, feed));
      return { writes: [{ op: "put", key: feed.head, value, expect: head.version }], result: true };
    }
    const oldest = await store.list(feed.partition, { limit });
    const events = oldest.map((entry) => {
      const position = Number(entry.name);
      return { ...ifReadable(decodeAt<EventRecord>(feedKey(position, feed), entry)), position };
    });
    // An unreadable entry has no time, so it goes with the first later one that is past retention.
    const kept = events.findIndex(({ time = 0 }) => time > now() - LIMITS.feedRetentionMs);
    const old = kept < 0 ? events : events.slice(0, kept);
    const dropped = old.slice(0, old.findLastIndex(({ id }) => id !== undefined) + 1);
    const last = dropped.at(-1);
    if (!last) return { writes: [], result: false };
    // Trimming gives way, because on DynamoDB it uses the same partition's capacity as new events.
    await giveWayInBulk(services);
    return {
      writes: [
        put(slots.floorOf(feed), { position: last.position, mark: last.id }, versionOf(floor)),
        ...dropped.map(({ position }) => remove(feedKey(position, feed))),
      ],
      result: old.length === limit,
    };
  });
}

/** The fault reporter of each log. It is kept between runs, which on Node are a second apart. */
const foldFaults = new WeakMap<Log, (error: unknown) => void>();

/**
 * Folds activity for a short time. It must be brief and never throw, because hosts pass revocations
 * on only once upkeep has returned.
 */
async function foldSome(services: StoreServices, end: number): Promise<boolean> {
  const { now, log } = services;
  try {
    return await runSteps(
      () => foldActivity(services),
      now,
      Math.min(end, now() + ACTIVITY.foldMs),
    );
  } catch (error) {
    const report = foldFaults.get(log) ?? faultReporter(log, "activity_not_folded");
    foldFaults.set(log, report);
    report(error);
    return false;
  }
}

/**
 * A host's scheduled work. Any number of instances may run it at once. Returns whether more is due.
 */
export async function upkeep(services: StoreServices, budgetMs: number): Promise<boolean> {
  logDamage(services);
  const end = services.now() + budgetMs;
  const jobs = [
    () => announceAbandoned(services),
    () => announceExpiries(services, "schedule"),
    ...[REVOCATIONS, CHANGES].map((feed) => () => trimFeed(services, feed)),
    () => dropOldAuditEntries(services),
    () => dropKeptHashes(services),
    async () =>
      (await migrate(services)) || (await migrateIndexes(services)) || fileFacets(services),
  ];
  // The jobs run concurrently, so that one job's backlog or fault does not hold up another.
  const runs = jobs.map((job) => runSteps(job, services.now, end));
  await Promise.allSettled(runs);
  const moreToFold = await foldSome(services, end);
  return (await Promise.all(runs)).includes(true) || moreToFold;
}
