import type { Basis, BasisKind, Check, Identity } from "../../api/checks.ts";
import { isLabel } from "../../api/fields.ts";
import { extensionName } from "../../api/grace-extension.ts";
import { type CredentialType, kindOfCheck } from "../../kinds/registry/descriptions.ts";
import { read, type Snapshot } from "../../store/access.ts";
import { checkUse } from "../../store/families.ts";
import { slots } from "../../store/records.ts";
import { CHANGES, type Key, keyId, positionIn, type Reader } from "../../store/store.ts";
import { type Clock, earlier } from "../../time.ts";
import { recordName } from "../commit/change-events.ts";
import { generationOf } from "../credentials/sessions.ts";
import type { Allowed, Plan } from "../decision.ts";

/** Whether an allow may be repeated from a lease. For a credential's check, its kind says so. */
const LEASED: Record<Exclude<Check["type"], CredentialType>, boolean> = {
  address: true,
  token: true,
  login: true,
  member: true,
  rules: true,
  access: false,
  topic: false,
  session: false,
};

function isLeased(type: string): boolean {
  return kindOfCheck(type)?.leased ?? Reflect.get(LEASED, type) === true;
}

/**
 * A request for the basis of each allow. It has a position if the caller may want to repeat the
 * allow from a lease.
 */
export interface BasisRequest {
  /** The end of the feed of changes, before any of the records was read. */
  position?: number;
}

/**
 * Reads the feed's position, if this kind of basis needs it. A failure of the store is ignored
 * here, because the checks themselves will report it.
 */
export async function basisRequest(store: Reader, kind: BasisKind): Promise<BasisRequest> {
  if (kind !== "current") return {};
  return store.get([CHANGES.head]).then(
    ([head]) => ({ position: positionIn(head) }),
    () => ({}),
  );
}

/**
 * Whether the tenant's settings could only have refused this allow, by the rules for peers that a
 * bridge can apply itself. An allow for an address, or for any key, is given by those settings.
 */
function isPortable(type: string, { credentialId, issuer }: Identity): boolean {
  return (credentialId ?? issuer) !== undefined || type === "member" || type === "rules";
}

/** The part of a basis that the decision itself gives. */
export function basisOf(
  decision: Allowed,
  now: number,
): Pick<Basis, "validMs" | "generation" | "firstUse" | "memberships" | "underAuthority"> {
  const { identity, credential, graceUntil, underAuthority } = decision;
  const expiresAt = identity.expiresAt === undefined ? undefined : Date.parse(identity.expiresAt);
  const endsAt = earlier(expiresAt, graceUntil);
  return {
    validMs: endsAt === undefined ? undefined : Math.max(0, endsAt - now),
    generation: generationOf(decision),
    firstUse: decision.firstUse && true,
    memberships: credential?.groups.length ? credential.groups : undefined,
    underAuthority,
  };
}

/** Adds to an allow what it rests on, so that a bridge can tell from the feed when it ends. */
export function withBasis(
  plan: Plan,
  check: { type: string; tenant?: string; actAs?: string[] },
  { position }: BasisRequest,
  now: Clock,
): Plan {
  const { type, tenant = "", actAs } = check;
  // Turning leases on is itself a change. So if the feed of changes is empty, either no tenant has
  // leases or the store does not keep that feed.
  const leasing = (position ?? 0) > 0 && isLeased(type) && actAs === undefined;
  const known = leasing && isLabel(tenant) ? slots.tenants.at(tenant) : undefined;
  return {
    reads: known ? [...plan.reads, known] : plan.reads,
    async decide(found, reader, work) {
      const used = new Map<string, Key>();
      const note = (key: Key): void => void (checkUse(key) && used.set(keyId(key), key));
      const noting: Snapshot = (slot) => {
        note(slot);
        return found(slot);
      };
      const notingReader: Reader = {
        get(keys) {
          keys.forEach(note);
          return reader.get(keys);
        },
      };
      const decision = await plan.decide(noting, notingReader, work);
      if (decision.reason !== "ok") return decision;

      const { identity } = decision;
      // A check that names no tenant, such as a certificate's, needs a second read for its
      // settings.
      const own = slots.tenants.at(identity.tenant);
      const settings = known ? noting(known) : leasing ? await read(notingReader, own) : undefined;
      const leaseSeconds = settings?.record.leaseSeconds || undefined;
      const portable = (leaseSeconds !== undefined && isPortable(type, identity)) || undefined;
      const records = [...used.values()].map(recordName);
      if (decision.graceUntil !== undefined)
        for (const key of used.values())
          if (checkUse(key) === "own") records.push(extensionName(recordName(key)));
      const basis: Basis = {
        records,
        position,
        leaseSeconds,
        portable,
        inGrace: (portable && decision.graceUntil !== undefined) || undefined,
        ...basisOf(decision, now()),
      };
      return { ...decision, identity: { ...identity, basis } };
    },
  };
}
