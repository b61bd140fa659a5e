import { v7 as timeOrderedId } from "uuid";
import type { CredentialPatch, NewCredential } from "../../api/credentials.ts";
import { RequestError } from "../../api/problem.ts";
import { sameJson } from "../../canonical-json.ts";
import { KINDS } from "../../kinds/registry/descriptions.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import {
  batchingReader,
  listThrough,
  type Page,
  type PageRequest,
  read,
  readIfAble,
  type Stored,
  trimmedToFit,
} from "../../store/access.ts";
import { familyOf } from "../../store/families.ts";
import { type CredentialRecord, slots, usernameAt } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { orUnreadable, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { generateSecret } from "../../wire/generated-secret.ts";
import { issuerClaims } from "../certificate-issuers/claims.ts";
import { requireHoldersKnown } from "../certificate-issuers/migration.ts";
import type { Precondition, RemovalOptions } from "../commit/precondition.ts";
import { commitAs, hashPriorityOf, type WriteContext } from "../commit/write-context.ts";
import { defaultsOf, defaultsThatFit, NO_DEFAULTS } from "../groups/defaults.ts";
import { membershipsOf, withLiveGroups } from "../groups/groups.ts";
import { memberWrites } from "../groups/member-index.ts";
import { namesForPatterns } from "../groups/namesakes.ts";
import { keptHashOf } from "../secrets/kept-hash.ts";
import { hashKeeping, type KeptHashSource, NO_KEEPING } from "../tenants/hash-keeping.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { openTenant } from "../tenants/tenants.ts";
import { credentialChange, newGeneration } from "./lifecycle.ts";
import { slotOfId, unreadableRemoval } from "./recovery.ts";
import { type Rotated, rotated } from "./rotation.ts";

export interface Saved {
  credential: CredentialRecord;
  /** The password, if this request generated it. */
  password?: string;
}

export function requireOrderedValidity({
  notBefore,
  notAfter,
}: Pick<CredentialRecord, "notBefore" | "notAfter">): void {
  if (notBefore !== undefined && notAfter !== undefined && notBefore >= notAfter) {
    throw new RequestError("malformed", "notBefore must be earlier than notAfter");
  }
}

export async function createCredential(
  context: WriteContext,
  tenant: string,
  input: NewCredential,
): Promise<Saved> {
  const { store, now } = context;
  const own = await policyOf(input).create(context, tenant, input);
  const { slot, issuer, subject, password } = own;
  const { clientId, groups = own.groups ?? [], notBefore, joinDefaults } = input;
  const createdAt = now();
  const credential: CredentialRecord = {
    id: timeOrderedId(),
    tenant,
    ...subject,
    status: "active",
    clientId,
    groups: await membershipsOf(store, tenant, groups),
    generation: newGeneration(),
    attributes: own.attributes ?? input.attributes ?? {},
    notBefore,
    notAfter: patched(own.notAfter, input.notAfter),
    createdAt,
    updatedAt: createdAt,
  };
  requireOrderedValidity(credential);

  if (issuer !== undefined) await requireHoldersKnown(context);

  return commitAs(context, tenant, async () => {
    const together = batchingReader(store);
    const [open, existing, defaults, keeping] = await Promise.all([
      openTenant(store, tenant),
      read(store, slot),
      joinDefaults === "none" ? NO_DEFAULTS : defaultsOf(together, tenant),
      own.keptHash ? hashKeeping(together, tenant) : NO_KEEPING,
    ]);
    const issuers = await issuerClaims(store, open, issuer === undefined ? [] : [issuer]);
    issuers.requireOpenTo(context.authority, issuer);
    if (existing) throw new RequestError("taken", KINDS[subject.type].messages.taken);
    const created = keeping.keep({ ...credential, tenantId: open.id }, own.keptHash);
    if (defaults.names.length > 0) {
      const removal = await readIfAble(store, removalSlot(tenant, open.id, slot));
      const name =
        usernameAt(slot) ?? (await namesForPatterns(store, tenant, defaults.names, [created]))[0];
      const device = { name, groups, joinDefaults, removal };
      const joined = await membershipsOf(store, tenant, defaultsThatFit(defaults.names, device));
      created.groups = [...credential.groups, ...joined];
    }
    issuers.claim(issuer, created);
    const { writes } = credentialChange(slot, undefined, created, now());
    const joins = await memberWrites(store, tenant, { slot, after: created }, now());
    return {
      writes: [
        ...open.conditions,
        ...defaults.conditions,
        ...keeping.conditions,
        ...issuers.writes(),
        ...writes,
        ...joins,
      ],
      result: { credential: created, password },
    };
  });
}

/** A credential as stored. Memberships of removed groups are still in it. */
async function storedCredential(
  store: Store,
  tenant: string,
  id: string,
): Promise<Stored<CredentialRecord>> {
  const slot = await slotOfId(store, tenant, id);
  const stored = slot && (await read(store, slot));
  // Between the two reads, the name may have passed to another credential.
  if (stored?.record.id !== id) throw new RequestError("not_found", "There is no such credential.");
  return stored;
}

async function withItsLiveGroups(
  store: Store,
  stored: Stored<CredentialRecord>,
): Promise<Stored<CredentialRecord>> {
  const [record = stored.record] = await withLiveGroups(store, [stored.record]);
  return { ...stored, record };
}

export async function getCredential(
  store: Store,
  tenant: string,
  id: string,
): Promise<Stored<CredentialRecord>> {
  return withItsLiveGroups(store, await storedCredential(store, tenant, id));
}

/** Lists credentials as stored, oldest first. Memberships of removed groups are still in them. */
export function storedCredentials(
  store: Store,
  tenant: string,
  request: PageRequest,
): Promise<Page<CredentialRecord>> {
  return listThrough(store, slots.credentials(tenant), request, (it) =>
    slots.credentials(it.tenant).at(it.id),
  );
}

export async function listCredentials(
  store: Store,
  tenant: string,
  request: PageRequest & { username?: string },
): Promise<Page<CredentialRecord>> {
  if (request.username !== undefined) {
    const stored = await read(store, slots.user(tenant, request.username));
    return { items: await withLiveGroups(store, stored ? [stored.record] : []) };
  }
  const page = await storedCredentials(store, tenant, request);
  return trimmedToFit({ ...page, items: await withLiveGroups(store, page.items) }, ({ id }) => id);
}

function patched<T>(current: T | undefined, change: T | null | undefined): T | undefined {
  return change === undefined ? current : (change ?? undefined);
}

/** Commits the record that `revise` returns. If that is the same object, nothing is written. */
export function reviseCredential(
  context: WriteContext,
  tenant: string,
  id: string,
  revise: (current: CredentialRecord) => CredentialRecord | Promise<CredentialRecord>,
  /** Given if `revise` sets a password. */
  keptHash?: KeptHashSource,
): Promise<CredentialRecord> {
  const { store, now } = context;
  return commitAs(context, tenant, async () => {
    const stored = await storedCredential(store, tenant, id);
    const live = await withItsLiveGroups(store, stored);
    const revised = await revise(live.record);
    if (revised === live.record) return { writes: [], result: revised };
    const keeping = keptHash ? await hashKeeping(store, tenant) : NO_KEEPING;
    const result = keeping.keep(revised, keptHash);
    const { slot, record: before } = stored;
    const { writes, events } = credentialChange(slot, live, result, now(), before);
    const change = { slot, before, after: result };
    const taken = (context.authority.watchedGroups ?? 0) + keeping.conditions.length;
    const moves = await memberWrites(store, tenant, change, now(), taken);
    return { writes: [...writes, ...keeping.conditions, ...moves], events, result };
  });
}

export function groupsAfter(current: CredentialRecord, patch: CredentialPatch): string[] {
  const kept =
    patched(
      current.groups.map(({ name }) => name),
      patch.groups,
    ) ?? [];
  const names = new Set([...kept, ...(patch.addGroups ?? [])]);
  for (const name of patch.removeGroups ?? []) names.delete(name);
  if (names.size > LIMITS.groupsPerCredential) {
    throw new RequestError(
      "conflict",
      `A credential may be in ${LIMITS.groupsPerCredential} groups.`,
    );
  }
  return [...names];
}

/**
 * Whether the patch only revokes a revoked credential again, which changes nothing. Any other patch
 * of a revoked credential throws.
 */
export function isRepeatedRevocation(current: CredentialRecord, patch: CredentialPatch): boolean {
  if (current.status !== "revoked") return false;
  if (patch.status === "revoked" && Object.keys(patch).length === 1) return true;
  throw new RequestError("conflict", "A revoked credential is final. Remove it to free its name.");
}

function withPatchedKeys(current: CredentialRecord, patch: CredentialPatch): CredentialRecord {
  if (patch.publicKeys === undefined && patch.audience === undefined) return current;
  const { keys } = policyOf(current);
  if (keys) return keys.revise(current, patch);
  throw new RequestError("malformed", "Only a key credential has public keys and an audience.");
}

export async function updateCredential(
  context: WriteContext,
  tenant: string,
  id: string,
  patch: CredentialPatch,
  precondition?: Precondition<CredentialRecord>,
): Promise<Saved & Rotated> {
  const { store, passwords, now } = context;
  const generated = patch.generatePassword && generateSecret("password");
  const password = generated ?? patch.password;
  const hash =
    password === undefined ? undefined : await passwords.hash(password, hashPriorityOf(context));

  let graceCutShort: number | undefined;
  async function revise(current: CredentialRecord): Promise<CredentialRecord> {
    precondition?.(current);
    if (isRepeatedRevocation(current, patch)) return current;
    // An existing membership keeps its epoch. With a new one, it would survive a concurrent removal
    // of its group.
    const names = groupsAfter(current, patch);
    const joined = names.filter((name) => !current.groups.some((it) => it.name === name));
    const memberships = [...current.groups, ...(await membershipsOf(store, tenant, joined))];
    const revised: CredentialRecord = {
      ...withPatchedKeys(current, patch),
      status: patch.status ?? current.status,
      clientId: patched(current.clientId, patch.clientId),
      groups: names.flatMap((name) => memberships.find((it) => it.name === name) ?? []),
      attributes: patched(current.attributes, patch.attributes) ?? {},
      notBefore: patched(current.notBefore, patch.notBefore),
      notAfter: patched(current.notAfter, patch.notAfter),
      updatedAt: now(),
    };
    requireOrderedValidity(revised);
    if (hash === undefined)
      return sameJson({ ...revised, updatedAt: current.updatedAt }, current) ? current : revised;
    const [{ graceSeconds, keepOldPassword }, { updatedAt }] = [patch, current];
    const graceUntil = graceSeconds ? now() + graceSeconds * 1000 : undefined;
    const rotation = rotated(
      { ...revised, updatedAt },
      hash,
      { graceUntil, keepOldPassword },
      now(),
    );
    graceCutShort = rotation.graceCutShort;
    return rotation.credential;
  }
  const keptHash = password === undefined ? undefined : (it: string) => keptHashOf(password, it);
  const credential = await reviseCredential(context, tenant, id, revise, keptHash);
  return { credential, password: generated, graceCutShort };
}

export async function removeCredential(
  context: WriteContext,
  tenant: string,
  id: string,
  { evenIfNewer, precondition }: RemovalOptions<CredentialRecord> = {},
): Promise<void> {
  const { store, now } = context;
  await commitAs(context, tenant, async () => {
    // The removal's note keeps memberships of removed groups, since a restore may undo both.
    const stored = await orUnreadable(storedCredential(store, tenant, id));
    if (!(stored instanceof Unreadable)) {
      precondition?.((await withItsLiveGroups(store, stored)).record);
      const { slot, record: before } = stored;
      const { writes, events } = credentialChange(slot, stored, undefined, now());
      const { watchedGroups } = context.authority;
      const leaves = await memberWrites(store, tenant, { slot, before }, now(), watchedGroups);
      return { writes: [...writes, ...leaves], events, result: undefined };
    }
    // Without its pointer the credential cannot be found, and would go on working.
    if (familyOf(stored.key) === "credentials") throw stored;
    precondition?.(stored);
    const remains = { tenant, tenantId: await tenantIdOf(store, tenant), id };
    const record = evenIfNewer ? stored : unlessNewer(stored);
    return { ...(await unreadableRemoval(store, remains, record, now())), result: undefined };
  });
}
