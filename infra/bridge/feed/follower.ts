import {
  type EventPage,
  hasLostPlace,
  isSamePlace,
  type Place,
} from "../../../shared/api/events.ts";
import type { News } from "../../../shared/api/push.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { faultReporter, type Log } from "../../../shared/log.ts";
import type { Clock } from "../../../shared/time.ts";
import { ApiError, refusesKey } from "../../client/api.ts";
import { RecentChanges } from "./changes.ts";
import { FeedHealth } from "./health.ts";
import type { Lag } from "./lag.ts";
import type { FeedObserver, ResetReason } from "./observer.ts";
import { createOutdatedState, isOutdatedRefusal } from "./outdated.ts";
import type { PageQuery, RequestPage } from "./pages.ts";
import { type FeedProgress, placeOf } from "./progress.ts";

/**
 * Keeps one bridge's place in the feed of changes, and passes each page to its leases and sessions.
 * It has no timer: feed.ts decides when it reads.
 */
export interface Follower {
  /** Absent until the first page, and again from a reset until the next page. */
  readonly progress: FeedProgress | undefined;
  /**
   * How often the progress has been discarded. A caller compares it before and after a request, to
   * recognise an answer that belongs to the time before a reset.
   */
  readonly resetCount: number;
  /** How many revoked events the pages have held so far. */
  readonly revocationCount: number;
  /** Whether news has told of a revocation that no read has been begun for. */
  readonly lacksRevocation: boolean;
  /** Whether the latest poll was answered. */
  readonly isUp: boolean;
  readonly lag: Pick<Lag, "lacksFeed" | "isBehind" | "entries">;
  /** Whether any observer needs the feed now. */
  readonly isNeeded: boolean;
  readonly health: FeedHealth;
  observe(observer: FeedObserver): void;
  /** Whether any of the records may have changed after that position. */
  changedSince(position: number, records: string[]): boolean;
  /** Discards the progress, and tells every observer. */
  reset(reason: ResetReason): void;
  /** Reads one page, and returns whether more are waiting. It never rejects. */
  poll(): Promise<boolean>;
  /** Takes pushed news. It renews nothing, since nobody knows how long it was on its way. */
  hear(news: News): void;
  /** Takes the answer to a heartbeat that was sent at that time, and which named this end. */
  confirm(end: Place, sentAt: number): void;
  /** Forgets its place without a word, once nobody needs the feed. */
  leave(): void;
}

export interface FollowerParts {
  requestPage: RequestPage;
  lag: Lag;
  /** Set if anything depends on whether the bridge is behind or offline, as leases do. */
  probes: boolean;
  log: Log;
  now: Clock;
}

/** How many messages of news may wait for a read to end. */
const NEWS_KEPT = 64;

function queryAfter(progress: FeedProgress | undefined): PageQuery {
  if (!progress) return { start: "end", changes: "true" };
  const { position, ...identity } = placeOf(progress);
  return { after: position, ...identity, changes: "true" };
}

