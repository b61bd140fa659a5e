// Deletes the second hashes of a tenant that has stopped keeping them.
import { follow, list, put, remove, transact } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import { itemsPerCommit } from "../commit/packing.ts";
import { giveWayInBulk } from "../commit/priority.ts";
import type { StoreServices } from "../services.ts";

const PAGE = 200;

/** Takes one step, and returns whether more may be due. Many instances may run it at once. */
export async function dropKeptHashes(services: StoreServices): Promise<boolean> {
  const { store, log } = services;
  const most = itemsPerCommit(store, { by: "upkeep", fixed: 1 }, 1, PAGE);
  const step = await transact(store, async (attempt) => {
    const [sweep] = (await list(store, slots.hashSweeps, { limit: 1 })).items;
    if (!sweep) return { writes: [], result: undefined };
    const { slot, version } = sweep;
    // Each retry halves the page, since a smaller page is less likely to conflict with a change.
    const request = { after: sweep.record.after, limit: Math.ceil(most / 2 ** (attempt - 1)) };
    const pointers = await list(store, slots.credentials(slot.name), request);
    const { items, next } = await follow(store, pointers, ({ id }, { name }) => id === name);
    const writes = items.flatMap(({ record, ...it }) =>
      "keptHash" in record
        ? { ...put(it.slot, { ...record, keptHash: undefined }, it.version), quiet: true }
        : [],
    );
    await giveWayInBulk(services);
    const advance = next ? put(slot, { after: next }, version) : remove(slot, version);
    return { writes: [...writes, advance], result: { tenant: slot.name, isLast: !next } };
  });
  if (step?.isLast) log.info({ event: "kept_hashes_deleted", tenant: step.tenant });
  return step !== undefined;
}
