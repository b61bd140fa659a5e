// The three ways to go through the audit trail, each newest first: a tenant's entries, those about
// one subject, and those of the whole deployment.
import type { AuditQuery } from "../../api/audit.ts";
import {
  examine,
  lacking,
  list,
  type Page,
  type PageRequest,
  type Stored,
  sift,
  snapshot,
} from "../../store/access.ts";
import {
  type AuditRecord,
  type Slot,
  slots,
  type TenantId,
  usernameAt,
} from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { subjectPrefix } from "../commit/audit-entries.ts";
import { ownedBy } from "../commit/trail-order.ts";
import { idsNamed } from "../credentials/named.ts";

/** Gives some of the entries that are named after `after`. Its page can be short and have a next. */
export type Source = (request: Required<PageRequest>) => Promise<Page<Stored<AuditRecord>>>;

export interface Tenant {
  name: string;
  id: TenantId;
}

/** An entry that has been dropped since its pointer was listed is left out. */
async function entriesAt(
  store: Store,
  places: Slot<AuditRecord>[],
): Promise<Page<Stored<AuditRecord>>> {
  const found = await snapshot(store, places);
  return sift(
    store,
    places.map((slot) => examine(found, slot)),
  );
}

export function ofTenant(store: Store, { name, id }: Tenant): Source {
  return (request) => list(store, slots.audit(name, id), request);
}

export function ofDeployment(store: Store, { tenant }: AuditQuery): Source {
  return async (request) => {
    const order = await list(store, slots.auditOrder, request);
    const places = order.items.flatMap(({ slot, record }) =>
      tenant === undefined || (record.tenant ?? tenant) === tenant
        ? ownedBy(record).at(slot.name)
        : [],
    );
    const { items, unreadable } = await entriesAt(store, places);
    return { items, next: order.next, unreadable: lacking(order.unreadable, unreadable) };
  };
}

/** The credentials that a query is about now, and what their history is kept by. */
export interface Subjects {
  ids: string[];
  terms: string[];
  creations: string[];
  unreadable?: string[];
}

/** The last name of a credential that has gone, by the entry of its removal. */
async function lastName(store: Store, tenant: Tenant, id: string): Promise<string[]> {
  const source = ofSubjects(store, tenant, { terms: [id], creations: [] });
  const [latest] = (await source({ after: "", limit: 1 })).items;
  return latest?.record.items.flatMap((it) => (it.subjectId === id ? it.subject : [])) ?? [];
}

export async function subjectsOf(
  store: Store,
  tenant: Tenant,
  { subject, subjectId }: AuditQuery,
): Promise<Subjects> {
  const ids = subjectId ? [subjectId] : await idsNamed(store, tenant.name, subject ?? "");
  const places = ids.map(slots.credentials(tenant.name).at);
  const found = await snapshot(store, places);
  const { items, unreadable } = sift(
    store,
    places.map((slot) => examine(found, slot)),
  );
  const names = items.flatMap(({ record }) => usernameAt(record.to) ?? []);
  if (subjectId && items.length === 0) names.push(...(await lastName(store, tenant, subjectId)));
  return {
    ids,
    terms: [...new Set([subject ?? [], names, ids].flat())],
    creations: items.flatMap(({ record }) => record.createdIn ?? []),
    unreadable,
  };
}

export function ofSubjects(
  store: Store,
  tenant: Tenant,
  { terms, creations }: Pick<Subjects, "terms" | "creations">,
): Source {
  const { partition } = slots.auditSubjects(tenant.name, tenant.id);
  return async ({ after, limit }) => {
    // A pointer's name is all that it holds, so it cannot be damaged.
    const listed = await Promise.all(
      terms.map(subjectPrefix).map(async (prefix) => {
        const pointers = await store.list(partition, { after: prefix + after, limit: limit + 1 });
        return pointers.flatMap(({ name }) =>
          name.startsWith(prefix) ? name.slice(prefix.length) : [],
        );
      }),
    );
    const names = [...new Set([...listed.flat(), ...creations.filter((it) => it > after)])].sort();
    const places = names.slice(0, limit).map(slots.audit(tenant.name, tenant.id).at);
    const next = names.length > limit ? names[limit - 1] : undefined;
    return { ...(await entriesAt(store, places)), next };
  };
}
