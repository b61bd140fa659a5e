import { v7 as timeOrderedId } from "uuid";
import { DEFAULT_TENANT } from "../../api/fields.ts";
import type { ApiKey } from "../../api/keys.ts";
import { RequestError } from "../../api/problem.ts";
import { isReadOnly } from "../../roles.ts";
import {
  type Change,
  examine,
  keyOf,
  listThrough,
  type Page,
  type PageRequest,
  put,
  read,
  remove,
  type Stored,
  snapshot,
} from "../../store/access.ts";
import { familyOf } from "../../store/families.ts";
import { type ApiKeyRecord, digestAt, type RetiredKeyRecord, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { ifReadable, orUnreadable, unlessNewer } from "../../store/unreadable.ts";
import { earlier } from "../../time.ts";
import { generateSecret } from "../../wire/generated-secret.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { digest } from "../secrets/digests.ts";
import { tenantsNamed, withLiveTenants } from "../tenants/ids.ts";
import { requireFitEnd } from "./key-ends.ts";
import type { Principal } from "./principal.ts";

export interface Created {
  record: ApiKeyRecord;
  secret: string;
  /** In a rotation, the old key as it is now. */
  replaced?: ApiKeyRecord;
}

function creation(
  { role, name, tenants, tenantIds, gateway, preload }: Omit<ApiKeyRecord, "id" | "createdAt">,
  end: number | undefined,
  createdAt: number,
): Change<Created> {
  const secret = generateSecret(isReadOnly({ role }) ? "readOnlyKey" : "key");
  const record = {
    id: timeOrderedId(),
    role,
    name,
    tenants,
    tenantIds,
    gateway,
    preload,
    notAfter: end,
    plannedEnd: end,
    createdAt,
  };
  const slot = slots.apiKey(digest(secret));
  return {
    writes: [put(slot, record, null), put(slots.apiKeys.at(record.id), { to: slot }, null)],
    result: { record, secret },
  };
}

async function getKey(store: Store, id: string): Promise<Stored<ApiKeyRecord>> {
  const pointer = await read(store, slots.apiKeys.at(id));
  const stored = pointer && (await read(store, pointer.record.to));
  if (!stored) throw new RequestError("not_found", "There is no such key.");
  return stored;
}

type Wanted = Pick<ApiKeyRecord, "role" | "name" | "tenants" | "gateway" | "preload" | "notAfter">;

/** Creates an API key. Only its digest is stored, so the secret is returned this once. */
export async function createKey(
  context: WriteContext,
  caller: Principal,
  { tenants, notAfter, ...fields }: Wanted,
): Promise<Created> {
  if (isReadOnly(fields) && (fields.gateway || fields.preload))
    throw new RequestError("malformed", `role: a ${fields.role} key cannot serve a gateway`);
  requireFitEnd(notAfter, caller.plannedEnd, context.now());
  return commitAs(context, undefined, async () => {
    const scope = tenants && (await tenantsNamed(context.store, tenants));
    return creation({ ...fields, ...scope }, notAfter, context.now());
  });
}

interface Rotation {
  graceMs: number;
  /** The new key's end. With `null` it has none, and if absent it has the old key's planned end. */
  notAfter?: number | null;
}

/** Creates a key with the same rights, and makes the old one expire after the grace period. */
export function rotateKey(
  context: WriteContext,
  caller: Principal,
  id: string,
  { graceMs, notAfter: asked }: Rotation,
): Promise<Created> {
  const { store, now } = context;
  return commitAs(context, undefined, async () => {
    const old = await getKey(store, id);
    const [live] = await withLiveTenants(store, [old.record]);
    if (live?.tenants?.length === 0) {
      throw new RequestError(
        "conflict",
        "This key ended when its tenant was removed, and so would a new one. Add a key instead.",
      );
    }
    const end = asked === undefined ? old.record.plannedEnd : (asked ?? undefined);
    requireFitEnd(end, caller.plannedEnd, now());
    const notAfter = earlier(now() + graceMs, old.record.notAfter);
    const { writes, result } = creation(old.record, end, now());
    const replaced = { ...old.record, notAfter };
    return {
      writes: [...writes, put(old.slot, replaced, old.version)],
      result: { ...result, replaced },
    };
  });
}

/** Why a new key may not do what its operator expects. It may name a tenant that is yet to be made. */
export async function warningsAbout(store: Store, key: ApiKey): Promise<string[] | undefined> {
  const { role, tenants, removedTenants = [] } = key;
  const named = tenants?.filter((name) => name !== DEFAULT_TENANT) ?? [];
  const found = await snapshot(store, named.map(slots.tenants.at));
  const warnings = [
    ...named
      .filter((name) => !examine(found, slots.tenants.at(name)))
      .map((name) => `There is no tenant "${name}". Check its spelling, or create it.`),
    ...removedTenants.map((name) => `It does not cover "${name}", which has been removed.`),
    ...(role === "backup" && tenants ? ["It cannot export, since it is not for all tenants."] : []),
  ];
  return warnings.length > 0 ? warnings : undefined;
}

export function listKeys(store: Store, request: PageRequest): Promise<Page<ApiKeyRecord>> {
  return listThrough(store, slots.apiKeys, request, ({ id }) => slots.apiKeys.at(id));
}

/** What outlives a gateway's key, since a stolen gateway is removed before anyone asks what it held. */
function keptOf(key: ApiKeyRecord | undefined): Partial<RetiredKeyRecord> {
  if (!key?.gateway && !key?.preload) return {};
  const { gateway, tenants, tenantIds, preload, createdAt } = key;
  return { gateway, tenants, tenantIds, preload, createdAt };
}

export function removeKey(
  context: WriteContext,
  id: string,
  { evenIfNewer = false } = {},
): Promise<void> {
  return commitAs(context, undefined, async () => {
    const stored = await orUnreadable(getKey(context.store, id));
    const [slot, version] = [keyOf(stored), stored.version];
    // Without its pointer the key cannot be found, and would go on working.
    if (familyOf(slot) === "api-keys") throw stored;
    if (!evenIfNewer) unlessNewer(stored);
    // Removal is how a leaked key is ended. Its digest is kept, so that no restore brings it back.
    const note = { removedAt: context.now(), ...keptOf(ifReadable(stored)?.record) };
    const retired = put(slots.retiredKeys.at(digestAt(slot)), note);
    const writes = [remove(slot, version), remove(slots.apiKeys.at(id)), retired];
    return { writes, result: undefined };
  });
}
