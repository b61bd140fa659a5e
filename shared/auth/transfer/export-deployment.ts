// The sections of an export that belong to no one tenant.
import type { Exported, Line } from "../../api/transfer.ts";
import { LIMITS } from "../../limits.ts";
import { examine, follow, lacking, list, snapshot } from "../../store/access.ts";
import { digestAt, type GatewayRights, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { iso } from "../../time.ts";
import { otherUsers } from "../certificate-issuers/claims.ts";
import { listCertificateIssuers } from "../certificate-issuers/holders.ts";
import { endedPreloads } from "../groups/preload-right.ts";
import { exceptUnreadableIds, withLiveTenants } from "../tenants/ids.ts";
import type { Section } from "./export-section.ts";

const limit = LIMITS.pageMax;

/**
 * Exports the names of removed tenants, so that another store does not mistake the next tenant of
 * such a name for the removed one.
 */
export const removedTenants: Section = async (store, _, after) => {
  const { items, ...page } = await list(store, slots.tenantIds, {
    after,
    limit: LIMITS.largeRecordsPerRead,
  });
  const found = await snapshot(
    store,
    items.map(({ slot }) => slots.tenants.at(slot.name)),
  );
  const lines = items
    .filter(({ slot }) => !examine(found, slots.tenants.at(slot.name)))
    .map(
      ({ slot, record }): Exported => ({
        kind: "removed-tenant",
        name: slot.name,
        nextId: record.id,
      }),
    );
  return { items: lines, ...page };
};

/**
 * Exports the holders of certificate issuers. An issuer is left out if only one tenant has used it
 * or its holder has been removed, since a restore works those out from the certificates.
 */
export const certificateIssuers: Section = async (store, _, after) => {
  const { items, ...page } = await listCertificateIssuers(store, {
    after,
    limit: LIMITS.pageDefault,
  });
  const lines = items
    .filter((it) =>
      otherUsers(it).length > 0 ? it.tenants.length > 0 : it.firstUsedAt === undefined,
    )
    .map(
      ({ issuer, tenants, tenantIds }): Exported => ({
        kind: "certificate-issuer",
        issuer,
        tenants,
        tenantIds,
      }),
    );
  return { items: lines, ...page };
};

type Rights = Pick<Line<"key">, "tenants" | "tenantIds" | "gateway" | "preload" | "endedPreload">;

/** Epochs mean nothing in another store, so a line only says which rights to preload have ended. */
async function rightsOf(
  store: Store,
  keys: GatewayRights[],
): Promise<(key: GatewayRights) => Rights> {
  const endedOf = await endedPreloads(store, keys);
  return (key) => {
    const { tenants, tenantIds, gateway } = key;
    const preload = key.preload?.map(({ name }) => name);
    return { tenants, tenantIds, gateway, preload, endedPreload: endedOf(key) };
  };
}

/** Exports API keys without their removed tenants, since another store cannot know of those. */
export const keys: Section = async (store, _, after) => {
  const pointers = await list(store, slots.apiKeys, { after, limit: LIMITS.pageDefault });
  const { items, next, unreadable } = await follow(store, pointers, () => true);
  const stored = items.map(({ slot, record }) => ({ ...record, hash: digestAt(slot) }));
  const live = await exceptUnreadableIds(store, stored, (some) => withLiveTenants(store, some));
  const rights = await rightsOf(
    store,
    live.items.filter(({ tenants }) => tenants?.length !== 0),
  );
  const lines = live.items.flatMap((key): Exported[] => {
    const { id, hash, role, name, tenants } = key;
    if (tenants?.length === 0) return [];
    const times = {
      notAfter: iso(key.notAfter),
      plannedEnd: iso(key.plannedEnd),
      createdAt: iso(key.createdAt),
    };
    return [{ kind: "key", id, hash, role, name, ...rights(key), ...times }];
  });
  return { items: lines, next, unreadable: lacking(unreadable, live.unreadable) };
};

export const retiredKeys: Section = async (store, _, after) => {
  const { items, ...page } = await list(store, slots.retiredKeys, { after, limit });
  const rights = await rightsOf(
    store,
    items.map(({ record }) => record),
  );
  const lines = items.map(
    ({ slot, record }): Exported => ({
      kind: "retired-key",
      hash: slot.name,
      removedAt: iso(record.removedAt),
      ...rights(record),
      createdAt: iso(record.createdAt),
    }),
  );
  return { items: lines, ...page };
};
