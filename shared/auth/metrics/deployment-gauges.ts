// What belongs to no one tenant.
import { mayUse } from "../../roles.ts";
import { sift } from "../../store/access.ts";
import { type ApiKeyRecord, slots } from "../../store/records.ts";
import { CHANGES, positionIn, REVOCATIONS, type Store } from "../../store/store.ts";
import { decodeAt, Unreadable } from "../../store/unreadable.ts";
import { listKeys } from "../operators/api-keys.ts";
import type { Principal } from "../operators/principal.ts";
import { seconds } from "./exposition.ts";
import type { Findings } from "./findings.ts";
import { SCRAPE } from "./limits.ts";

/** Looks at the records that every bridge needs in order to hear of a revocation. */
export async function feedGauges(found: Findings, store: Store): Promise<void> {
  const feeds = [REVOCATIONS, CHANGES];
  const heads = feeds.map(({ head }) => head);
  const keys = [...heads, slots.feedId, ...feeds.map(slots.floorOf)];
  const entries = await store.get(keys);
  const records = keys.map((key, at) => {
    const entry = entries[at];
    if (entry && !heads.includes(key)) return decodeAt(key, entry);
    return entry && (positionIn(entry) ?? new Unreadable(key, entry));
  });
  found.damaged("feed", sift(store, records).unreadable);
}

/** The end of the caller's own key, and those of the others if it may list them. */
export async function keyGauges(
  found: Findings,
  store: Store,
  principal: Principal,
): Promise<void> {
  const add = ({ id, name, gateway, notAfter }: Partial<ApiKeyRecord>): void =>
    found.add("key_end_timestamp_seconds", { key: id, name, gateway }, seconds(notAfter));
  add(principal.stored?.record ?? {});
  if (!mayUse(principal, "read-all")) return;
  const { items, next, unreadable } = await listKeys(store, { limit: SCRAPE.keys });
  found.damaged("keys", unreadable);
  if (next !== undefined) found.gap("keys", "capped");
  // A key that a rotation has replaced is meant to end. A gateway that still uses it has a gauge.
  for (const key of items) if (key.id !== principal.id && key.notAfter === key.plannedEnd) add(key);
}
