// A key's right to preload a group is for that group as it was then, and not for a later one of the
// same name.
import type { NewKey } from "../../api/keys.ts";
import { RequestError } from "../../api/problem.ts";
import { examine, snapshot } from "../../store/access.ts";
import { type GatewayRights, NO_EPOCH, type PreloadRight, slots } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { ifReadable, orThrow, Unreadable } from "../../store/unreadable.ts";
import { ROOT_GROUP } from "../rules/built-in.ts";
import { idIn, tenantsNamed } from "../tenants/ids.ts";
import { epochsOf } from "./groups.ts";

type Scoped = Pick<GatewayRights, "tenants" | "tenantIds">;

/** The groups of a key's one tenant, as they are now. */
export interface PresentGroups {
  /** The right that a new key would get. It throws if the group is unreadable. */
  rightTo(name: string): PreloadRight;
  /** Whether the group is known to have been removed since the right was given. */
  hasEnded(right: PreloadRight): boolean;
  /** Whether it is known not to have been. For an unreadable group, neither may be known. */
  stands(right: PreloadRight): boolean;
}

export async function presentGroups(
  reader: Reader,
  key: Scoped,
  names: string[],
): Promise<PresentGroups> {
  const [tenant = ""] = key.tenants ?? [];
  const notes = slots.groupEpochs(tenant, idIn(key, tenant));
  const [epochs, found] = await Promise.all([
    epochsOf(reader, tenant, names),
    snapshot(reader, names.map(notes.at)),
  ]);
  function hasEnded({ name, epoch, lastRemoval }: PreloadRight): boolean {
    if (epoch === NO_EPOCH) return true;
    const note = examine(found, notes.at(name));
    if (!(note instanceof Unreadable) && note?.record.id !== lastRemoval) return true;
    return (ifReadable(epochs.get(name)) ?? epoch) !== epoch;
  }
  return {
    rightTo: (name) => ({
      name,
      epoch: orThrow(epochs.get(name) ?? 0),
      lastRemoval: ifReadable(examine(found, notes.at(name)))?.record.id,
    }),
    hasEnded,
    stands: (right) => epochs.get(right.name) === right.epoch && !hasEnded(right),
  };
}

/**
 * Gives a function that names the groups which one of these keys may no longer preload. Each
 * tenant's groups are read once.
 */
export async function endedPreloads(
  reader: Reader,
  keys: GatewayRights[],
): Promise<(key: GatewayRights) => string[] | undefined> {
  const tenantOf = ({ tenants, tenantIds }: Scoped): string => JSON.stringify([tenants, tenantIds]);
  const wanted = new Map<string, [Scoped, Set<string>]>();
  for (const key of keys) {
    const [, names] = wanted.get(tenantOf(key)) ?? [key, new Set<string>()];
    for (const { name } of key.preload ?? []) names.add(name);
    if (names.size > 0) wanted.set(tenantOf(key), [key, names]);
  }
  const present = new Map<string, PresentGroups>();
  for (const [tenant, [key, names]] of wanted)
    present.set(tenant, await presentGroups(reader, key, [...names]));
  return (key) => {
    const ended = key.preload?.filter((it) => present.get(tenantOf(key))?.hasEnded(it));
    return ended?.length ? ended.map(({ name }) => name) : undefined;
  };
}

/** Throws unless a key for these tenants may preload these groups. */
export function requirePreloadable(tenants: string[] | undefined, groups: string[]): void {
  if (new Set(tenants).size !== 1)
    throw new RequestError("malformed", "preload: give the key exactly one tenant");
  if (groups.includes(ROOT_GROUP))
    throw new RequestError("malformed", `preload: members of ${ROOT_GROUP} are never preloaded`);
}

/** The groups that a new key may preload. */
export async function groupsToPreload(
  store: Reader,
  { tenants = [], preload }: Pick<NewKey, "tenants" | "preload">,
): Promise<PreloadRight[] | undefined> {
  if (!preload) return undefined;
  requirePreloadable(tenants, preload);
  const names = [...new Set(preload)];
  return names.map((await presentGroups(store, await tenantsNamed(store, tenants), names)).rightTo);
}
