// Looks through the store for records that cannot be read. A store lists only one partition at a
// time, so the scan goes through the collections and follows their pointers. Bookkeeping that mends
// itself, such as holds and cursors, is left out.

import { Buffer } from "node:buffer";
import * as z from "zod";
import { label } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import { type Access, mayUse } from "../../roles.ts";
import { examine, follow, list, listEach, type Page, snapshot } from "../../store/access.ts";
import {
  type Collection,
  isLostEntry,
  type Pointer,
  slots,
  type TenantId,
} from "../../store/records.ts";
import {
  CHANGES,
  type Key,
  keyId,
  positionIn,
  REVOCATIONS,
  type Store,
  sortable,
} from "../../store/store.ts";
import { decodeAt, orUnreadable, passOver, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { decodeJson } from "../../wire/utf8.ts";
import { ENTRIES_PER_READ, everyEntry } from "../commit/trail-order.ts";
import { memberSlot } from "../groups/member-index.ts";
import { covers, type Principal } from "../operators/principal.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { tenantAfter } from "../tenants/tenants.ts";

export interface Finding {
  record: Unreadable;
  tenant?: string;
  /** The pointer that led to the record. Its name is the id or name by which the API knows it. */
  via?: Key;
  /** Where a repair looks for it, if not at the start of the step that found it. */
  after?: string;
}

type Section = (store: Store, tenant: string, after: string | undefined) => Promise<Page<Finding>>;

/** The records of a collection. Large ones are read a few at a time. */
function recordsOf(
  of: (tenant: string) => Pick<Collection<unknown>, "partition">,
  limit: number = LIMITS.pageMax,
): Section {
  return async (store, tenant, after) => {
    const { partition } = of(tenant);
    const entries = await store.list(partition, { after, limit });
    const items = entries.flatMap((entry) => {
      const record = decodeAt({ partition, name: entry.name }, entry);
      return record instanceof Unreadable && !isLostEntry(entry.value) ? { record } : [];
    });
    return { items, next: entries[limit - 1]?.name };
  };
}

/** The pointers of a collection, and the records that they lead to. */
function pointersOf(
  of: (tenant: string) => Collection<Pointer<unknown>>,
  limit: number = LIMITS.pageMax,
): Section {
  return async (store, tenant, after) => {
    const { items, next } = await listEach(store, of(tenant), { after, limit });
    const found = await snapshot(
      store,
      items.flatMap((it) => (it instanceof Unreadable ? [] : it.record.to)),
    );
    const findings = items.flatMap((it): Finding | [] => {
      if (it instanceof Unreadable) return { record: it };
      const record = examine(found, it.record.to);
      return record instanceof Unreadable ? { record, via: it.slot } : [];
    });
    return { items: findings, next };
  };
}

async function unreadableAt(store: Store, places: { at: Key; via: Key }[]): Promise<Finding[]> {
  const found = await snapshot(
    store,
    places.map(({ at }) => at),
  );
  return places.flatMap(({ at, via }) => {
    const record = examine(found, at);
    return record instanceof Unreadable ? { record, via } : [];
  });
}

/** The feeds' id and their ends. A head is damaged too if it is a number, but entries lie past it. */
const feedEnds: Section = async (store) => {
  const items: Finding[] = [];
  const keys = [slots.feedId, slots.floorOf(REVOCATIONS), slots.floorOf(CHANGES)];
  for (const [at, entry] of (await store.get(keys)).entries()) {
    const record = entry && decodeAt(keys[at] as Key, entry);
    if (record instanceof Unreadable) items.push({ record });
  }
  for (const feed of [REVOCATIONS, CHANGES]) {
    const [head] = await store.get([feed.head]);
    const position = positionIn(head);
    if (position !== undefined) {
      const past = await store.list(feed.partition, { after: sortable(position), limit: 1 });
      const [latest] = await store.get([feed.head]);
      if (past.length === 0 || latest?.version !== head?.version) continue;
    }
    items.push({ record: new Unreadable(feed.head, head ?? { version: "", value: "" }) });
  }
  return { items };
};

/** A tenant's own record and its id. The record is listed, since a read may be given a copy. */
const settings: Section = async (store, tenant) => {
  const request = { after: tenant.slice(0, -1), limit: LIMITS.largeRecordsPerRead };
  const id = await orUnreadable(tenantIdOf(store, tenant));
  const items = id instanceof Unreadable ? [{ record: id }] : [];
  for (;;) {
    const page = await recordsOf(() => slots.tenants, request.limit)(store, "", request.after);
    items.push(...page.items.filter(({ record }) => record.key.name === tenant));
    if (page.next === undefined || page.next >= tenant) return { items };
    request.after = page.next;
  }
};

/** The records of a collection that is kept apart for each tenant of a name. */
function ownRecordsOf(
  of: (tenant: string, id: TenantId) => Collection<unknown>,
  limit?: number,
): Section {
  return async (store, tenant, after) => {
    const id = await orUnreadable(tenantIdOf(store, tenant));
    if (id instanceof Unreadable) return { items: [] };
    return recordsOf(() => of(tenant, id), limit)(store, tenant, after);
  };
}

/** A tenant's authorities, and the records that they imply. */
const authorities: Section = async (store, tenant, after) => {
  const request = { after, limit: LIMITS.largeRecordsPerRead };
  const { items, next } = await listEach(store, slots.authorities(tenant), request);
  const implied = new Map<string, { at: Key; via: Key }>();
  for (const { slot: via, record } of items.flatMap((it) => (it instanceof Unreadable ? [] : it))) {
    for (const ca of record.certificates) {
      for (const at of [slots.trust(ca.issuerId), slots.authorityKey(ca.keyId)])
        implied.set(keyId(at), { at, via });
    }
  }
  const own = items.flatMap((record) => (record instanceof Unreadable ? { record } : []));
  return { items: [...own, ...(await unreadableAt(store, [...implied.values()]))], next };
};

/**
 * The index of members, if the tenant has one. Its groups need have no records, so their entries
 * are found through the members. The unreadable credentials themselves are another section's.
 */
const memberIndex: Section = async (store, tenant, after) => {
  const slot = slots.memberIndex(tenant);
  const [entry] = await store.get([slot]);
  if (!entry) return { items: [] };
  const progress = decodeAt(slot, entry);
  const items: Finding[] = progress instanceof Unreadable && !after ? [{ record: progress }] : [];
  const pointers = await list(store, slots.credentials(tenant), { after, limit: LIMITS.pageMax });
  const members = await follow(store, pointers, ({ id }, { name }) => id === name);
  const entries = members.items.flatMap(({ slot, record: { id, groups } }) =>
    groups.map((it) => ({
      at: memberSlot(tenant, it, slot),
      via: slots.credentials(tenant).at(id),
    })),
  );
  for (const some of chunks(entries, LIMITS.pageMax))
    items.push(...(await unreadableAt(store, some)));
  return { items, next: members.next };
};

/** The ids of removed tenants. Those of the others are found with their settings. */
const removedTenants: Section = async (store, _, after) => {
  const { items, next } = await recordsOf(() => slots.tenantIds)(store, "", after);
  const live = await store.get(items.map(({ record }) => slots.tenants.at(record.key.name)));
  return { items: items.filter((_, at) => !live[at]), next };
};

/** The trail grows at its start, with each repair too, which would push a finding off its page. */
function inTrail(record: Unreadable): Finding {
  return { record, after: record.key.name.slice(0, -1) };
}

const tenantTrail: Section = async (...place) => {
  const { items, next } = await ownRecordsOf(slots.audit, ENTRIES_PER_READ)(...place);
  return { items: items.map(({ record }) => inTrail(record)), next };
};

const wholeTrail: Section = async (store, _, after) => {
  const { items, next } = await everyEntry(store, after);
  return { items: items.filter((it) => it instanceof Unreadable).map(inTrail), next };
};

/** Each section, and the access that a key needs to see it. */
type Sections = [Section, seenBy: Access][];

const OF_ALL: Sections = [
  [feedEnds, "any"],
  [recordsOf(() => REVOCATIONS), "any"],
  [recordsOf(() => CHANGES, LIMITS.pageDefault), "any"],
  [pointersOf(() => slots.apiKeys), "read-all"],
  [recordsOf(() => slots.retiredKeys), "read-all"],
  [recordsOf(() => slots.certificateIssuers), "read-all"],
  [recordsOf(() => slots.expiries), "read-all"],
  [removedTenants, "read-all"],
  // These two lists end with the trail, which `scanForDamage` relies on.
  [wholeTrail, "read-all"],
];
const OF_A_TENANT: Sections = [
  [settings, "any"],
  [recordsOf(slots.groups, LIMITS.largeRecordsPerRead), "any"],
  [pointersOf(slots.issuers, LIMITS.largeRecordsPerRead), "any"],
  [authorities, "any"],
  // These grow with the fleet, and each read is billed, so a gateway's key cannot start them.
  [pointersOf(slots.credentials), "read"],
  [recordsOf(slots.names), "read"],
  [recordsOf(slots.ends), "read"],
  [ownRecordsOf(slots.removals), "read"],
  [ownRecordsOf(slots.serials), "read"],
  [memberIndex, "read"],
  [recordsOf(slots.facets, LIMITS.pageDefault), "read"],
  [tenantTrail, "read"],
];

/** Where a step of the scan starts. With no tenant, the section is one of `OF_ALL`. */
const placeSchema = z.object({
  tenant: label.optional(),
  section: z.int().min(0),
  after: z.string().optional(),
});

type Place = z.output<typeof placeSchema>;

function cursorOf(place: Place): string {
  return Buffer.from(JSON.stringify(place)).toString("base64url");
}

function placeAt(cursor: string): Place {
  const place = placeSchema.safeParse(decodeJson(Buffer.from(cursor, "base64url"))).data;
  if (!place) throw new RequestError("malformed", "use the next or the page that a scan gave");
  return place;
}

async function step(store: Store, principal: Principal, place: Place): Promise<Page<Finding>> {
  const { tenant, section, after } = place;
  const [read, seenBy] = (tenant ? OF_A_TENANT : OF_ALL)[section] ?? [];
  if (!read || !seenBy || !mayUse(principal, seenBy) || (tenant && !covers(principal, tenant)))
    return { items: [] };
  const { items, next } = await read(store, tenant ?? "", after);
  for (const { record } of items) passOver(store, record);
  return { items: items.map((it) => ({ ...it, tenant })), next };
}

/** The findings of the one step that starts at `page`. */
export async function findingsOn(
  store: Store,
  principal: Principal,
  page: string,
): Promise<Finding[]> {
  return (await step(store, principal, placeAt(page))).items;
}

/** A request takes this many steps at most, and ends sooner once a few of them were full. */
const STEPS_PER_PAGE = 30;
const FULL_STEPS_PER_PAGE = 3;

/** One page of the scan. It can be empty and still have a next one. */
export async function scanForDamage(
  store: Store,
  principal: Principal,
  { after, tenant: only }: { after?: string; tenant?: string },
): Promise<Page<Finding & { page: string }>> {
  // No check rests on the trail and `doctor` has little time, so a whole scan comes to it last.
  const isWhole = !only && !principal.tenants;
  async function sectionAfter({ tenant, section }: Place): Promise<Place | undefined> {
    const [read] = (tenant ? OF_A_TENANT : OF_ALL)[section + 1] ?? [];
    const isPutOff = read === wholeTrail || (read === tenantTrail && isWhole);
    if (read && !isPutOff) return { tenant, section: section + 1 };
    if (only || (!tenant && !read)) return undefined;
    const from = tenant ?? "";
    const following = principal.tenants
      ? principal.tenants.toSorted().find((name) => name > from)
      : await tenantAfter(store, from);
    if (following !== undefined) return { tenant: following, section: 0 };
    return isWhole ? { section: OF_ALL.length - 1 } : undefined;
  }

  const items: (Finding & { page: string })[] = [];
  let place: Place | undefined =
    after === undefined ? { tenant: only, section: 0 } : placeAt(after);
  for (
    let [steps, full] = [0, 0];
    place && steps < STEPS_PER_PAGE && full < FULL_STEPS_PER_PAGE;
    steps++
  ) {
    const found: Page<Finding> = await step(store, principal, place);
    for (const it of found.items)
      items.push({ ...it, page: cursorOf({ ...place, after: it.after ?? place.after }) });
    if (found.next !== undefined) full++;
    place = found.next === undefined ? await sectionAfter(place) : { ...place, after: found.next };
    await pause(0);
  }
  return { items, next: place && cursorOf(place) };
}
