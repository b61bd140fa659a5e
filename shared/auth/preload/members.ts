// Reads the members that a key may preload. Every verifier that goes to a gateway passes `memberOf`.
import type { LeftOut, Member } from "../../api/preload.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import {
  examine,
  list,
  type Page,
  type PageRequest,
  snapshot,
  trimmedToFit,
} from "../../store/access.ts";
import {
  type CredentialRecord,
  type MemberEntry,
  type Membership,
  type Slot,
  slots,
  type TenantId,
} from "../../store/records.ts";
import { ifReadable, passOver, Unreadable } from "../../store/unreadable.ts";
import { recordName } from "../commit/change-events.ts";
import { isSameMembership } from "../groups/member-index.ts";
import { ROOT_GROUP } from "../rules/built-in.ts";
import type { StoreServices } from "../services.ts";
import { whyUnusable } from "../validity.ts";
import { type Beside, readBeside } from "./certificates.ts";

/** Whose verifiers a key may read now. */
export interface Scope {
  tenant: string;
  tenantId: TenantId;
  groups: Membership[];
}

/** Entries of the index that one request looks up. A member takes one for each of the key's groups. */
const LOOKUPS = 2 * LIMITS.pageMax;

function isIn({ groups }: Pick<Scope, "groups">, some: Membership[]): boolean {
  return some.some((it) => groups.some((other) => isSameMembership(it, other)));
}

/** The credential as a gateway may hold it, or why it may not. Its fields are named one by one. */
function verifierOf(credential: CredentialRecord, now: number): Member["credential"] | LeftOut {
  const { id, tenant, status, clientId, groups, generation, nextGeneration } = credential;
  const { attributes, notBefore, notAfter } = credential;
  const unusable = whyUnusable(credential, now);
  if (unusable && unusable !== "not_yet_valid") return "inactive";
  if (groups.some(({ name }) => name === ROOT_GROUP)) return "root";
  const { preload } = policyOf(credential);
  if (!preload) return "kind";
  const subject = preload.subject(credential);
  if (!subject) return "weak_hash";
  const state = { status, clientId, groups, generation, nextGeneration };
  return { id, tenant, ...subject, ...state, attributes, notBefore, notAfter };
}

/** The index only says where to look. The credential itself says whether it is a member. */
function memberOf(
  scope: Scope,
  record: string,
  credential: CredentialRecord | Unreadable | undefined,
  now: number,
): Member {
  if (credential instanceof Unreadable) return { record, leftOut: "unreadable" satisfies LeftOut };
  const isOwn = credential?.tenant === scope.tenant && credential.tenantId === scope.tenantId;
  if (!isOwn || !isIn(credential, scope.groups)) return { record };
  const verifier = verifierOf(credential, now);
  return typeof verifier === "string"
    ? { record, leftOut: verifier }
    : { record, credential: verifier };
}

function withBeside(member: Member, beside: Beside | undefined): Member {
  const { record, credential } = member;
  if (!beside || !credential) return member;
  const { leftOut, digests, restsOn, issuers } = beside;
  if (leftOut) return { record, leftOut, restsOn };
  return { record, credential: { ...credential, digests }, restsOn, issuers };
}

/** Where an entry leads, unless its member has left. */
function targetOf(record: string, entry?: MemberEntry): Slot<CredentialRecord> | undefined {
  return entry && "to" in entry && recordName(entry.to) === record ? entry.to : undefined;
}

async function readMembers(
  { store, now }: StoreServices,
  scope: Scope,
  targets: [record: string, slot: Slot<CredentialRecord> | undefined][],
): Promise<Member[]> {
  const found = await snapshot(
    store,
    targets.flatMap(([, slot]) => slot ?? []),
  );
  const read = targets.map(([record, slot]) => {
    const it = slot && examine(found, slot);
    if (it instanceof Unreadable) passOver(store, it);
    const stored = it instanceof Unreadable ? it : it?.record;
    return { member: memberOf(scope, record, stored, now()), stored: ifReadable(stored) };
  });
  const given = read.flatMap(({ member, stored }) => (member.credential && stored) ?? []);
  const beside = await readBeside(store, given, now());
  return read.map(({ member, stored }) => withBeside(member, stored && beside.get(stored)));
}

/** The first of these members, as many as one answer takes. */
export async function membersNamed(
  services: StoreServices,
  scope: Scope,
  records: string[],
): Promise<Member[]> {
  const some = records.slice(0, Math.floor(LOOKUPS / Math.max(1, scope.groups.length)));
  const entriesOf = (record: string): Slot<MemberEntry>[] =>
    scope.groups.map((group) => slots.members(scope.tenant, group).at(record));
  const found = await snapshot(services.store, some.flatMap(entriesOf));
  const slotOf = (record: string): Slot<CredentialRecord> | undefined =>
    entriesOf(record)
      .map((entry) => targetOf(record, ifReadable(examine(found, entry))?.record))
      .find(Boolean);
  const items = await readMembers(
    services,
    scope,
    some.map((record) => [record, slotOf(record)]),
  );
  return trimmedToFit({ items }, ({ record }) => record).items;
}

/**
 * A page of one group's members, which can be short and still have a next one. A bridge takes the
 * groups in order, so a member of an earlier group is not sent again.
 */
export async function membersPage(
  services: StoreServices,
  scope: Scope,
  group: Membership,
  request: PageRequest,
): Promise<Page<Member>> {
  const { items, next } = await list(services.store, slots.members(scope.tenant, group), request);
  const members = await readMembers(
    services,
    scope,
    items.map(({ slot, record }) => [slot.name, targetOf(slot.name, record)]),
  );
  const earlier = scope.groups.slice(0, scope.groups.indexOf(group));
  const wanted = members.filter(({ credential, leftOut }) =>
    credential ? !isIn(credential, earlier) : leftOut !== undefined,
  );
  return trimmedToFit({ items: wanted, next }, ({ record }) => record);
}
