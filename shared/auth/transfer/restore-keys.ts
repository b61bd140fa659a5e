// Compares the lines of API keys, and of removed ones, with the store.

import { RequestError } from "../../api/problem.ts";
import type { Line, RestoreOptions } from "../../api/transfer.ts";
import { sameJson } from "../../canonical-json.ts";
import { put, read, remove } from "../../store/access.ts";
import {
  type ApiKeyRecord,
  type GatewayRights,
  NO_EPOCH,
  type PreloadRight,
  slots,
} from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { earlier, iso } from "../../time.ts";
import { presentGroups, requirePreloadable } from "../groups/preload-right.ts";
import { requireNoLonger } from "../operators/key-ends.ts";
import { idIn, includesTenant } from "../tenants/ids.ts";
import type { Pending } from "./pending.ts";

/**
 * Whether the exported key has only tenants that the stored key has. An export leaves out removed
 * tenants, which must not count as a difference.
 */
function isNarrowed(
  exported: Pick<ApiKeyRecord, "tenants" | "tenantIds">,
  { tenants, tenantIds }: ApiKeyRecord,
): boolean {
  const known = (name: string): boolean =>
    !!tenants && includesTenant({ tenants, tenantIds }, name, idIn(exported, name));
  return exported.tenants?.every(known) ?? false;
}

/**
 * What a restored key may preload. `known` is this store's own record of the key, whose rights a
 * line can end and never add to. Without one, the key gets only groups that this store has never
 * removed, since a removal may have come after the export.
 */
async function restoredRights(
  plain: Reader,
  line: Line<"key" | "retired-key">,
  known: GatewayRights | undefined,
): Promise<PreloadRight[] | undefined> {
  const { preload, endedPreload = [] } = line;
  if (preload) requirePreloadable(line.tenants, preload);
  const names = known ? known.preload?.map(({ name }) => name) : preload && [...new Set(preload)];
  if (!names) return undefined;
  const ended = (name: string): PreloadRight => ({ name, epoch: NO_EPOCH });
  if (known && !sameJson([known.tenants, known.tenantIds], [line.tenants, line.tenantIds]))
    return names.map(ended);
  const present = await presentGroups(plain, line, names);
  if (known) {
    return known.preload?.map((it) =>
      endedPreload.includes(it.name) && !present.hasEnded(it) ? ended(it.name) : it,
    );
  }
  return names.map((name) => {
    const first = { name, epoch: 0 };
    return endedPreload.includes(name) || present.hasEnded(first) ? ended(name) : first;
  });
}

export async function key(
  reader: Reader,
  plain: Reader,
  line: Line<"key">,
  { revive, callersEnd }: RestoreOptions,
): Promise<Pending> {
  const { kind: _, endedPreload: _ended, hash, ...exported } = line;
  const [slot, pointer] = [slots.apiKey(hash), slots.apiKeys.at(line.id)];
  const current = (await read(reader, slot))?.record;
  const to = (await read(reader, pointer))?.record.to ?? slot;
  if ((current ?? line).id !== line.id || to.partition !== slot.partition)
    throw new RequestError("taken", "it is taken by another key");

  // A key that has been removed since, perhaps because it leaked, stays out.
  const retired = (await read(reader, slots.retiredKeys.at(hash)))?.record;
  if (retired && !revive) {
    throw new RequestError(
      "conflict",
      `it was removed at ${iso(retired.removedAt)}; use --revive to add it again`,
    );
  }
  const { tenants, tenantIds } = current && isNarrowed(exported, current) ? current : exported;
  const plannedEnd = revive ? line.plannedEnd : earlier(line.plannedEnd, current?.plannedEnd);
  const notAfter = earlier(
    earlier(line.notAfter, plannedEnd),
    revive ? undefined : current?.notAfter,
  );
  const known = current ?? (retired?.preload && retired);
  // The functions of 0.3.0 export a gateway's key without these two.
  const gateway = line.gateway ?? known?.gateway;
  const preload = await restoredRights(plain, line, known);
  const wanted = { ...exported, tenants, tenantIds, gateway, preload, notAfter, plannedEnd };
  // The planned end counts, since a key in a grace can rotate itself and so last until then.
  if (!sameJson(current, wanted)) requireNoLonger(plannedEnd, callersEnd);
  return {
    current,
    wanted,
    writes: async () => [
      put(slot, wanted),
      put(pointer, { to: slot }),
      ...(retired ? [remove(slots.retiredKeys.at(hash))] : []),
    ],
  };
}

export async function retiredKey(
  reader: Reader,
  plain: Reader,
  line: Line<"retired-key">,
): Promise<Pending> {
  const { kind: _, endedPreload: _ended, hash, ...exported } = line;
  const slot = slots.retiredKeys.at(hash);
  const note = (await read(reader, slot))?.record;
  const current = note ?? (await read(reader, slots.apiKey(hash)));
  // A note that was repaired, or that 0.3.0 restored, has lost what it said of its gateway.
  const isBare = note !== undefined && note.createdAt === undefined && line.createdAt !== undefined;
  const wanted =
    current && !isBare
      ? current
      : { ...exported, preload: await restoredRights(plain, line, undefined), ...note };
  return { current, implied: true, wanted, writes: async () => [put(slot, wanted)] };
}
