import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, Restorable } from "../../api/transfer.ts";
import { KINDS } from "../../kinds/registry/descriptions.ts";
import { put } from "../../store/access.ts";
import { type Family, familyOf } from "../../store/families.ts";
import { type CredentialRecord, encodeRecord, slots } from "../../store/records.ts";
import {
  type Entry,
  type Key,
  keyId,
  type Reader,
  type Store,
  type Write,
} from "../../store/store.ts";
import { decodeAt, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { credentialChange } from "../credentials/lifecycle.ts";
import { eventFor, idOfSlot } from "../credentials/recovery.ts";
import type { Stop } from "../credentials/stops.ts";
import type { OpenTenant } from "../tenants/tenants.ts";

/** Throws unless the options let a row replace this record. A newer one is never replaced. */
export function requireReplaceable(record: Unreadable, { overwrite }: BulkOptions): void {
  unlessNewer(record);
  if (!overwrite)
    throw new RequestError("taken", `${record.message}; use --overwrite to replace it`);
}

/**
 * The id that the replacement of a damaged credential keeps. A restore gives the exported id as
 * `origin`, and what is stored under that id as `pointer`.
 */
export async function idToReplace(
  store: Store,
  tenant: OpenTenant,
  record: Unreadable,
  { origin, pointer, ...options }: BulkOptions & { origin?: { id: string }; pointer?: object },
): Promise<string> {
  const id =
    (await idOfSlot(store, tenant.name, record.key)) ??
    (pointer instanceof Unreadable ? origin?.id : undefined);
  // A certificate's key names no tenant, so one that this tenant does not list is another's.
  if (id === undefined || id !== (origin?.id ?? id))
    throw new RequestError("taken", "it is taken by another credential");
  requireReplaceable(record, options);
  return id;
}

/**
 * Throws if the replacement would undo the damaged credential's suspension or revocation. An export
 * that has a later change of the credential than the stop knows better.
 */
export function requireStillStopped(
  record: Unreadable,
  stop: Stop | undefined,
  { status, updatedAt }: CredentialRecord,
  { isExported }: { isExported: boolean },
): void {
  if (!stop || status === "revoked" || status === stop.status) return;
  if (isExported && stop.time !== undefined && updatedAt > stop.time) return;
  throw new RequestError(
    "conflict",
    `${record.message}, and was ${stop.status}; remove it, or use --revive to replace it`,
  );
}

/** Writes a credential over a damaged one, and ends the sessions that the old record admitted. */
export function replacement(
  { key, version }: Unreadable,
  credential: CredentialRecord,
  now: number,
): { writes: Write[]; events: string[] } {
  const { tenant, tenantId, id } = credential;
  const type = KINDS[credential.type].eventType;
  const pointer = slots.credentials(tenant).at(id);
  const writes = credentialChange(key, undefined, credential, now).writes.map((write): Write => {
    if (keyId(write.key) === keyId(pointer)) return put(pointer, { to: key });
    return keyId(write.key) === keyId(key)
      ? { ...write, expect: version, refile: { tenant, id } }
      : write;
  });
  return { writes, events: [eventFor({ tenant, tenantId, id }, type, "removed", now)] };
}

/** The families of the records that each kind of line writes, apart from those in packed commits. */
const WRITTEN_BY: Record<Exclude<Restorable["kind"], "credential" | "serial">, Family[]> = {
  tenant: ["tenants"],
  "removed-tenant": ["tenant-ids"],
  group: ["groups"],
  issuer: ["issuer", "issuers"],
  authority: ["authorities"],
  removal: ["removals"],
  "certificate-issuer": ["certificate-issuers"],
  key: ["api-key", "api-keys"],
  "retired-key": ["retired-keys"],
};

export interface Overlooking extends Reader {
  /** Ends the overlooking, and gives the records that were overlooked. */
  stop(): Unreadable[];
}

/**
 * A reader for comparing a line with the store, to which the line's own unreadable records are
 * absent. An unreadable tenant is there, with no rules, since it must keep its identity.
 */
export function overlooking(reader: Reader, kind: keyof typeof WRITTEN_BY): Overlooking {
  const overlooked: Unreadable[] = [];
  let families: string[] = WRITTEN_BY[kind];
  function seen(key: Key, entry: Entry | undefined): Entry | undefined {
    const record = entry && families.includes(familyOf(key)) && decodeAt(key, entry);
    if (!(record instanceof Unreadable)) return entry;
    overlooked.push(record);
    const blank = encodeRecord({ name: key.name, allow: [], deny: [] });
    return kind === "tenant" ? { version: record.version, value: blank } : undefined;
  }
  return {
    get: async (keys) => (await reader.get(keys)).map((entry, at) => seen(keys[at] as Key, entry)),
    stop() {
      families = [];
      return overlooked;
    },
  };
}
