// Works out what each credential of an import or a restore becomes. `bulk.ts` commits the result.

import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, BulkResult } from "../../api/transfer.ts";
import { canonicalJson } from "../../canonical-json.ts";
import type { Note } from "../../kinds/policy.ts";
import {
  batchingReader,
  examine,
  put,
  type Snapshot,
  snapshot,
  unchanged,
} from "../../store/access.ts";
import {
  type CredentialRecord,
  type Membership,
  type RemovalRecord,
  type Slot,
  slots,
  type TenantId,
} from "../../store/records.ts";
import type { Store, Write } from "../../store/store.ts";
import { ifReadable, orThrow, Unreadable } from "../../store/unreadable.ts";
import { type IssuerClaims, issuerClaims } from "../certificate-issuers/claims.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { credentialChange, withSortedGroups } from "../credentials/lifecycle.ts";
import { kindShownBy } from "../credentials/recovery.ts";
import { type StopOf, stopsIn } from "../credentials/stops.ts";
import {
  type Defaults,
  defaultsOf,
  defaultsThatFit,
  type Newcomer,
  NO_DEFAULTS,
} from "../groups/defaults.ts";
import { epochsOf } from "../groups/groups.ts";
import { type MemberChange, type MemberIndex, memberIndexOf } from "../groups/member-index.ts";
import {
  type HashKeeping,
  hashKeeping,
  type KeptHashSource,
  NO_KEEPING,
} from "../tenants/hash-keeping.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { type OpenTenant, openTenant } from "../tenants/tenants.ts";
import {
  idToReplace,
  replacement,
  requireReplaceable,
  requireStillStopped,
} from "./replace-unreadable.ts";

/**
 * One credential of an import or a restore. Its functions throw a `RequestError` to turn it down.
 */
export interface BulkItem {
  type: CredentialRecord["type"];
  slot: Slot<CredentialRecord>;
  /** Given for a credential from an export, which keeps its id and belongs to one tenant. */
  origin?: { id: string; tenantId: TenantId };
  /** Given for a certificate. */
  issuer?: string;
  /** Given for a credential with an end date. */
  notAfter?: number;
  /** Set if it takes two entries in the index of names. */
  hasSecondName?: boolean;
  groups: string[];
  /** Given by an import, whose new devices join the tenant's default groups. */
  newcomer?: { name?: string };
  keptHash?: KeptHashSource;
  /** The mark of the change that its preview showed, if it may make no other. */
  mark?: string;
  /** Set if it may undo a revocation. */
  replacesRevoked?: boolean;
  /** Whether a membership that its group's removal ended may be put back without `overwrite`. */
  rejoins?(membership: Membership): Promise<boolean>;
  /** Builds the new record. `removal` is the removal record of the slot's last credential. */
  create(groups: Membership[], removal: RemovalRecord | undefined): Promise<CredentialRecord>;
  /** What the stored credential would become. `current` has only its live memberships. */
  revise(current: CredentialRecord, groups: Membership[], note: Note): Promise<CredentialRecord>;
}

/** Turns one row's error into its result. An error that concerns the whole request is rethrown. */
export function asRefusedRow(error: unknown): BulkResult {
  if (error instanceof Unreadable) return { outcome: "refused", detail: error.message };
  if (error instanceof RequestError && error.code !== "bad_key" && error.code !== "unavailable")
    return { outcome: "refused", detail: error.message };
  throw error;
}

/** Throws unless the export came from this very tenant, or `revive` is set. */
export function requireSameTenant(
  exported: TenantId,
  { name, id }: { name: string; id: TenantId },
  { revive }: BulkOptions,
): void {
  if (revive || exported === id) return;
  throw new RequestError(
    "conflict",
    `it belongs to another tenant that was named "${name}"; use --revive to put it in this one`,
  );
}

/** The names of the fields in which two records differ. */
export function differences(a: object, b: object): string[] {
  const text = (of: object, key: string): string => canonicalJson(Reflect.get(of, key));
  return Object.keys({ ...a, ...b }).filter((key) => text(a, key) !== text(b, key));
}

