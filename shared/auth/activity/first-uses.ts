// The first login with a rotation's new password. It travels in the activity log, so no login waits
// for it, and upkeep notes it in the credential when it folds that log.
import { chunks } from "../../chunks.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { examine, put, snapshot, transact } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { itemsPerCommit } from "../commit/packing.ts";
import type { FirstUse, LogRecord } from "./records.ts";

/** The earliest use of each password in these entries of the log. */
export function firstUsesIn(records: LogRecord[]): FirstUse[] {
  const latestFirst = records.flatMap((it) => it.firstUses ?? []).sort((a, b) => b[2] - a[2]);
  return [...new Map(latestFirst.map((use) => [`${use[0]} ${use[1]}`, use])).values()];
}

/** A use that is noted already, or is of an earlier rotation's password, writes nothing. */
export async function noteFirstUses(store: Store, tenant: string, uses: FirstUse[]): Promise<void> {
  const listing = slots.credentials(tenant);
  for (const some of chunks(uses, itemsPerCommit(store, { by: "upkeep", maxWrites: 300 }, 1))) {
    await pause(0); // SQLite is synchronous, and checks must not wait for them all.
    const pointers = await snapshot(
      store,
      some.map(([id]) => listing.at(id)),
    );
    const places = some.map(([id]) => ifReadable(examine(pointers, listing.at(id)))?.record.to);
    await transact(store, async () => {
      const found = await snapshot(
        store,
        places.filter((slot) => slot !== undefined),
      );
      const writes = some.flatMap(([id, generation, at], index) => {
        const stored = places[index] && ifReadable(examine(found, places[index]));
        if (stored?.record.id !== id || stored.record.nextGeneration !== generation) return [];
        const { secrets } = policyOf(stored.record);
        if (!secrets || secrets.firstUse(stored.record) !== undefined) return [];
        const noted = secrets.withFirstUse(stored.record, at);
        return { ...put(stored.slot, noted, stored.version), quiet: true };
      });
      return { writes, result: undefined };
    });
  }
}
