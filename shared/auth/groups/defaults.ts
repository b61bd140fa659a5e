// A tenant's default groups, which a device joins in the commit that makes it. From then on they are
// ordinary memberships, so checks, leases and preloading know nothing of them.
import type { JoinDefaults } from "../../api/credential-fields.ts";
import { isImportedGroup } from "../../api/group-name.ts";
import { RequestError } from "../../api/problem.ts";
import { LIMITS } from "../../limits.ts";
import { put, read, readIfAble, type Stored, unchanged } from "../../store/access.ts";
import { type Membership, type RemovalRecord, slots } from "../../store/records.ts";
import type { Reader, Write } from "../../store/store.ts";
import { ifReadable, type Unreadable } from "../../store/unreadable.ts";

export interface Defaults {
  names: string[];
  /**
   * For a commit that joins them. They fail if one has been removed since, whose members would
   * otherwise belong to the next group of its name.
   */
  conditions: Write[];
}

export const NO_DEFAULTS: Defaults = { names: [], conditions: [] };

export async function defaultsOf(reader: Reader, tenant: string): Promise<Defaults> {
  const slot = slots.tenants.at(tenant);
  const stored = await read(reader, slot);
  const names = stored?.record.defaultGroups;
  return names ? { names, conditions: [unchanged(slot, stored)] } : NO_DEFAULTS;
}

export interface Newcomer {
  /** The name that it logs in as, if it has one. */
  name?: string;
  /** The groups that it is given by name. */
  groups: string[];
  joinDefaults?: JoinDefaults;
  /** The removal of the last credential that had its name. */
  removal?: Stored<RemovalRecord> | Unreadable;
}

/** Whether a device's imported groups are the imported defaults, so that it has no lines of its own. */
export function hasJustPatterns(defaults: string[], device?: { groups: Membership[] }): boolean {
  const imported = (names: string[]): string =>
    names
      .filter((it) => isImportedGroup(it))
      .sort()
      .join();
  return imported(device?.groups.map((it) => it.name) ?? []) === imported(defaults);
}

/**
 * An imported default stands for a broker's `pattern` lines. Mosquitto applies none to a name with a
 * wildcard, `%u` must not lead into its reserved topics, and a denial of `%u` would miss a device with
 * no name. A device that has other imported rights may have denials among them, which a further group
 * would override. So may a name whose last holder is not known to have had just the patterns.
 */
function takesImported(defaults: string[], { name, groups, removal }: Newcomer): boolean {
  if (name === undefined || /[+#]|^\$(SYS|share)/.test(name)) return false;
  if (groups.some((it) => isImportedGroup(it) && !defaults.includes(it))) return false;
  return !removal || hasJustPatterns(defaults, ifReadable(removal)?.record.last);
}

/** Those of the defaults that a new device joins, beside the groups that it is given. */
export function defaultsFor(defaults: string[], device: Newcomer): string[] {
  const { groups, joinDefaults = "all" } = device;
  if (joinDefaults === "none") return [];
  const withImported = joinDefaults === "all" && takesImported(defaults, device);
  return defaults.filter((it) => !groups.includes(it) && (withImported || !isImportedGroup(it)));
}

/** As `defaultsFor`, but throws if the device has no room for them. */
export function defaultsThatFit(defaults: string[], device: Newcomer): string[] {
  const joined = defaultsFor(defaults, device);
  if (device.groups.length + joined.length <= LIMITS.groupsPerCredential) return joined;
  throw new RequestError(
    "conflict",
    `A credential may be in ${LIMITS.groupsPerCredential} groups, and ${joined.length} of them are the tenant's defaults.`,
  );
}

/** The write with which a group's removal ends its being a default, if it is one. */
export async function endDefault(reader: Reader, tenant: string, group: string): Promise<Write[]> {
  const slot = slots.tenants.at(tenant);
  const stored = ifReadable(await readIfAble(reader, slot));
  if (!stored?.record.defaultGroups?.includes(group)) return [];
  const left = stored.record.defaultGroups.filter((name) => name !== group);
  const record = { ...stored.record, defaultGroups: left.length > 0 ? left : undefined };
  return [{ ...put(slot, record, stored.version), quiet: true }];
}
