import { type EventPage, type Place, placeAfter } from "../../api/events.ts";
import { LIMITS } from "../../limits.ts";
import { describeError } from "../../log.ts";
import { isReadOnly } from "../../roles.ts";
import { earlier } from "../../time.ts";
import type { AnnouncingStore } from "../commit/change-events.ts";
import { findDue } from "../credentials/expiry-queue.ts";
import type { Principal } from "../operators/principal.ts";
import type { StoreServices } from "../services.ts";
import { announceExpiries, claimStep } from "../upkeep/expiries.ts";
import { type FeedRequest, readFeed, visibleTo } from "./feed.ts";

export type Poll = (principal: Principal, request: FeedRequest) => Promise<EventPage>;

/**
 * The end of a feed as last read, with both clocks and the count of commits just before the read.
 */
interface End {
  place: Place;
  storeVersion: string | undefined;
  at: number;
  realAt: number;
  announced: number;
}

function isAt({ position, feed, mark }: Place, end: Place): boolean {
  return (
    position === end.position && (feed ?? end.feed) === end.feed && (mark ?? end.mark) === end.mark
  );
}

/**
 * Serves one instance's readers of the feeds. A poll that finds nothing costs one read of the
 * store, and other polls reuse its result for a moment. Only settled values are kept, because
 * requests on Workers may not share a promise.
 */
export function createPoll(services: StoreServices & { store: AnnouncingStore }): Poll {
  const { store, now, log } = services;
  /** The end of each feed. The key is true for the feed of changes. */
  const ends = new Map<boolean, End>();
  /** When the next expiry is due. That can change only with the store's version. */
  let queue: { storeVersion: string | undefined; dueAt: number } | undefined;
  /**
   * When a poll began to look at the expiry queue, so that other polls leave the work to it. It is
   * cleared if nothing was due.
   */
  let lookedAt: number | undefined;

  const nothingDue = (storeVersion: string | undefined): boolean =>
    queue !== undefined && queue.storeVersion === storeVersion && now() < queue.dueAt;

  function sharedEnd({ from, changes = false, fresh }: FeedRequest): Place | undefined {
    const end = ends.get(changes);
    if (!from || fresh || end?.announced !== store.announced || !nothingDue(end.storeVersion))
      return undefined;
    const age = Math.max(Math.abs(now() - end.at), Math.abs(Date.now() - end.realAt));
    return age < LIMITS.sharedPollMs && isAt(from, end.place) ? end.place : undefined;
  }

  /**
   * Announces the expiries that are due. A cloud's schedule runs once a minute at best, so polls do
   * this too, and a reader learns of an expiry at its next poll.
   */
  async function announceDue(storeVersion: string | undefined): Promise<boolean> {
    if (nothingDue(storeVersion)) return false;
    if (lookedAt !== undefined && Math.abs(now() - lookedAt) < LIMITS.expiryTurnMs) return false;
    lookedAt = now();
    const { due, dueAt } = await findDue(store, now(), 1);
    if (due.length > 0) {
      queue = undefined;
      return (await claimStep(services)) && announceExpiries(services, "poll");
    }
    // A store with no change events may not keep that feed at all. Its version would then never
    // change, so look at the queue again after a while.
    const unknownAt = storeVersion === undefined ? now() + LIMITS.storeMs : undefined;
    queue = { storeVersion, dueAt: earlier(dueAt, unknownAt) ?? Number.POSITIVE_INFINITY };
    lookedAt = undefined;
    return false;
  }

  return async (principal, request) => {
    const shared = sharedEnd(request);
    if (shared) {
      const { position: next, feed, mark } = shared;
      const idle = { next, end: next, more: false, missed: false, anotherFeed: false, feed, mark };
      return { ...visibleTo(principal, [], request), ...idle };
    }

    const before = { at: now(), realAt: Date.now(), announced: store.announced };
    const { storeVersion, ...page } = await readFeed(services, principal, request);
    if (page.more || isReadOnly(principal)) return page;
    ends.set(request.changes ?? false, { place: placeAfter(page), storeVersion, ...before });
    const announced = await announceDue(storeVersion).catch((error: unknown) => {
      log.error({ event: "upkeep_failed", error: describeError(error) });
      return false;
    });
    if (!announced) return page;
    // Expiries that are still due do not count as `more`: a lease or a session knows its own end.
    const { storeVersion: _, ...longer } = await readFeed(services, principal, request);
    return longer;
  };
}
