import type { Group } from "../../api/groups.ts";
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import {
  examine,
  inSteps,
  keyOf,
  listEach,
  type Page,
  type PageRequest,
  pageByName,
  snapshot,
  trimmedToFit,
} from "../../store/access.ts";
import type { CredentialRecord, GroupRecord, Membership } from "../../store/records.ts";
import { slots } from "../../store/records.ts";
import type { Reader, Store } from "../../store/store.ts";
import { ifReadable, orThrow, passOver, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { BUILT_IN } from "../rules/built-in.ts";
import { compiledGroup } from "../rules/group-cache.ts";
import { Work } from "../work.ts";

export function groupOrDefault(
  name: string,
  stored: { record: GroupRecord } | undefined,
): GroupRecord {
  return stored?.record ?? { name, epoch: 0, rules: BUILT_IN.get(name) };
}

export function existing({ name, rules }: GroupRecord): Group | undefined {
  return rules && { name, rules };
}

/**
 * Reads the epochs of these groups, a few at a time since each record can be large, and returns a
 * function that looks them up.
 */
async function epochReader(
  reader: Reader,
  wanted: { tenant: string; name: string }[],
): Promise<(tenant: string, name: string) => number | Unreadable> {
  const distinct = new Map(wanted.map((it) => [`${it.tenant}/${it.name}`, it]));
  const epochs = new Map<string, number | Unreadable>();
  for (const some of chunks([...distinct], LIMITS.largeRecordsPerRead)) {
    if (epochs.size > 0) await pause(0);
    const keys = some.map(([id, it]) => [id, slots.groups(it.tenant).at(it.name)] as const);
    const found = await snapshot(
      reader,
      keys.map(([, slot]) => slot),
    );
    for (const [id, slot] of keys) {
      const it = examine(found, slot);
      if (it instanceof Unreadable) passOver(reader, it);
      epochs.set(id, it instanceof Unreadable ? it : groupOrDefault(slot.name, it).epoch);
    }
  }
  return (tenant, name) => epochs.get(`${tenant}/${name}`) ?? 0;
}

/** Reads groups whose rules are about to be matched, a few at a time, since they can be large. */
async function readCompiled(
  reader: Reader,
  tenant: string,
  names: string[],
  work: Work,
): Promise<GroupRecord[]> {
  const records: GroupRecord[] = [];
  for (const keys of chunks(names.map(slots.groups(tenant).at), LIMITS.groupsPerRead)) {
    const entries = await reader.get(keys);
    if (entries.length !== keys.length) throw new Error("the store answered only some keys");
    for (const [at, key] of keys.entries()) {
      const entry = entries[at];
      const record = entry && (await work.paced((budget) => compiledGroup(key, entry, budget)));
      records.push(groupOrDefault(key.name, record && { record }));
    }
  }
  return records;
}

export async function findGroup(
  reader: Reader,
  tenant: string,
  name: string,
): Promise<Group | undefined> {
  const [record] = await readCompiled(reader, tenant, [name], new Work());
  return record && existing(record);
}

/**
 * Lists a tenant's groups, built-in ones included. A page can be short, or empty, and still have a
 * next one.
 */
export async function listGroups(
  store: Store,
  tenant: string,
  { after = "", limit }: PageRequest,
): Promise<Page<Group>> {
  const stored = await inSteps({ after, limit: limit + 1 }, (step) =>
    listEach(store, slots.groups(tenant), step),
  );
  const all = new Map(
    stored.items.map((it) => [keyOf(it).name, it instanceof Unreadable ? it : it.record]),
  );
  for (const name of BUILT_IN.keys()) {
    if (name > after && !all.has(name)) all.set(name, groupOrDefault(name, undefined));
  }
  const page = pageByName<GroupRecord>(store, all, limit);
  const items = page.items.flatMap((record) => existing(record) ?? []);
  return trimmedToFit({ ...page, items }, ({ name }) => name);
}

/** New memberships of these groups, at their current epochs. A group need not exist yet. */
export async function membershipsOf(
  reader: Reader,
  tenant: string,
  names: string[],
): Promise<Membership[]> {
  const epochOf = await epochReader(
    reader,
    names.map((name) => ({ tenant, name })),
  );
  return names.map((name) => ({ name, epoch: orThrow(epochOf(tenant, name)) }));
}

/** The current epochs of these groups by name, for a caller that an unreadable group must not stop. */
export async function epochsOf(
  reader: Reader,
  tenant: string,
  names: string[],
): Promise<Map<string, number | Unreadable>> {
  const epochOf = await epochReader(
    reader,
    names.map((name) => ({ tenant, name })),
  );
  return new Map(names.map((name) => [name, epochOf(tenant, name)]));
}

/**
 * The credentials, without their memberships of groups that have been removed since. A membership of
 * an unreadable group is kept as it is stored.
 */
export async function withLiveGroups(
  reader: Reader,
  credentials: CredentialRecord[],
): Promise<CredentialRecord[]> {
  const epochOf = await epochReader(
    reader,
    credentials.flatMap(({ tenant, groups }) => groups.map(({ name }) => ({ tenant, name }))),
  );
  return credentials.map((it) => ({
    ...it,
    groups: it.groups.filter(
      ({ name, epoch }) => (ifReadable(epochOf(it.tenant, name)) ?? epoch) === epoch,
    ),
  }));
}

/** The groups of these names. One that does not exist has no rules, and is left out. */
export async function groupsNamed(
  reader: Reader,
  tenant: string,
  names: string[],
  work: Work,
): Promise<Group[]> {
  return (await readCompiled(reader, tenant, names, work)).flatMap((it) => existing(it) ?? []);
}

/** A credential's groups with their rules, except those that were removed after it joined. */
export async function groupsOf(
  reader: Reader,
  { tenant, groups }: CredentialRecord,
  work = new Work(),
): Promise<Group[]> {
  const records = await readCompiled(
    reader,
    tenant,
    groups.map(({ name }) => name),
    work,
  );
  return groups.flatMap(({ name, epoch }, at) => {
    const record = records[at];
    return record?.epoch === epoch ? [{ name, rules: record.rules ?? [] }] : [];
  });
}
