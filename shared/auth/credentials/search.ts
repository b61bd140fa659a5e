import { Buffer } from "node:buffer";
import { RequestError } from "../../api/problem.ts";
import {
  follow,
  keyOf,
  listEach,
  type Page,
  type PageRequest,
  type Stored,
  sift,
  trimmedToFit,
} from "../../store/access.ts";
import { type CredentialRecord, type Pointer, slots } from "../../store/records.ts";
import { keyId, type Store, sortable } from "../../store/store.ts";
import type { Unreadable } from "../../store/unreadable.ts";
import { withLiveGroups } from "../groups/groups.ts";
import type { StoreServices } from "../services.ts";
import { requireIndexed } from "./index-migration.ts";
import { indexSlots, nameSlot } from "./indexes.ts";

/**
 * Reads the credentials that index entries point to. One that has moved in the index or been
 * removed since the listing is left out.
 */
async function credentialsAt(
  store: Store,
  entries: (Stored<Pointer<CredentialRecord>> | Unreadable)[],
): Promise<Page<CredentialRecord>> {
  const { items, unreadable } = await follow(store, sift(store, entries), (it, entry) =>
    indexSlots(it).map(keyId).includes(keyId(entry)),
  );
  const credentials = items.map(({ record }) => record);
  return { items: await withLiveGroups(store, credentials), unreadable };
}

function cursorAt(entry: string): string {
  return Buffer.from(entry).toString("base64url");
}

export function nameCursor(credential: CredentialRecord): string {
  return cursorAt(nameSlot(credential).name);
}

function entryAt(cursor: string, prefix: string): string {
  const entry = Buffer.from(cursor, "base64url").toString();
  if (cursorAt(entry) !== cursor || !entry.startsWith(prefix))
    throw new RequestError("malformed", "after: give the next of a page with the same prefix");
  return entry;
}

/** The credentials whose names start with `prefix`, by name, and those of one name by id. */
export async function searchCredentials(
  services: StoreServices,
  tenant: string,
  { prefix, after, limit }: PageRequest & { prefix: string },
): Promise<Page<CredentialRecord>> {
  const { store } = services;
  const from = after === undefined ? prefix : entryAt(after, prefix);
  await requireIndexed(services, tenant);
  const { items } = await listEach(store, slots.names(tenant), { after: from, limit: limit + 1 });
  const matches = items.filter((it) => keyOf(it).name.startsWith(prefix));
  const last = matches.length > limit ? matches[limit - 1] : undefined;
  const page = {
    ...(await credentialsAt(store, matches.slice(0, limit))),
    next: last && cursorAt(keyOf(last).name),
  };
  return trimmedToFit(page, nameCursor);
}

/** The active credentials whose end lies ahead, soonest first. */
export async function listExpiring(
  services: StoreServices,
  tenant: string,
  limit: number,
): Promise<Omit<Page<CredentialRecord>, "next">> {
  const { store, now } = services;
  await requireIndexed(services, tenant);
  const { items } = await listEach(store, slots.ends(tenant), {
    after: sortable(now() + 1),
    limit,
  });
  return trimmedToFit(await credentialsAt(store, items), ({ id }) => id);
}
