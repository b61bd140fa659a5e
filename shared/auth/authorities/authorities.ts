// Adds, changes, lists and removes a tenant's authorities.
import type { AuthoritySettings } from "../../api/authorities.ts";
import { RequestError } from "../../api/problem.ts";
import type { ExportedCrl } from "../../api/transfer.ts";
import { canonicalJson, sameJson } from "../../canonical-json.ts";
import {
  type Change,
  inSteps,
  list,
  type Page,
  type PageRequest,
  put,
  read,
  readIfAble,
  readToReplace,
  remove,
  type Stored,
  trimmedToFit,
  versionOf,
} from "../../store/access.ts";
import {
  type AuthorityRecord,
  type CrlState,
  type RemovalRecord,
  type Slot,
  slots,
} from "../../store/records.ts";
import type { Reader, Store } from "../../store/store.ts";
import { ifReadable, orUnreadable, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { iso } from "../../time.ts";
import { issuerClaims } from "../certificate-issuers/claims.ts";
import { requireHoldersKnown } from "../certificate-issuers/migration.ts";
import { type Precondition, type RemovalOptions, recordOf } from "../commit/precondition.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { digest } from "../secrets/digests.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { openTenant } from "../tenants/tenants.ts";
import { isSameCa, readCaCertificates } from "./ca-certificates.ts";
import { remainsOf } from "./remains.ts";
import { impliedWrites } from "./trust.ts";

export async function getAuthority(
  store: Reader,
  tenant: string,
  name: string,
): Promise<Stored<AuthorityRecord>> {
  const stored = await read(store, slots.authorities(tenant).at(name));
  if (!stored) throw new RequestError("not_found", `There is no authority "${name}".`);
  return stored;
}

export async function listAuthorities(
  store: Store,
  tenant: string,
  request: PageRequest,
): Promise<Page<AuthorityRecord>> {
  const page = await inSteps(request, (step) => list(store, slots.authorities(tenant), step));
  return trimmedToFit({ ...page, items: page.items.map((it) => it.record) }, ({ name }) => name);
}

/** A CRL's state as the API shows it and an export holds it. */
export function crlFields({ thisUpdate, nextUpdate, entries, loadedAt }: CrlState): ExportedCrl {
  const due = { thisUpdate: iso(thisUpdate), nextUpdate: iso(nextUpdate) };
  return { ...due, entries, loadedAt: iso(loadedAt) };
}

/** A digest of what an authority admits. It outlives a removal, for a restore to compare. */
export function authorityDigest(authority: AuthorityRecord): string {
  const { id, groups, nameFrom, closed = false } = authority;
  const certificates = authority.certificates.map(({ pem }) => pem);
  return digest(canonicalJson({ id, certificates, groups, nameFrom, closed }));
}

/**
 * The id of an authority that is added. Its devices come back if it had been removed, and never pass
 * to another CA that is added under its name.
 */
async function idOfNew(
  reader: Reader,
  note: Slot<RemovalRecord>,
  keyIds: string[],
): Promise<string> {
  const removed = ifReadable(await readIfAble(reader, note))?.record.authority;
  return removed?.keyIds.some((it) => keyIds.includes(it)) ? removed.id : (keyIds[0] ?? "");
}

/**
 * Plans the commit that gives an authority these settings. A restore gives the record that it wants
 * as `restored`, for what the settings do not say.
 */
export async function authorityChange(
  { store, authority: caller, now }: Pick<WriteContext, "store" | "authority" | "now">,
  tenant: string,
  name: string,
  { certificates: texts, groups, nameFrom, closed }: AuthoritySettings,
  {
    restored,
    precondition,
  }: { restored?: AuthorityRecord; precondition?: Precondition<AuthorityRecord> },
): Promise<Change<AuthorityRecord>> {
  const given = readCaCertificates(texts);
  const slot = slots.authorities(tenant).at(name);
  const [open, stored] = await Promise.all([openTenant(store, tenant), readToReplace(store, slot)]);
  precondition?.(recordOf(stored));
  const current = ifReadable(stored)?.record;
  const before = stored instanceof Unreadable ? await remainsOf(store, { tenant, name }) : current;
  if (before?.nameFrom && before.nameFrom !== nameFrom) {
    throw new RequestError(
      "conflict",
      `This authority names its devices by ${before.nameFrom}. That cannot change, since a revoked device would enrol again under its other name.`,
    );
  }
  const keyIds = given.map(({ keyId }) => keyId);
  const after: AuthorityRecord = {
    name,
    tenant,
    tenantId: open.id,
    id:
      restored?.id ??
      before?.id ??
      (await idOfNew(store, removalSlot(tenant, open.id, slot), keyIds)),
    certificates: given.map((it) => ({
      ...it,
      crl: (restored ?? current)?.certificates.find((old) => isSameCa(old, it))?.crl,
    })),
    groups,
    nameFrom,
    closed: closed || undefined,
    restoring: (restored ?? before)?.restoring,
  };
  const implied = await impliedWrites(store, { tenant, name, before, after });
  if (sameJson(current, after) && implied.length === 0) return { writes: [], result: after };

  const added = given.filter((it) => !before?.certificates.some((old) => isSameCa(old, it)));
  const names = added.map(({ issuer }) => issuer);
  const claims = await issuerClaims(store, open, names);
  for (const issuer of names) {
    claims.requireOpenTo(caller, issuer);
    claims.claim(issuer, { createdAt: now() });
  }
  const own = put(slot, after, versionOf(stored));
  return { writes: [...open.conditions, own, ...claims.writes(), ...implied], result: after };
}

export async function putAuthority(
  context: WriteContext,
  tenant: string,
  name: string,
  settings: AuthoritySettings,
  precondition?: Precondition<AuthorityRecord>,
): Promise<AuthorityRecord> {
  await requireHoldersKnown(context);
  return commitAs(context, tenant, () =>
    authorityChange(context, tenant, name, settings, { precondition }),
  );
}

/** Its devices and barred serial numbers stay, but no certificate leads to them any more. */
export function removeAuthority(
  context: WriteContext,
  tenant: string,
  name: string,
  { evenIfNewer, precondition }: RemovalOptions<AuthorityRecord> = {},
): Promise<void> {
  const { store, now } = context;
  const slot = slots.authorities(tenant).at(name);
  return commitAs(context, tenant, async () => {
    const stored = await orUnreadable(getAuthority(store, tenant, name));
    if (!evenIfNewer) unlessNewer(stored);
    precondition?.(recordOf(stored));
    const current = ifReadable(stored)?.record;
    const before = current ?? (await remainsOf(store, { tenant, name }));
    const tenantId = current ? current.tenantId : await tenantIdOf(store, tenant);
    const keyIds = before.certificates.flatMap(({ keyId }) => keyId ?? []);
    const authority = before.id === undefined ? undefined : { id: before.id, keyIds };
    const removal = { removedAt: now(), settings: current && authorityDigest(current), authority };
    const writes = [
      remove(slot, versionOf(stored)),
      put(removalSlot(tenant, tenantId, slot), removal),
      ...(await impliedWrites(store, { tenant, name, before })),
    ];
    return { writes, result: undefined };
  });
}
