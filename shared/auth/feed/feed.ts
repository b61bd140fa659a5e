import type { EventPage, FeedEvent, Place } from "../../api/events.ts";
import { RequestError } from "../../api/problem.ts";
import { EVENT_TYPES } from "../../kinds/description.ts";
import { isReadOnly } from "../../roles.ts";
import { put, readIfAble, transact, versionOf } from "../../store/access.ts";
import {
  type ChangeRecord,
  type EventRecord,
  type PositionRecord,
  type Slot,
  slots,
} from "../../store/records.ts";
import { CHANGES, REVOCATIONS } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { iso } from "../../time.ts";
import { keyAuthority } from "../operators/callers.ts";
import { audienceOf, covers, type Principal, receivesEvent } from "../operators/principal.ts";
import { digest } from "../secrets/digests.ts";
import type { StoreServices } from "../services.ts";
import { type Entries, listEntries } from "./entries.ts";
import { type FeedState, isInAnotherFeed, nameFeed, readFeedState } from "./identity.ts";

/**
 * The slot of a named cursor. API keys that cover the same tenants share their cursors, so a key
 * can be replaced without losing its place, and one tenant's key cannot skip another's events.
 */
function cursorSlot(principal: Principal, name: string): Slot<PositionRecord> {
  const audience = audienceOf(principal);
  return slots.cursor(audience === undefined ? "all" : digest(audience), name);
}

export interface FeedRequest {
  from?: Place;
  cursor?: string;
  start?: "end";
  /** Read the feed of changes, which has the revocations in it. */
  changes?: boolean;
  limit: number;
  maxBytes?: number;
  /** Set by a reader that has heard news, and so must not be told what another read found. */
  fresh?: boolean;
}

type Visible = Pick<EventPage, "events" | "changes" | "audience" | "removedTenants">;

/** The part of these entries that an API key may see. */
export function visibleTo(
  principal: Principal,
  entries: Entries,
  { changes }: Pick<FeedRequest, "changes">,
): Visible {
  const shown = (position: number, event: EventRecord, repeat?: true): FeedEvent[] => {
    if (!receivesEvent(principal, event)) return [];
    const { id, tenant, credentialId, cause } = event;
    // A later version may have stored a type that bridges in the field would fail on.
    const type = EVENT_TYPES.includes(event.type) ? event.type : "password";
    return [{ position, id, tenant, credentialId, type, cause, time: iso(event.time), repeat }];
  };
  const events = entries.flatMap(([position, entry]) => {
    if (!changes) return shown(position, entry as EventRecord);
    const { revoked, repeat } = entry as ChangeRecord;
    return revoked.flatMap((event) => shown(position, event, repeat || undefined));
  });
  if (!changes) return { events };
  return {
    events,
    changes: entries.flatMap(([position, entry]) =>
      "records" in entry && covers(principal, entry.tenant)
        ? {
            position,
            tenant: entry.tenant,
            records: entry.records,
            repeat: entry.repeat || undefined,
          }
        : [],
    ),
    removedTenants: principal.stored?.record.tenants?.filter((name) => !covers(principal, name)),
    // What a bridge has learnt holds only while its key covers the same tenants.
    audience: digest(JSON.stringify([audienceOf(principal), principal.tenants])).slice(0, 16),
  };
}

/**
 * Reads on from a place, or else from a stored cursor, or else from the oldest event that is kept.
 */
export async function readFeed(
  services: StoreServices,
  principal: Principal,
  request: FeedRequest,
): Promise<EventPage & Pick<FeedState, "storeVersion">> {
  const { store } = services;
  const { from, cursor, changes } = request;
  const source = changes ? CHANGES : REVOCATIONS;
  const stored =
    !from && cursor ? await readIfAble(store, cursorSlot(principal, cursor)) : undefined;
  const asked = from ?? ifReadable(stored)?.record;
  const state = await readFeedState(store, [asked], source);
  const { head, floor, storeVersion } = state;
  if (!from && !stored && request.start === "end")
    return readFeed(services, principal, { ...request, from: { position: head } });
  const anotherFeed = asked !== undefined && isInAnotherFeed(asked, state);
  const isGone = stored instanceof Unreadable || (asked !== undefined && asked.position < floor);
  const missed = anotherFeed || isGone;

  const start: Place = asked && !missed ? asked : { position: floor };
  const range = { after: start.position, head, limit: request.limit, maxBytes: request.maxBytes };
  const { entries, unreadable, next } = await listEntries(store, principal, source, range);
  const lastEventId =
    next === start.position
      ? (state.eventIdAt(next) ?? start.mark)
      : entries.findLast(([position]) => position === next)?.[1].id;
  const mayName = !state.isIdUnreadable && !isReadOnly(principal);
  const feed = state.id ?? (mayName ? await nameFeed(services) : undefined);
  const visible = visibleTo(principal, entries, request);
  return {
    ...visible,
    next,
    more: next < head,
    end: head,
    // Readers of every version take `missed` to mean that anything may have ended.
    missed: missed || unreadable.length > 0,
    unreadable: unreadable.length > 0 ? unreadable : undefined,
    anotherFeed,
    feed,
    mark: lastEventId,
    storeVersion,
  };
}

/**
 * Moves a cursor forward. Relays that share one may report out of order, so it never moves back.
 */
export function advanceCursor(
  services: StoreServices,
  principal: Principal,
  name: string,
  to: Place,
): Promise<number> {
  const { store } = services;
  const slot = cursorSlot(principal, name);
  return transact(store, async () => {
    const stored = await readIfAble(store, slot);
    const current = ifReadable(stored)?.record;
    const state = await readFeedState(store, [to, current]);
    const { position } = to;
    if (position > state.head)
      throw new RequestError("conflict", "That position is past the end of the feed.");
    if (isInAnotherFeed(to, state))
      throw new RequestError("conflict", "That position is in another feed.");
    if (current && position <= current.position && !isInAnotherFeed(current, state))
      return { writes: [], result: current.position };
    const record = { position, mark: state.eventIdAt(position) };
    // This bypasses `commitAs`, because relays that race for a cursor should not take holds.
    const authorised = await keyAuthority(services, principal).conditions(undefined);
    return { writes: [put(slot, record, versionOf(stored)), ...authorised], result: position };
  });
}
