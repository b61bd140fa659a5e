// Reads all that one commit of an import or a restore needs to know.
import { RequestError } from "../../api/problem.ts";
import type { BulkOptions } from "../../api/transfer.ts";
import { batchingReader, examine, type Snapshot, snapshot } from "../../store/access.ts";
import { slots, type TenantId } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, type Unreadable } from "../../store/unreadable.ts";
import { type IssuerClaims, issuerClaims } from "../certificate-issuers/claims.ts";
import { type StopOf, stopsIn } from "../credentials/stops.ts";
import { type Defaults, defaultsOf, NO_DEFAULTS } from "../groups/defaults.ts";
import { epochsOf } from "../groups/groups.ts";
import { type MemberIndex, memberIndexOf } from "../groups/member-index.ts";
import { type HashKeeping, hashKeeping, NO_KEEPING } from "../tenants/hash-keeping.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { type OpenTenant, openTenant } from "../tenants/tenants.ts";
import type { BulkItem } from "./bulk-item.ts";

/** What one commit has read. */
export interface Reads {
  tenant: OpenTenant;
  found: Snapshot;
  epochs: Map<string, number | Unreadable>;
  issuers: IssuerClaims;
  members: MemberIndex;
  stopOf: StopOf;
  defaults: Defaults;
  keeping: HashKeeping;
}

/**
 * Opens a tenant, which in a dry run may not have been made. A restore takes it to be as `exported`,
 * and an import as a new one of that name would be.
 */
export function tenantToWrite(
  store: Store,
  name: string,
  exported: { tenantId?: TenantId } | undefined,
  { dryRun }: Pick<BulkOptions, "dryRun">,
): Promise<OpenTenant> {
  return openTenant(store, name).catch(async (error: unknown) => {
    if (!dryRun || !(error instanceof RequestError) || error.code !== "not_found") throw error;
    return {
      name,
      id: exported ? exported.tenantId : await tenantIdOf(store, name),
      conditions: [],
    };
  });
}

export async function readFor(
  store: Store,
  name: string,
  items: BulkItem[],
  options: BulkOptions,
): Promise<Reads> {
  const tenant = await tenantToWrite(store, name, items[0]?.origin, options);
  const keys = items.flatMap(({ slot, origin }) => [
    slot,
    removalSlot(name, tenant.id, slot),
    ...(origin ? [slots.credentials(name).at(origin.id)] : []),
  ]);
  const together = batchingReader(store);
  const [found, members, defaults, keeping, issuers] = await Promise.all([
    snapshot(together, keys),
    memberIndexOf(together, name),
    items.some(({ newcomer }) => newcomer) ? defaultsOf(together, name) : NO_DEFAULTS,
    options.dryRun ? NO_KEEPING : hashKeeping(together, name),
    issuerClaims(
      store,
      tenant,
      items.flatMap(({ issuer }) => issuer ?? []),
    ),
  ]);
  const names = items.flatMap(({ slot, groups }) => [
    ...groups,
    ...(ifReadable(examine(found, slot))?.record.groups.map((it) => it.name) ?? []),
  ]);
  const epochs = await epochsOf(store, name, [...new Set([...names, ...defaults.names])]);
  return {
    tenant,
    found,
    issuers,
    members,
    epochs,
    defaults,
    keeping,
    stopOf: stopsIn(store, name),
  };
}
