// What the removal of a tenant would take with it. Keys and issuers are not indexed by tenant, so
// this looks through all of them, a page at a time.
import { DEFAULT_TENANT } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import type { TenantRemoval } from "../../api/tenant-removal.ts";
import { LIMITS } from "../../limits.ts";
import { lacking } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import { listCertificateIssuers } from "../certificate-issuers/holders.ts";
import { listKeys } from "../operators/api-keys.ts";
import { hasEnded } from "../operators/callers.ts";
import type { Principal } from "../operators/principal.ts";
import type { StoreServices } from "../services.ts";
import { exceptUnreadableIds, withLiveTenants } from "../tenants/ids.ts";
import { contentsOf, requireTenant } from "../tenants/tenants.ts";

type Section = (
  services: StoreServices,
  tenant: string,
  after: string | undefined,
) => Promise<Partial<TenantRemoval>>;

const groups: Section = async ({ store }, tenant, after) => {
  const limit = LIMITS.pageDefault;
  const names = (await store.list(slots.groups(tenant).partition, { after, limit })).map(
    ({ name }) => name,
  );
  return { groups: names, next: names.length < limit ? undefined : names.at(-1) };
};

const keys: Section = async ({ store, now }, tenant, after) => {
  const { items, next, unreadable } = await listKeys(store, { after, limit: LIMITS.pageMax });
  const naming = items.filter((key) => key.tenants?.includes(tenant) && !hasEnded(key, now()));
  const live = await exceptUnreadableIds(store, naming, (some) => withLiveTenants(store, some));
  return {
    keys: live.items.flatMap(({ id, name, role, gateway, tenants = [] }) =>
      tenants.includes(tenant) ? { id, name, role, gateway, ends: tenants.length === 1 } : [],
    ),
    next,
    unreadable: lacking(unreadable, live.unreadable),
  };
};

const reservations: Section = async ({ store }, tenant, after) => {
  const { items, ...page } = await listCertificateIssuers(store, { after, limit: LIMITS.pageMax });
  const held = items.filter(({ tenants }) => tenants.includes(tenant));
  return { reservations: held.map(({ issuer }) => issuer), ...page };
};

const SECTIONS = [groups, keys, reservations];

function fateOf({ tenants }: Principal): TenantRemoval["caller"] {
  if (!tenants) return "unaffected";
  return tenants.length === 1 ? "locked_out" : "loses_tenant";
}

/** One page. `cursor` is a section's number, and where to go on in that section. */
export async function previewRemoval(
  services: StoreServices,
  caller: Principal,
  tenant: string,
  cursor = "0:",
): Promise<TenantRemoval> {
  if (tenant === DEFAULT_TENANT)
    throw new RequestError("conflict", "The default tenant always exists.");
  await requireTenant(services.store, tenant);
  const [, first, after] = /^([0-2]):(.+)?$/s.exec(cursor) ?? [];
  if (!first) throw new RequestError("malformed", "after: use the next that a page gave");
  const page: TenantRemoval = {
    blockedBy: await contentsOf(services.store, tenant),
    ...{ groups: [], keys: [], reservations: [] },
    caller: fateOf(caller),
  };
  for (const [at, section] of SECTIONS.entries()) {
    if (at < +first) continue;
    const { next, unreadable, ...found } = await section(
      services,
      tenant,
      at === +first ? after : undefined,
    );
    Object.assign(page, found);
    // These records belong to no one tenant, so only a key for all of them is told their names.
    if (!caller.tenants) page.unreadable = lacking(page.unreadable, unreadable);
    if (next !== undefined) return { ...page, next: `${at}:${next}` };
  }
  return page;
}
