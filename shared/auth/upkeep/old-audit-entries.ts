// Drops the entries of the audit trail that are past their retention.
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import { keyOf, listEach, readIfAble, remove, type Stored } from "../../store/access.ts";
import { type AuditOrderRecord, slots } from "../../store/records.ts";
import { type Key, keyId, type Store } from "../../store/store.ts";
import { ifReadable, type Unreadable } from "../../store/unreadable.ts";
import { subjectPointers, timePrefix } from "../commit/audit-entries.ts";
import { itemsPerCommit } from "../commit/packing.ts";
import { giveWayInBulk } from "../commit/priority.ts";
import { findOwner, ownedBy } from "../commit/trail-order.ts";
import type { StoreServices } from "../services.ts";

const ENTRIES_PER_STEP = 10;

/** When this instance last found nothing to drop. Each look is billed, and none is urgent. */
const idleSince = new WeakMap<Store, number>();

/** An entry's records, in the order of their removal, so that an interrupted one is taken up again. */
async function recordsOf(
  store: Store,
  place: Stored<AuditOrderRecord> | Unreadable,
): Promise<Key[]> {
  const order = keyOf(place);
  const owner = ifReadable(place)?.record ?? (await findOwner(store, order.name));
  if (!owner) return [order];
  const slot = ownedBy(owner).at(order.name);
  const { items = [], restored } = ifReadable(await readIfAble(store, slot))?.record ?? {};
  // Only a restored entry has pointers for its creations.
  return [...subjectPointers(owner, order.name, items, { ofCreations: !!restored }), slot, order];
}

/** Takes one step, and returns whether more may be due. */
export async function dropOldAuditEntries(services: StoreServices): Promise<boolean> {
  const { store, now } = services;
  if (Math.abs(now() - (idleSince.get(store) ?? -Infinity)) < LIMITS.auditSweepMs) return false;
  const after = timePrefix(now() - LIMITS.auditRetentionMs);
  const { items, next } = await listEach(store, slots.auditOrder, {
    after,
    limit: ENTRIES_PER_STEP,
  });
  const keys = (await Promise.all(items.map((place) => recordsOf(store, place)))).flat();
  // A removal's entry has pointers in common with the entry of the creation.
  const distinct = [...new Map(keys.map((key) => [keyId(key), key])).values()];
  for (const some of chunks(distinct, itemsPerCommit(store, { by: "upkeep" }, 1, LIMITS.pageMax))) {
    await giveWayInBulk(services);
    await store.commit(some.map((key) => remove(key)));
  }
  if (next === undefined) idleSince.set(store, now());
  return next !== undefined;
}
