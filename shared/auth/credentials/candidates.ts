// Candidates are what an index offers to a listing. Their records then decide.
import {
  examine,
  keyOf,
  listEach,
  type PageRequest,
  type Stored,
  snapshot,
} from "../../store/access.ts";
import { type CredentialRecord, type Pointer, type Slot, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { idInIndex } from "./indexes.ts";

export interface Candidate {
  id: string;
  /** Where a listing that ends with it goes on. */
  cursor: string;
  /** Where its record is, if the index says so. */
  to?: Slot<CredentialRecord> | Unreadable;
  /** Set if the index proves that it passes the filter, so that a count need not read it. */
  isSure?: boolean;
  /** Whether this is the credential's place in the listing. If not, it has another or none. */
  isPlaceOf?(credential: CredentialRecord): boolean | Promise<boolean>;
}

/** Some candidates, in order, and the cursor of those that follow. */
export interface Candidates {
  items: Candidate[];
  next?: string;
}

type Entry = Stored<Pointer<CredentialRecord>> | Unreadable;

/** The candidate that an entry of an index stands for. */
export function candidateAt(entry: Entry, cursor: string): Candidate {
  const to = entry instanceof Unreadable ? entry : entry.record.to;
  return { id: idInIndex(keyOf(entry)), cursor, to };
}

/** Every credential of the tenant, oldest first. */
export async function everyone(
  store: Store,
  tenant: string,
  request: PageRequest,
): Promise<Candidates> {
  const { items, next } = await listEach(store, slots.credentials(tenant), request);
  return { items: items.map((entry) => candidateAt(entry, keyOf(entry).name)), next };
}

type Found = Stored<CredentialRecord> | Unreadable | undefined;

/** The record of each. One that has been removed gives none, even if another has its name now. */
export async function recordsOf(
  store: Store,
  tenant: string,
  candidates: Pick<Candidate, "id" | "to">[],
): Promise<Found[]> {
  const pointerOf = slots.credentials(tenant).at;
  const pointers = await snapshot(
    store,
    candidates.flatMap(({ id, to }) => (to ? [] : pointerOf(id))),
  );
  const places = candidates.map(({ id, to }) => {
    const pointer = to ? undefined : examine(pointers, pointerOf(id));
    return to ?? (pointer instanceof Unreadable ? pointer : pointer?.record.to);
  });
  const records = await snapshot(
    store,
    places.flatMap((it) => ifReadable(it) ?? []),
  );
  const isOwn = (it: CredentialRecord | undefined, at: number): boolean =>
    it?.tenant === tenant && it.id === candidates[at]?.id;
  return places.map((place, at) => {
    if (!place || place instanceof Unreadable) return place;
    const it = examine(records, place);
    return it instanceof Unreadable || isOwn(it?.record, at) ? it : undefined;
  });
}