export function createFollower(
  { requestPage, lag, probes, log, now }: FollowerParts,
  stored?: FeedProgress,
): Follower {
  const report = faultReporter(log, "feed_unavailable");
  const functions = createOutdatedState("changes", log);
  const observers: FeedObserver[] = [];
  const recent = new RecentChanges(stored?.position ?? 0);
  const health = new FeedHealth(now);
  let progress = stored;
  let resetCount = 0;
  let revocationCount = 0;
  let isUp = false;
  let lacksRevocation = false;
  /** Set during a read. What the socket says meanwhile waits, so that pages are applied in order. */
  let waiting: News[] | undefined;
  /** As the latest page named them. A session may be resumed long after its tenant has gone. */
  let removedTenants: string[] | undefined;

  function discardProgress(): void {
    progress = undefined;
    resetCount++;
    recent.clear();
    health.clear();
  }

  function reset(reason: ResetReason): void {
    discardProgress();
    for (const observer of observers) observer.onReset(reason);
  }

  /** Nobody knows what an unreadable entry ended, so nothing that rested on the feed is trusted. */
  function passUnreadable(position: number | undefined): void {
    log.error({ event: "feed_entry_unreadable", position });
    reset("entry_unreadable");
  }

  /**
   * Functions up to 0.3.0 fail at an unreadable entry for good. That looks like an outage, except
   * that they can give the feed's end, and still fail at this place afterwards.
   */
  async function isStuckAtEntry(): Promise<boolean> {
    const fails = (query: PageQuery): Promise<unknown> =>
      requestPage(query).then(
        () => undefined,
        (error: unknown) => error,
      );
    if (!progress || !health.hasJustStuck || (await fails(queryAfter(undefined)))) return false;
    const error = await fails(queryAfter(progress));
    return error instanceof ApiError && error.code === "unavailable";
  }

  /**
   * Returns whether to read again at once. `endAt` is a time at which the feed had nothing beyond
   * this page, or 0 if none is known.
   */
  function applyPage(page: EventPage, endAt: number): boolean {
    const { next: position, feed: feedId, mark: lastEventId, audience = "" } = page;
    if (progress && hasLostPlace(page)) {
      reset(page.anotherFeed ? "another_feed" : "events_missed");
      return true;
    }
    // The rest of the page still counts, for a session that it revokes ends even in an outage.
    if (page.unreadable) passUnreadable(page.unreadable[0]);
    const hasOtherTenants = progress !== undefined && audience !== progress.audience;
    if (!progress) recent.startAt(position);
    const moved = position !== progress?.position;
    const caughtUpAt = Math.max(progress?.caughtUpAt ?? 0, endAt);
    progress = { position, feedId, lastEventId, audience, caughtUpAt };
    removedTenants = page.removedTenants;
    recent.add(page.changes);
    revocationCount += page.events.length;
    for (const observer of observers) observer.onPage(page, progress);
    // The observers get the page before the reset, since it may hold a removed tenant's last events.
    if (hasOtherTenants) reset("other_tenants");
    return hasOtherTenants || (page.more && moved);
  }

  function handleFailure(error: unknown): void {
    lag.failed(error, { probe: probes });
    if (isOutdatedRefusal(error)) {
      reset("functions_outdated");
      functions.set(true);
      return;
    }
    if (refusesKey(error)) reset("key_refused");
    report(error);
  }

  async function readPage(): Promise<boolean> {
    const [resetsBefore, askedAt] = [resetCount, now()];
    try {
      const page = await health.watch(requestPage(queryAfter(progress)));
      if (!page.changes) throw new Error("the page lacks the changes");
      isUp = true;
      functions.set(false);
      const endAt = page.more ? 0 : askedAt - LIMITS.sharedPollMs;
      const readsOn = resetsBefore !== resetCount || applyPage(page, endAt);
      if (readsOn || page.more) lag.lacks((page.end ?? 0) - page.next);
      else lag.caughtUp();
      return readsOn;
    } catch (error) {
      isUp = false;
      handleFailure(error);
      if (!(await isStuckAtEntry())) return false;
      passUnreadable(undefined);
      return true;
    }
  }

  async function poll(): Promise<boolean> {
    const meanwhile: News[] = [];
    waiting = meanwhile;
    lacksRevocation = false;
    const readsOn = await readPage();
    waiting = undefined;
    for (const news of meanwhile) hear(news);
    return readsOn;
  }

  function fallBehind(news: News): void {
    const { position } = news.news;
    lag.lacks(Math.max(lag.entries, position - (progress?.position ?? position)));
    // News that comes during a read is heard again after it, unless the read has covered it.
    if (!waiting && (news.revokes || news.page?.events.length)) lacksRevocation = true;
    // The latest is always kept, since it shows whether the read has reached the end.
    waiting?.splice(NEWS_KEPT - 1, 1, news);
  }

  function hear(news: News): void {
    const { news: end, from, page } = news;
    if (progress && end.feed === progress.feedId && end.position <= progress.position) return;
    const follows = progress && !waiting && from && isSamePlace(from, placeOf(progress));
    if (!follows || !page?.changes || applyPage(page, 0)) fallBehind(news);
  }

  function confirm(end: Place, sentAt: number): void {
    const { position: next, ...identity } = end;
    const empty = { events: [], changes: [], more: false, missed: false, next, ...identity };
    if (progress && isSamePlace(end, placeOf(progress)))
      applyPage({ ...empty, audience: progress.audience, removedTenants }, sentAt);
    else fallBehind({ news: end });
  }

  return {
    get progress() {
      return progress;
    },
    get resetCount() {
      return resetCount;
    },
    get revocationCount() {
      return revocationCount;
    },
    get lacksRevocation() {
      return lacksRevocation;
    },
    get isUp() {
      return isUp;
    },
    get isNeeded() {
      return observers.some((it) => it.needsFeed());
    },
    lag,
    health,
    observe: (observer) => void observers.push(observer),
    changedSince: (position, records) => recent.changedSince(position, records),
    reset,
    poll,
    hear,
    confirm,
    leave: () => void (progress && discardProgress()),
  };
}
