// Adds to a commit its entry in the audit trail, so that neither can be stored without the other.
import { DEFAULT_TENANT } from "../../api/fields.ts";
import { examine, put, snapshot } from "../../store/access.ts";
import {
  type AuditChange,
  decodeRecord,
  type Origin,
  slots,
  type TenantIdRecord,
  type TrailOwner,
} from "../../store/records.ts";
import { keyId, type Store, type Write } from "../../store/store.ts";
import { Unreadable } from "../../store/unreadable.ts";
import { auditedAmong, changesOf, readsFor } from "./audit-changes.ts";
import {
  entryName,
  entryWrites,
  masked,
  partsOf,
  subjectPointers,
  withCreations,
} from "./audit-entries.ts";
import { limitsCommits } from "./packing.ts";

export interface Auditable {
  writes: Write[];
  /** What the trail must tell, though no write shows it, such as a download of verifiers. */
  noted?: AuditChange[];
}

/** The trail of the tenant that has this name, or that the commit restores under it. */
async function ownerOf(store: Store, tenant: string, writes: Write[]): Promise<TrailOwner> {
  if (tenant === DEFAULT_TENANT) return { tenant };
  const slot = slots.tenantIds.at(tenant);
  const writeAt = (id: string): Write | undefined =>
    writes.find(({ op, key }) => op !== "check" && keyId(key) === id);
  const written = writeAt(keyId(slot));
  // A removal writes the id of the next tenant, and belongs to the one that ends.
  if (written && writeAt(keyId(slots.tenants.at(tenant)))?.op !== "delete") {
    const record = written.op === "put" ? decodeRecord<TenantIdRecord>(written.value) : undefined;
    return { tenant, tenantId: record?.id };
  }
  const stored = examine(await snapshot(store, [slot]), slot);
  // Damage must not hold up a change. The entry can still be read with those of the deployment.
  return stored instanceof Unreadable ? {} : { tenant, tenantId: stored?.record.id };
}

/** The commit's writes, with those of its entry if it changes anything that the trail tells of. */
export async function withAuditEntry(
  store: Store,
  origin: Origin,
  given: string | undefined,
  { writes, noted = [] }: Auditable,
  at: number,
): Promise<Write[]> {
  const audited = auditedAmong(writes, given);
  const found = await snapshot(store, readsFor(writes, audited));
  const changes = await changesOf(store, found, { writes, audited }, at);
  const all = [...changes.items, ...noted];
  if (all.length === 0) return writes;

  const { credential } = changes;
  const tenant = given ?? credential?.tenant ?? changes.tenant;
  let owner: TrailOwner = {};
  if (credential) owner = { tenant, tenantId: credential.tenantId };
  else if (tenant !== undefined) owner = await ownerOf(store, tenant, writes);

  const parts = partsOf(all, !limitsCommits(store));
  const entries = new Map(parts.map((items) => [entryName(at), items]));
  return [
    ...withCreations(writes, entries),
    ...[...entries].flatMap(([name, items]) => [
      ...entryWrites(owner, name, { at, tenant, ...masked(origin), items }),
      ...subjectPointers(owner, name, items).map((slot) => put(slot, {})),
    ]),
  ];
}
