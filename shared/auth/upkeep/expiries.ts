import { LIMITS } from "../../limits.ts";
import {
  type Change,
  examine,
  keyOf,
  put,
  read,
  remove,
  snapshot,
  transact,
  versionOf,
} from "../../store/access.ts";
import { tenantAt } from "../../store/families.ts";
import { type CredentialRecord, type Slot, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, orUnreadable, passOver, Unreadable } from "../../store/unreadable.ts";
import { announcing } from "../commit/change-events.ts";
import {
  fillCommit,
  type ItemChange,
  itemsPerCommit,
  type Job,
  limitsCommits,
  WRITES,
} from "../commit/packing.ts";
import { aheadOfBulk, giveWayInBulk, paceInBulk } from "../commit/priority.ts";
import {
  endOfBucket,
  findDue,
  ownerOfEntry,
  type Queued,
  queuedAs,
} from "../credentials/expiry-queue.ts";
import { credentialChange } from "../credentials/lifecycle.ts";
import { eventsFor, slotOfId } from "../credentials/recovery.ts";
import { graceEndOf } from "../credentials/secrets.ts";
import type { StoreServices } from "../services.ts";
import { tenantIdOf } from "../tenants/ids.ts";

/** The one fixed write in each commit stores where the next step starts. */
const JOB: Job = { by: "upkeep", fixed: 1 };

/**
 * How many records one step of upkeep handles. Where commits are limited in size they are also
 * slow, so a step is one full commit.
 */
export function stepSize(store: Store): number {
  if (!limitsCommits(store)) return LIMITS.upkeepStep;
  return itemsPerCommit(store, JOB, WRITES.expiry, LIMITS.pageDefault);
}

interface Taken {
  entry: Queued;
  credential?: CredentialRecord;
}

/** Where an entry's credential is. The name of an unreadable entry still leads to it. */
async function slotOf(store: Store, entry: Queued): Promise<Slot<CredentialRecord> | undefined> {
  if (!(entry instanceof Unreadable)) return entry.record.to;
  passOver(store, entry);
  const { tenant, id } = ownerOfEntry(entry.key);
  return tenant === undefined
    ? undefined
    : ifReadable(await orUnreadable(slotOfId(store, tenant, id)));
}

/**
 * Plans the expiry of a credential that cannot be read, whose record is left as it is. Its entry
 * says that it was due to end, so its sessions are ended.
 */
async function expireUnreadable(
  store: Store,
  entry: Queued,
  record: Unreadable,
  time: number,
): Promise<ItemChange<Taken>> {
  passOver(store, record);
  const change = { writes: [remove(keyOf(entry), entry.version)], result: { entry } };
  const { tenant = tenantAt(record.key), id } = ownerOfEntry(keyOf(entry));
  if (tenant === undefined) return change;
  const tenantId = ifReadable(await orUnreadable(tenantIdOf(store, tenant)));
  const events = await eventsFor(store, { tenant, tenantId, id }, record, "expired", time);
  return { ...change, tenant, events };
}

/** Plans the expiry of as many of the due entries as fit one commit. */
async function expire(
  store: Store,
  due: Queued[],
  time: number,
): Promise<Required<Change<Taken[]>>> {
  const places = await Promise.all(due.map((entry) => slotOf(store, entry)));
  const found = await snapshot(
    store,
    places.filter((slot) => slot !== undefined),
  );
  async function changeOf(entry: Queued, at: number): Promise<ItemChange<Taken>> {
    const stored = places[at] && examine(found, places[at]);
    if (stored instanceof Unreadable) return expireUnreadable(store, entry, stored, time);
    const current = queuedAs(keyOf(entry), stored);
    const change = current
      ? credentialChange(current.slot, current, current.record, time)
      : // If the credential changed after the listing, this condition fails and the step is redone.
        { writes: [remove(keyOf(entry), entry.version)] };
    const credential = current?.record;
    return { ...change, tenant: credential?.tenant, result: { entry, credential } };
  }
  return fillCommit(store, JOB, await Promise.all(due.map(changeOf)));
}

/**
 * Appends the events for one step's worth of expiries and ends of grace, and returns whether there
 * were any. The next step starts in the queue's next bucket, so tenants take turns.
 */
export async function announceExpiries(
  services: StoreServices,
  by: "schedule" | "poll",
): Promise<boolean> {
  const { store, now, log } = services;
  const step = stepSize(store);
  // Only a full scheduled step counts as a bulk change. Polls take few steps, and a reader is
  // waiting for each.
  let isBulk = false;
  const commit: Store["commit"] = async (writes, events = []) => {
    const send = (): Promise<boolean> => announcing(store, now).commit(writes, events);
    if (!isBulk) return aheadOfBulk(services, send);
    await giveWayInBulk(services);
    return send();
  };

  const taken = await transact<Taken[]>({ commit }, async () => {
    const time = now();
    const found = await snapshot(store, [slots.expiryTurn, slots.expiryNews]);
    const turn = found(slots.expiryTurn);
    const rest = turn?.record.after && (await findDue(store, time, step, turn.record.after));
    const { due, dueAt } = rest && rest.due.length > 0 ? rest : await findDue(store, time, step);
    isBulk = by === "schedule" && due.length === step;

    const change = await expire(store, due, time);
    const last = change.result.at(-1)?.entry;
    // This write has no condition. Otherwise `claimStep` could keep making a slow step fail.
    if (last) change.writes.push(put(slots.expiryTurn, { at: time, after: endOfBucket(last) }));
    else if (dueAt !== found(slots.expiryNews)?.record.dueAt)
      change.writes.push(put(slots.expiryNews, { dueAt }));
    return change;
  });

  for (const credential of taken.flatMap((it) => it.credential ?? [])) {
    const { tenant, id, notAfter, expiryPending } = credential;
    const hasCome = (time = Number.POSITIVE_INFINITY): boolean => time <= now();
    let event = hasCome(graceEndOf(credential)) ? "grace_ended" : "old_hash_deleted";
    if (expiryPending && hasCome(notAfter)) event = "expired";
    log.info({ event, tenant, credentialId: id });
  }
  if (isBulk) await paceInBulk(store, taken.length);
  return taken.length > 0;
}

/**
 * Claims the next step for a poll, and returns whether it succeeded. Only one poll wins, and none
 * does while the schedule is taking steps.
 */
export async function claimStep({ store, now }: StoreServices): Promise<boolean> {
  const turn = await read(store, slots.expiryTurn);
  if (turn && Math.abs(now() - turn.record.at) < LIMITS.expiryTurnMs) return false;
  return store.commit([put(slots.expiryTurn, { ...turn?.record, at: now() }, versionOf(turn))]);
}