/** Throws unless `overwrite` is set. `fields` are those in which the stored record differs. */
export function requireOverwrite(fields: string[], { overwrite }: BulkOptions): void {
  if (overwrite) return;
  const named = fields.map((field) => (field === "hash" ? "password" : field)).join(", ");
  throw new RequestError(
    "taken",
    `it exists, and differs in ${named}; use --overwrite to replace it`,
  );
}

/** What one commit has read. */
interface Reads {
  tenant: OpenTenant;
  found: Snapshot;
  epochs: Map<string, number | Unreadable>;
  issuers: IssuerClaims;
  members: MemberIndex;
  stopOf: StopOf;
  defaults: Defaults;
  keeping: HashKeeping;
}

export interface Step {
  result: BulkResult;
  writes?: Write[];
  events?: string[];
  /** Set if it writes the credential. */
  change?: MemberChange;
  /** What that replaces, with only its live memberships. */
  before?: CredentialRecord | "unreadable";
}

/**
 * Opens a tenant, which in a dry run may not have been made. A restore takes it to be as `exported`,
 * and an import as a new one of that name would be.
 */
export function tenantToWrite(
  store: Store,
  name: string,
  exported: { tenantId?: TenantId } | undefined,
  { dryRun }: Pick<BulkOptions, "dryRun">,
): Promise<OpenTenant> {
  return openTenant(store, name).catch(async (error: unknown) => {
    if (!dryRun || !(error instanceof RequestError) || error.code !== "not_found") throw error;
    return {
      name,
      id: exported ? exported.tenantId : await tenantIdOf(store, name),
      conditions: [],
    };
  });
}

export async function readFor(
  store: Store,
  name: string,
  items: BulkItem[],
  options: BulkOptions,
): Promise<Reads> {
  const tenant = await tenantToWrite(store, name, items[0]?.origin, options);
  const keys = items.flatMap(({ slot, origin }) => [
    slot,
    removalSlot(name, tenant.id, slot),
    ...(origin ? [slots.credentials(name).at(origin.id)] : []),
  ]);
  const together = batchingReader(store);
  const [found, members, defaults, keeping, issuers] = await Promise.all([
    snapshot(together, keys),
    memberIndexOf(together, name),
    items.some(({ newcomer }) => newcomer) ? defaultsOf(together, name) : NO_DEFAULTS,
    options.dryRun ? NO_KEEPING : hashKeeping(together, name),
    issuerClaims(
      store,
      tenant,
      items.flatMap(({ issuer }) => issuer ?? []),
    ),
  ]);
  const names = items.flatMap(({ slot, groups }) => [
    ...groups,
    ...(ifReadable(examine(found, slot))?.record.groups.map((it) => it.name) ?? []),
  ]);
  const epochs = await epochsOf(store, name, [...new Set([...names, ...defaults.names])]);
  return {
    tenant,
    found,
    issuers,
    members,
    epochs,
    defaults,
    keeping,
    stopOf: stopsIn(store, name),
  };
}

/** A credential's live memberships, and those of the item that it may rejoin. */
async function withRejoined(
  { groups }: CredentialRecord,
  item: BulkItem,
  epochs: Reads["epochs"],
): Promise<Membership[]> {
  const kept: Membership[] = [];
  for (const it of groups) {
    const { name } = it;
    const epoch = orThrow(epochs.get(name) ?? 0);
    if (epoch === it.epoch || (item.groups.includes(name) && (await item.rejoins?.(it))))
      kept.push({ name, epoch });
  }
  return kept;
}

