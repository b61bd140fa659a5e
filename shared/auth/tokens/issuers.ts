import type { IssuerSettings } from "../../api/issuers.ts";
import { RequestError } from "../../api/problem.ts";
import { canonicalJson, sameJson } from "../../canonical-json.ts";
import {
  type Change,
  inSteps,
  keyOf,
  listThrough,
  type Page,
  type PageRequest,
  put,
  read,
  readToReplace,
  remove,
  type Stored,
  trimmedToFit,
  versionOf,
} from "../../store/access.ts";
import { tenantAt } from "../../store/families.ts";
import {
  digestAt,
  type IssuerKeysRecord,
  type IssuerRecord,
  type Slot,
  slots,
} from "../../store/records.ts";
import { keyId, type Reader, type Store, type Write } from "../../store/store.ts";
import { ifReadable, orUnreadable, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { allSegments, isWithin, pathOf } from "../../wire/file-path.ts";
import { holdsSecret } from "../../wire/jwk.ts";
import { type Precondition, type RemovalOptions, recordOf } from "../commit/precondition.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { digest } from "../secrets/digests.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { openTenant } from "../tenants/tenants.ts";
import { isDiscoverable, isKeySetUrl } from "./discovery.ts";
import { usableKeys } from "./signatures.ts";

export function issuerSlots(
  tenant: string,
  issuer: string,
): { settings: Slot<IssuerRecord>; keys: Slot<IssuerKeysRecord> } {
  const id = digest(issuer);
  return { settings: slots.issuer(tenant, id), keys: slots.issuerKeys(tenant, id) };
}

export async function findIssuer(
  store: Reader,
  tenant: string,
  name: string,
): Promise<Stored<IssuerRecord> | undefined> {
  const pointer = await read(store, slots.issuers(tenant).at(name));
  const stored = pointer && (await read(store, pointer.record.to));
  return stored?.record.name === name ? stored : undefined;
}

export async function getIssuer(
  store: Store,
  tenant: string,
  name: string,
): Promise<Stored<IssuerRecord>> {
  const stored = await findIssuer(store, tenant, name);
  if (!stored) throw new RequestError("not_found", `There is no issuer "${name}".`);
  return stored;
}

export async function listIssuers(
  store: Store,
  tenant: string,
  request: PageRequest,
): Promise<Page<IssuerRecord>> {
  const all = slots.issuers(tenant);
  const page = await inSteps(request, (step) =>
    listThrough(store, all, step, ({ name }) => all.at(name)),
  );
  return trimmedToFit(page, ({ name }) => name);
}

function distrust(issuer: Stored<IssuerRecord> | Unreadable): Write[] {
  const key = keyOf(issuer);
  return [
    remove(key, issuer.version),
    remove(slots.issuerKeys(tenantAt(key) ?? "", digestAt(key))),
  ];
}

function sameKeySource(a: IssuerSettings, b: IssuerSettings): boolean {
  return a.jwksUri === b.jwksUri && !a.jwks === !b.jwks;
}

export async function requireKeySource({ issuer, jwks, jwksUri }: IssuerSettings): Promise<void> {
  if (jwksUri !== undefined) {
    if (jwks) throw new RequestError("malformed", "give jwks or jwksUri, not both");
    if (isKeySetUrl(jwksUri)) return;
    throw new RequestError(
      "malformed",
      "jwksUri: use an https URL with no user name, password, space or fragment",
    );
  }
  if (!jwks) {
    if (isDiscoverable(issuer)) return;
    throw new RequestError(
      "malformed",
      "issuer: without jwks or jwksUri, use an https URL with no query",
    );
  }
  if (jwks.keys.some(holdsSecret)) {
    throw new RequestError(
      "malformed",
      "jwks: give public keys only, never a private or shared one",
    );
  }
  if ((await usableKeys(jwks.keys)).length === 0) {
    throw new RequestError(
      "malformed",
      "jwks: there is no EC, Ed25519 or 2048-bit RSA signing key",
    );
  }
}

export function requireBases({ basePaths = [], restrictedPaths = [] }: IssuerSettings): void {
  const bases = allSegments(basePaths);
  const stray = allSegments(restrictedPaths).find(
    (it) => !bases.some((base) => isWithin(it, base)),
  );
  if (!stray) return;
  throw new RequestError(
    "malformed",
    `restrictedPaths: ${pathOf(stray)} is within no base path; give the full path, base included`,
  );
}

export async function issuerChange(
  reader: Reader,
  tenant: string,
  name: string,
  settings: IssuerSettings,
  precondition?: Precondition<IssuerRecord>,
): Promise<Change<IssuerRecord>> {
  requireBases(settings);
  await requireKeySource(settings);
  const record = { name, tenant, ...settings };
  const { settings: slot, keys } = issuerSlots(tenant, settings.issuer);
  const pointerSlot = slots.issuers(tenant).at(name);
  const open = await openTenant(reader, tenant);
  const pointer = await readToReplace(reader, pointerSlot);
  const to = ifReadable(pointer)?.record.to;
  const led = to && (await readToReplace(reader, to));
  const previous = led instanceof Unreadable || led?.record.name === name ? led : undefined;
  precondition?.(pointer instanceof Unreadable ? pointer : recordOf(previous));
  const holder = await readToReplace(reader, slot);
  const isSame = previous !== undefined && keyId(keyOf(previous)) === keyId(slot);
  if (holder instanceof Unreadable && !isSame && !(pointer instanceof Unreadable)) throw holder;
  // A damaged pointer may be replaced only by the issuer that it led to, or that would stay trusted.
  if (pointer instanceof Unreadable && !holder) throw pointer;
  const held = ifReadable(holder)?.record;
  if (held && held.name !== name) {
    throw new RequestError("taken", `That issuer is already trusted as "${held.name}".`);
  }
  if (sameJson(ifReadable(previous)?.record, record)) return { writes: [], result: record };
  const writes = [
    ...open.conditions,
    ...(previous && !isSame ? distrust(previous) : []),
    ...(held && sameKeySource(held, settings) ? [] : [remove(keys)]),
    put(slot, record, versionOf(holder)),
    put(pointerSlot, { to: slot }, versionOf(pointer)),
  ];
  return { writes, result: record };
}

export function putIssuer(
  context: WriteContext,
  tenant: string,
  name: string,
  settings: IssuerSettings,
  precondition?: Precondition<IssuerRecord>,
): Promise<IssuerRecord> {
  return commitAs(context, tenant, () =>
    issuerChange(context.store, tenant, name, settings, precondition),
  );
}

/**
 * A digest of an issuer's settings. It is kept after the issuer's removal, so that a restore can
 * tell whether it would bring back different settings.
 */
export function settingsDigest(issuer: IssuerRecord): string {
  return digest(canonicalJson(issuer));
}

export function removeIssuer(
  context: WriteContext,
  tenant: string,
  name: string,
  { evenIfNewer, precondition }: RemovalOptions<IssuerRecord> = {},
): Promise<void> {
  const { store, now } = context;
  return commitAs(context, tenant, async () => {
    const stored = await orUnreadable(getIssuer(store, tenant, name));
    const pointer = slots.issuers(tenant).at(name);
    // Without its pointer the issuer cannot be found, and would stay trusted.
    if (keyId(keyOf(stored)) === keyId(pointer)) throw stored;
    if (!evenIfNewer) unlessNewer(stored);
    precondition?.(recordOf(stored));
    const note = removalSlot(tenant, await tenantIdOf(store, tenant), pointer);
    const removal = {
      removedAt: now(),
      settings: stored instanceof Unreadable ? undefined : settingsDigest(stored.record),
    };
    return {
      writes: [...distrust(stored), remove(pointer), put(note, removal)],
      result: undefined,
    };
  });
}
