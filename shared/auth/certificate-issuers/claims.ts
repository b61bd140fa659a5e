import { RequestError } from "../../api/problem.ts";
import {
  batchingReader,
  put,
  type Snapshot,
  sift,
  snapshot,
  unchanged,
  versionOf,
} from "../../store/access.ts";
import type { CertificateIssuerRecord, Slot } from "../../store/records.ts";
import type { Reader, Write } from "../../store/store.ts";
import { orThrow, orUnreadable, Unreadable } from "../../store/unreadable.ts";
import type { Authority } from "../commit/write-context.ts";
import { includesTenant, listOf, withLiveTenants } from "../tenants/ids.ts";
import type { OpenTenant } from "../tenants/tenants.ts";
import { Work } from "../work.ts";
import { certificateIssuerSlot, pacedByIssuer } from "./names.ts";

type Tenant = Pick<OpenTenant, "name" | "id">;

/** How many tenants `usedBy` names, which is enough to tell an operator whom to ask. */
const USERS_NAMED = 10;

/**
 * Checks and records, for one commit, a tenant's claims to the issuers of its new certificates.
 * Issuers are claimed because a certificate names no tenant: whoever may register serial numbers
 * under an issuer can take over its devices.
 */
export interface IssuerClaims {
  /** Throws if the caller is limited to tenants, and other tenants hold this issuer. */
  requireOpenTo(authority: Authority, issuer: string | undefined): void;
  /** Notes that the tenant has a credential of this issuer. One with no issuer is passed over. */
  claim(issuer: string | undefined, credential: { createdAt: number }): void;
  writes(): Write[];
}

/** Drops removed holders from the records, both from `tenants` and from `usedBy`. */
export async function withLiveHolders(
  reader: Reader,
  records: CertificateIssuerRecord[],
): Promise<CertificateIssuerRecord[]> {
  return (await withLiveTenants(reader, records)).map((live, at) => {
    const ended = records[at]?.tenants.filter((name) => !live.tenants.includes(name));
    return { ...live, usedBy: live.usedBy.filter((name) => !ended?.includes(name)) };
  });
}

export function otherUsers({ tenants, usedBy }: CertificateIssuerRecord): string[] {
  return usedBy.filter((name) => !tenants.includes(name));
}

/**
 * Whether any tenant may claim the issuer. One whose holder has been removed is not free while
 * other tenants may have its certificates.
 */
function isFree({ tenants, usedBy }: CertificateIssuerRecord): boolean {
  return tenants.length === 0 && usedBy.length === 0;
}

/** Whether the tenant may have certificates of the issuer. A free one has forgotten who used it. */
export function mayHaveUsed(record: CertificateIssuerRecord, tenant: string): boolean {
  const { tenants, usedBy } = record;
  return [...tenants, ...usedBy].includes(tenant) || usedBy.length >= USERS_NAMED || isFree(record);
}

/** The issuer's record after a tenant uses it. Returns `held` itself if nothing changes. */
function afterUse(
  held: CertificateIssuerRecord | undefined,
  { name, id }: Tenant,
  { issuer, createdAt }: { issuer: string; createdAt: number },
): CertificateIssuerRecord {
  const own = listOf([name], () => id);
  if (!held) return { issuer, ...own, usedBy: [name], firstUsedAt: createdAt };
  if (isFree(held)) return { issuer, ...own, usedBy: [name] };
  const known = held.usedBy.includes(name) || held.usedBy.length >= USERS_NAMED;
  const used = known ? held : { ...held, usedBy: [...held.usedBy, name] };
  // The tenant with the oldest certificate holds the issuer. Times are compared because the
  // migration and a restore do not meet certificates in the order of their registration.
  const earlier = held.firstUsedAt !== undefined && createdAt < held.firstUsedAt;
  return earlier ? { ...used, ...own, firstUsedAt: createdAt } : used;
}

/**
 * The issuers' records with their live holders, by the names of their slots. An issuer whose holders
 * cannot be read is open to no limited caller, and its record is left as it is.
 */
async function heldIn(
  reader: Reader,
  found: Snapshot,
  places: Slot<CertificateIssuerRecord>[],
): Promise<Map<string, CertificateIssuerRecord | Unreadable | undefined>> {
  const batched = batchingReader(reader);
  async function heldAt(
    slot: Slot<CertificateIssuerRecord>,
  ): Promise<CertificateIssuerRecord | undefined> {
    const stored = found(slot);
    return stored && (await withLiveHolders(batched, [stored.record]))[0];
  }
  const held = await Promise.all(places.map((slot) => orUnreadable(heldAt(slot))));
  sift(reader, held);
  return new Map(places.map(({ name }, at) => [name, held[at]]));
}

export async function issuerClaims(
  reader: Reader,
  tenant: Tenant,
  issuers: string[],
): Promise<IssuerClaims> {
  // Two spellings of one issuer share a slot, and so an entry.
  const slotOf = new Map<string, Slot<CertificateIssuerRecord>>();
  const work = new Work();
  for (const issuer of new Set(issuers))
    slotOf.set(issuer, await pacedByIssuer(work, { issuer }, () => certificateIssuerSlot(issuer)));
  const found = await snapshot(reader, [...slotOf.values()]);
  const before = await heldIn(reader, found, [...slotOf.values()]);
  const after = new Map<string, CertificateIssuerRecord>();
  const nameOf = (issuer: string): string => slotOf.get(issuer)?.name ?? "";

  return {
    requireOpenTo({ limited }, issuer) {
      const held = limited && issuer !== undefined && orThrow(before.get(nameOf(issuer)));
      if (!held || isFree(held) || includesTenant(held, tenant.name, tenant.id)) return;
      throw new RequestError(
        "taken",
        "Another tenant holds that issuer. An admin of all tenants can share it with `tollgate certificate-issuer set`.",
      );
    },
    claim(issuer, { createdAt }) {
      if (issuer === undefined) return;
      const name = nameOf(issuer);
      const held = after.get(name) ?? before.get(name);
      if (!(held instanceof Unreadable))
        after.set(name, afterUse(held, tenant, { issuer, createdAt }));
    },
    writes: () =>
      [...slotOf.values()].flatMap((slot) => {
        const record = after.get(slot.name);
        if (!record) return [];
        return record === before.get(slot.name)
          ? unchanged(slot, found(slot))
          : put(slot, record, versionOf(found(slot)));
      }),
  };
}