export async function stepOf(
  { store, authority, now }: WriteContext,
  { tenant, found, epochs, issuers, stopOf, defaults, keeping }: Reads,
  item: BulkItem,
  options: BulkOptions,
): Promise<Step> {
  const { slot, origin } = item;
  const kept = (it: CredentialRecord): CredentialRecord => keeping.keep(it, item.keptHash);
  if (origin) requireSameTenant(origin.tenantId, tenant, options);
  /** The item's groups, and those of these defaults that it takes. */
  function groupsWith(names: string[], more: Omit<Newcomer, "groups">): Membership[] {
    const { groups, newcomer } = item;
    const joined = newcomer ? defaultsThatFit(names, { ...newcomer, groups, ...more }) : [];
    return [...groups, ...joined].map((name) => ({ name, epoch: orThrow(epochs.get(name) ?? 0) }));
  }
  const stored = examine(found, slot);
  if (ifReadable(stored)?.record.tenant !== tenant.name)
    issuers.requireOpenTo(authority, item.issuer);
  const pointer = origin && examine(found, slots.credentials(tenant.name).at(origin.id));

  if (stored instanceof Unreadable) {
    // A user's key does not say its kind, but what is left of its record may.
    if (!origin && (kindShownBy(stored) ?? item.type) !== item.type)
      throw new RequestError("taken", "it is taken by another credential");
    const id = await idToReplace(store, tenant, stored, { ...options, origin, pointer });
    // What the device was in is lost, and may have been imported rights with denials.
    const groups = groupsWith(defaults.names, {
      joinDefaults: options.joinDefaults === "none" ? "none" : "not-imported",
    });
    const created = { ...kept(await item.create(groups, undefined)), id, tenantId: tenant.id };
    const stop = options.revive ? undefined : await stopOf(stored, id);
    requireStillStopped(stored, stop, created, { isExported: origin !== undefined });
    const change = { slot, after: created };
    const step = replacement(stored, created, now());
    return { ...step, change, before: "unreadable", result: { outcome: "updated" } };
  }

  if (!stored) {
    if (orThrow(pointer)) throw new RequestError("taken", "another credential has this id");
    const removed = removalSlot(tenant.name, tenant.id, slot);
    const removal = examine(found, removed);
    if (removal instanceof Unreadable && !options.revive)
      throw new RequestError(
        "conflict",
        `it was removed, and ${removal.message}; use --revive to add it again`,
      );
    const note = ifReadable(removal)?.record;
    const groups = groupsWith(defaults.names, {
      joinDefaults: options.joinDefaults,
      removal: note,
    });
    const created = { ...kept(await item.create(groups, note)), tenantId: tenant.id };
    issuers.claim(item.issuer, created);
    const { writes } = credentialChange(slot, undefined, created, now());
    return {
      writes: [unchanged(removed, removal), ...writes],
      change: { slot, after: created },
      result: { outcome: "created" },
    };
  }

  const { record, version } = stored;
  const isOwn = record.tenant === tenant.name && record.type === item.type;
  if (!isOwn || (origin ?? record).id !== record.id) {
    throw new RequestError("taken", "it is taken by another credential");
  }
  if (pointer instanceof Unreadable) requireReplaceable(pointer, options);
  const mended =
    pointer instanceof Unreadable ? [put(pointer.key, { to: slot }, pointer.version)] : [];
  let detail: string | undefined;
  const note: Note = (text) => {
    detail = text;
  };
  // To gain a second hash of the same password is no change that anyone could see.
  function same(): Step {
    const whole = kept(record);
    const gained = whole === record ? [] : { ...put(slot, whole, version), quiet: true };
    const outcome = mended.length > 0 ? "updated" : "unchanged";
    return { writes: mended.concat(gained), result: { outcome, detail } };
  }
  const live = record.groups.filter(({ name, epoch }) => orThrow(epochs.get(name)) === epoch);
  const current = { ...record, groups: live };
  // A row does not name the defaults that its device has joined, and must not take them away.
  const held = defaults.names.filter((name) => live.some((it) => it.name === name));
  const revised = await item.revise(current, groupsWith(held, { name: current.id }), note);
  const changedFrom = (it: CredentialRecord): string[] =>
    differences(withSortedGroups(it), withSortedGroups(revised));
  if (changedFrom(current).length === 0) return same();
  const fields = changedFrom({ ...record, groups: await withRejoined(record, item, epochs) });
  if (record.status === "revoked" && !item.replacesRevoked) {
    if (fields.length === 0) return same();
    throw new RequestError("conflict", "it has been revoked, which is final");
  }
  if (fields.length > 0) requireOverwrite(fields, options);
  const { writes, events } = credentialChange(
    slot,
    stored,
    kept({ ...revised, updatedAt: now() }),
    now(),
  );
  const change = { slot, before: record, after: revised };
  const result: BulkResult = { outcome: "updated", detail };
  return { writes: [...writes, ...mended], events, change, before: current, result };
}
