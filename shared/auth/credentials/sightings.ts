// Works out what seeing a certificate writes: a new device, or a known device's new certificate.
import { v7 as timeOrderedId } from "uuid";
import { LIMITS } from "../../limits.ts";
import { examine, put, type Snapshot, snapshot, unchanged, versionOf } from "../../store/access.ts";
import { type EnrolledCredential, type Membership, slots } from "../../store/records.ts";
import type { Key, Reader, Write } from "../../store/store.ts";
import {
  enrolmentRefusal,
  gateOf,
  isDeviceOf,
  isNoted,
  isTakenByAnother,
  withCertificate,
} from "../authorities/devices.ts";
import { serialSlot } from "../authorities/places.ts";
import type { Sighting } from "../decision.ts";
import { type Defaults, defaultsFor, defaultsOf, NO_DEFAULTS } from "../groups/defaults.ts";
import { membershipsOf } from "../groups/groups.ts";
import { type MemberIndex, memberIndexOf } from "../groups/member-index.ts";
import { departureSlot, removalSlot } from "../tenants/removal-slot.ts";
import { credentialChange, newGeneration } from "./lifecycle.ts";

/** What one tenant's sightings are planned from. */
export interface SightingReads {
  found: Snapshot;
  members: MemberIndex;
  /** The groups that each authority's new devices start in, by the authority's name. */
  groups: Map<string, Membership[]>;
  defaults: Defaults & { memberships: Membership[] };
}

/** The records that a sighting may write. Two that share one must go in different commits. */
export function keysOf({ ca, issuerId, certificate, username }: Sighting): Key[] {
  const serial = serialSlot(ca, issuerId, certificate.serialNumber);
  return username === undefined ? [serial] : [serial, slots.user(ca.tenant, username)];
}

export async function readForSightings(
  reader: Reader,
  tenant: string,
  sightings: Sighting[],
): Promise<SightingReads> {
  const enrolling = sightings.filter(({ enrols }) => enrols);
  const gates = enrolling.flatMap(({ ca, username = "" }) => gateOf(ca, username));
  const [found, members, defaults] = await Promise.all([
    snapshot(reader, [...sightings.flatMap(keysOf), ...gates]),
    memberIndexOf(reader, tenant),
    enrolling.length > 0 ? defaultsOf(reader, tenant) : NO_DEFAULTS,
  ]);
  const groups = new Map<string, Membership[]>();
  for (const name of new Set(enrolling.map(({ ca }) => ca.authority))) {
    const names = found(slots.authorities(tenant).at(name))?.record.groups ?? [];
    groups.set(name, await membershipsOf(reader, tenant, names));
  }
  const memberships = await membershipsOf(reader, tenant, defaults.names);
  return { found, members, groups, defaults: { ...defaults, memberships } };
}

/** Nobody is there to be told that the defaults do not all fit, so those that do not are left out. */
export function firstGroups(
  { found, groups, defaults }: SightingReads,
  { tenant, tenantId, authority }: Sighting["ca"],
  name: string,
): Membership[] {
  const own = groups.get(authority) ?? [];
  const removal = examine(found, removalSlot(tenant, tenantId, slots.user(tenant, name)));
  const joined = defaultsFor(defaults.names, { name, groups: own.map((it) => it.name), removal });
  const all = [...own, ...defaults.memberships.filter((it) => joined.includes(it.name))];
  return all.slice(0, LIMITS.groupsPerCredential);
}

function enrolment(
  reads: SightingReads,
  { ca, enrols }: Sighting,
  own: Pick<EnrolledCredential, "username" | "certificates">,
  now: number,
): Write[] | undefined {
  const { found, members, defaults } = reads;
  if (!enrols || enrolmentRefusal(found, ca, own.username)) return undefined;
  const { tenant, tenantId, authority, authorityId } = ca;
  const slot = slots.user(tenant, own.username);
  const after: EnrolledCredential = {
    ...{ id: timeOrderedId(), tenant, tenantId, type: "enrolled", authority, authorityId, ...own },
    status: "active",
    groups: firstGroups(reads, ca, own.username),
    generation: newGeneration(),
    attributes: {},
    createdAt: now,
    updatedAt: now,
  };
  // A tenant cannot be removed while it has an authority, so this condition holds the tenant too.
  const settings = slots.authorities(tenant).at(authority);
  return [
    unchanged(settings, found(settings)),
    unchanged(departureSlot(tenant, tenantId, own.username), undefined),
    ...credentialChange(slot, undefined, after, now).writes,
    ...members.writes({ slot, after }, now),
    ...members.conditions,
    ...defaults.conditions,
  ];
}

/** The writes to the device, or `undefined` if the certificate does not lead to one any more. */
function deviceWrites(
  reads: SightingReads,
  sighting: Sighting,
  isListed: boolean,
  now: number,
): (Pick<ReturnType<typeof credentialChange>, "writes"> & { events?: string[] }) | undefined {
  const { ca, certificate, username } = sighting;
  if (sighting.isRegistered || username === undefined) return { writes: [] };
  const stored = reads.found(slots.user(ca.tenant, username));
  if (!stored) {
    const certificates = isListed ? [certificate] : undefined;
    const writes = enrolment(reads, sighting, { username, certificates }, now);
    return writes && { writes };
  }
  const { slot, record } = stored;
  if (!isDeviceOf(ca, record)) return undefined;
  const known = record.certificates ?? [];
  const certificates = isListed ? withCertificate(known, certificate) : known;
  if (certificates === known) return { writes: [] };
  return credentialChange(slot, stored, { ...record, certificates }, now);
}

/**
 * All that one sighting writes. Each write is conditional on the serial number's record, so a
 * certificate that is barred meanwhile neither enrols nor joins a device's list.
 */
export function sightingChange(
  reads: SightingReads,
  sighting: Sighting,
  now: number,
): { writes: Write[]; events?: string[] } {
  const { ca, issuerId, certificate, username, isRegistered } = sighting;
  const slot = serialSlot(ca, issuerId, certificate.serialNumber);
  const stored = reads.found(slot);
  const isRepeat = isTakenByAnother(stored?.record, certificate);
  const device = stored?.record.barred ? undefined : deviceWrites(reads, sighting, !isRepeat, now);
  if (!device) return { writes: [] };
  if (isRepeat || isNoted(stored?.record, ca, username)) {
    const condition = device.writes.length > 0 ? [unchanged(slot, stored)] : [];
    return { ...device, writes: [...device.writes, ...condition] };
  }
  const { issuer, serialNumber, ...own } = certificate;
  const seen = { ...own, authority: ca.authority, authorityId: ca.authorityId, username };
  const note = put(slot, { issuer, serialNumber, seen }, versionOf(stored));
  // Only a registered certificate can have an allow that the note ends, by naming a stopped device.
  return { ...device, writes: [...device.writes, { ...note, quiet: !isRegistered }] };
}
