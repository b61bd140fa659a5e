import type { EventPage, FeedEvent } from "../../../shared/api/events.ts";
import { isExtension } from "../../../shared/api/grace-extension.ts";
import { ALL_KINDS } from "../../../shared/kinds/registry/descriptions.ts";
import { changesIn, isAffectedBy } from "../feed/changes.ts";
import type { Rechecks } from "./rechecks.ts";
import type { Session } from "./session.ts";

/**
 * The records that a session does not share with a whole fleet: its credential's. A group's rules
 * are watched as one session for all its members, so all of that session's records are its own.
 */
export function ownRecordsOf({ records, allow }: Session): string[] {
  if (allow?.group) return records;
  return records.filter(
    (record) => isExtension(record) || ALL_KINDS.some(({ type }) => record.startsWith(`${type}:`)),
  );
}

function accuseBy({ cause }: FeedEvent, session: Session, rechecks: Rechecks): void {
  if (cause !== "password_changed") rechecks.accuse(session, { isCertain: true });
  // A token, or a name that a broker vouches for, rests on no password.
  else if (JSON.parse(session.ticket).type === "session")
    rechecks.accuse(session, { isCertain: false });
  else rechecks.schedule(session, "own");
}

/** Schedules a recheck, as urgent as its cause, for each session that a page puts in doubt. */
export function scheduleDoubted(
  { changes, events }: EventPage,
  sessions: Iterable<Session>,
  rechecks: Rechecks,
): void {
  const changed = changesIn(changes);
  const eventsOf = new Map<string | undefined, FeedEvent[]>();
  for (const event of events.filter(({ repeat }) => !repeat))
    eventsOf.set(event.credentialId, [...(eventsOf.get(event.credentialId) ?? []), event]);
  if (changed.size + eventsOf.size === 0) return;
  for (const session of sessions) {
    const { position, allow, resumed } = session;
    for (const event of eventsOf.get((allow ?? resumed)?.credentialId) ?? [])
      if (event.position > position) accuseBy(event, session, rechecks);
    if (!isAffectedBy(changed, session)) continue;
    const isOwn = isAffectedBy(changed, { records: ownRecordsOf(session), position });
    rechecks.schedule(session, isOwn ? "own" : "shared");
  }
}
