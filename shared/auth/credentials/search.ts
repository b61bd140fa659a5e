// Finds credentials by the start of a name or by a whole serial number, and by how soon they end.
import { Buffer } from "node:buffer";
import { RequestError } from "../../api/problem.ts";
import { serialsMeantBy } from "../../api/serial-number.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import {
  examine,
  follow,
  keyOf,
  list,
  listEach,
  type Page,
  type PageRequest,
  snapshot,
  trimmedToFit,
} from "../../store/access.ts";
import { type CredentialRecord, slots } from "../../store/records.ts";
import { type Store, sortable } from "../../store/store.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { mayHaveUsed } from "../certificate-issuers/claims.ts";
import { withLiveGroups } from "../groups/groups.ts";
import type { StoreServices } from "../services.ts";
import { type Candidate, type Candidates, candidateAt } from "./candidates.ts";
import { requireIndexed } from "./index-migration.ts";
import { endSlot, nameEntry, nameSlots } from "./indexes.ts";

interface Search {
  prefix: string;
  after?: string;
}

function cursorAt(entry: string): string {
  return Buffer.from(entry).toString("base64url");
}

/** The name in the index after which a search goes on. */
function startOf({ prefix, after }: Search): string {
  if (after === undefined) return prefix;
  const entry = Buffer.from(after, "base64url").toString();
  if (cursorAt(entry) !== after || !entry.startsWith(prefix))
    throw new RequestError("malformed", "after: give the next of a page with the same prefix");
  return entry;
}

function compare(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** Those that come after `start`, in the order of the index. */
function inOrder<T extends { place: string }>(items: T[], start: string): T[] {
  return items
    .filter(({ place }) => compare(place, start) > 0)
    .sort((a, b) => compare(a.place, b.place));
}

/** The credential's entries that have the prefix. It is listed at the first. */
function entriesWith(prefix: string, credential: CredentialRecord): string[] {
  return nameSlots(credential).flatMap(({ name }) => (name.startsWith(prefix) ? name : []));
}

/** A certificate that only its serial number finds is listed as if the prefix were its name. */
function placeBySerial(prefix: string, it: CredentialRecord): string | undefined {
  if (it.type !== "certificate" || entriesWith(prefix, it).length > 0) return undefined;
  return serialsMeantBy(prefix).includes(it.serialNumber)
    ? nameEntry(it.tenant, prefix, it.id).name
    : undefined;
}

type Placed = Candidate & { place: string };

/** A certificate's key comes from its issuer and its serial number, so this needs no index. */
async function bySerial(store: Store, tenant: string, prefix: string): Promise<Placed[]> {
  const serials = serialsMeantBy(prefix);
  if (serials.length === 0) return [];
  const issuers = await list(store, slots.certificateIssuers, { limit: LIMITS.pageMax });
  const keys = issuers.items
    .filter(({ record }) => mayHaveUsed(record, tenant))
    .flatMap(({ record }) =>
      serials.map((serialNumber) => ({
        type: "certificate" as const,
        issuer: record.issuer,
        serialNumber,
      })),
    )
    .flatMap((target) => policyOf(target).slotsOfTarget(tenant, target));
  const found = await snapshot(store, keys);
  return [...new Set(keys.map((key) => ifReadable(examine(found, key))))].flatMap((it) => {
    const place = it?.record.tenant === tenant && placeBySerial(prefix, it.record);
    return place ? { id: it.record.id, to: it.slot, place, cursor: cursorAt(place) } : [];
  });
}

/** The candidates whose names start with `prefix`, by name, and those of one name by id. */
export async function byName(
  store: Store,
  tenant: string,
  search: Search & PageRequest,
): Promise<Candidates> {
  const [{ prefix, limit }, start, names] = [search, startOf(search), slots.names(tenant)];
  const [page, numbered] = await Promise.all([
    listEach(store, names, { after: start, limit: limit + 1 }),
    bySerial(store, tenant, prefix),
  ]);
  const named = page.items.flatMap((entry): Placed[] => {
    const place = keyOf(entry).name;
    async function isPlaceOf(credential: CredentialRecord): Promise<boolean> {
      const [first = "", second] = entriesWith(prefix, credential);
      // Earlier versions wrote only the second, and upkeep may not have added the first yet.
      return place === first || (place === second && !(await store.get([names.at(first)]))[0]);
    }
    return place.startsWith(prefix)
      ? [{ ...candidateAt(entry, cursorAt(place)), place, isPlaceOf }]
      : [];
  });
  const all = numbered.length > 0 ? inOrder([...numbered, ...named], start) : named;
  return {
    items: all.slice(0, limit),
    next: all.length > limit ? all[limit - 1]?.cursor : undefined,
  };
}

/** Those of the credentials that `byName` would give, with their cursors. */
export function inNameOrder(
  credentials: CredentialRecord[],
  search: Search,
): { credential: CredentialRecord; cursor: string }[] {
  const placed = credentials.flatMap((credential) => {
    const [place = placeBySerial(search.prefix, credential)] = entriesWith(
      search.prefix,
      credential,
    );
    return place ? { credential, place, cursor: cursorAt(place) } : [];
  });
  return inOrder(placed, startOf(search));
}

/** The active credentials whose end lies ahead, soonest first. */
export async function listExpiring(
  services: StoreServices,
  tenant: string,
  limit: number,
): Promise<Omit<Page<CredentialRecord>, "next">> {
  const { store, now } = services;
  await requireIndexed(services, tenant);
  const entries = await list(store, slots.ends(tenant), { after: sortable(now() + 1), limit });
  // One that has moved in the index or been removed since the listing is left out.
  const { items, unreadable } = await follow(
    store,
    entries,
    (it, { name }) => it.tenant === tenant && endSlot(it)?.name === name,
  );
  const credentials = await withLiveGroups(
    store,
    items.map(({ record }) => record),
  );
  return trimmedToFit({ items: credentials, unreadable }, ({ id }) => id);
}
