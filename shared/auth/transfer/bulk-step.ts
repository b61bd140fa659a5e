// Works out what each credential of an import or a restore becomes. `bulk.ts` commits the result.
import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, BulkResult } from "../../api/transfer.ts";
import type { Note } from "../../kinds/policy.ts";
import { examine, put, type Stored, unchanged } from "../../store/access.ts";
import {
  type CredentialRecord,
  type ListingEntry,
  type Membership,
  slots,
} from "../../store/records.ts";
import type { Write } from "../../store/store.ts";
import { ifReadable, orThrow, Unreadable } from "../../store/unreadable.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { credentialChange, withSortedGroups } from "../credentials/lifecycle.ts";
import { kindShownBy } from "../credentials/recovery.ts";
import { defaultsThatFit, type Newcomer } from "../groups/defaults.ts";
import type { MemberChange } from "../groups/member-index.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import type { BulkItem } from "./bulk-item.ts";
import type { Reads } from "./bulk-reads.ts";
import { differences, requireOverwrite, requireSameTenant } from "./refusals.ts";
import {
  idToReplace,
  replacement,
  requireReplaceable,
  requireStillStopped,
} from "./replace-unreadable.ts";

export interface Step {
  result: BulkResult;
  writes?: Write[];
  events?: string[];
  /** Set if it writes the credential. */
  change?: MemberChange;
  /** What that replaces, with only its live memberships. */
  before?: CredentialRecord | "unreadable";
  /** When the slot's last credential was removed, if a new one is written there. */
  removedAt?: number;
}

/** One item, with what its commit has read. */
interface Case extends Reads, Pick<WriteContext, "store" | "now"> {
  item: BulkItem;
  options: BulkOptions;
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

/** The item's groups, and those of these defaults that it takes. */
function groupsWith(
  { item: { groups, newcomer }, epochs }: Case,
  defaults: string[],
  more: Omit<Newcomer, "groups">,
): Membership[] {
  const joined = newcomer ? defaultsThatFit(defaults, { ...newcomer, groups, ...more }) : [];
  return [...groups, ...joined].map((name) => ({ name, epoch: orThrow(epochs.get(name) ?? 0) }));
}

function withKeptHash({ keeping, item }: Case, record: CredentialRecord): CredentialRecord {
  return keeping.keep(record, item.keptHash);
}

/** The entry that leads from an exported credential's id to its slot. */
function pointerOf({
  item: { origin },
  found,
  tenant,
}: Case): Stored<ListingEntry> | Unreadable | undefined {
  return origin && examine(found, slots.credentials(tenant.name).at(origin.id));
}

async function replaced(it: Case, stored: Unreadable): Promise<Step> {
  const { store, now, tenant, defaults, item, options } = it;
  const { slot, origin } = item;
  // A user's key does not say its kind, but what is left of its record may.
  if (!origin && (kindShownBy(stored) ?? item.type) !== item.type)
    throw new RequestError("taken", "it is taken by another credential");
  const pointer = pointerOf(it);
  const id = await idToReplace(store, tenant, stored, { ...options, origin, pointer });
  // What the device was in is lost, and may have been imported rights with denials.
  const groups = groupsWith(it, defaults.names, {
    joinDefaults: options.joinDefaults === "none" ? "none" : "not-imported",
  });
  const made = withKeptHash(it, await item.create(groups, undefined));
  const after = { ...made, id, tenantId: tenant.id };
  const stop = options.revive ? undefined : await it.stopOf(stored, id);
  requireStillStopped(stored, stop, after, { isExported: origin !== undefined });
  const step = replacement(stored, after, now());
  return { ...step, change: { slot, after }, before: "unreadable", result: { outcome: "updated" } };
}

async function created(it: Case): Promise<Step> {
  const { now, tenant, found, issuers, defaults, item, options } = it;
  const { slot } = item;
  if (orThrow(pointerOf(it))) throw new RequestError("taken", "another credential has this id");
  const removed = removalSlot(tenant.name, tenant.id, slot);
  const removal = examine(found, removed);
  if (removal instanceof Unreadable && !options.revive)
    throw new RequestError(
      "conflict",
      `it was removed, and ${removal.message}; use --revive to add it again`,
    );
  const note = ifReadable(removal)?.record;
  const groups = groupsWith(it, defaults.names, { joinDefaults: options.joinDefaults, removal });
  const after = { ...withKeptHash(it, await item.create(groups, note)), tenantId: tenant.id };
  issuers.claim(item.issuer, after);
  const { writes } = credentialChange(slot, undefined, after, now());
  return {
    writes: [unchanged(removed, removal), ...writes],
    change: { slot, after },
    removedAt: note?.removedAt,
    result: { outcome: "created" },
  };
}

async function updated(it: Case, stored: Stored<CredentialRecord>): Promise<Step> {
  const { now, tenant, epochs, defaults, item, options } = it;
  const [{ slot, origin }, pointer] = [item, pointerOf(it)];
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
    const whole = withKeptHash(it, record);
    const gained = whole === record ? [] : { ...put(slot, whole, version), quiet: true };
    const outcome = mended.length > 0 ? "updated" : "unchanged";
    return { writes: mended.concat(gained), result: { outcome, detail } };
  }
  const live = record.groups.filter(({ name, epoch }) => orThrow(epochs.get(name)) === epoch);
  const current = { ...record, groups: live };
  // A row does not name the defaults that its device has joined, and must not take them away.
  const held = defaults.names.filter((name) => live.some((group) => group.name === name));
  const revised = await item.revise(current, groupsWith(it, held, { name: current.id }), note);
  const changedFrom = (other: CredentialRecord): string[] =>
    differences(withSortedGroups(other), withSortedGroups(revised));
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
    withKeptHash(it, { ...revised, updatedAt: now() }),
    now(),
  );
  const change = { slot, before: record, after: revised };
  const result: BulkResult = { outcome: "updated", detail };
  return { writes: [...writes, ...mended], events, change, before: current, result };
}

/** Throws a `RequestError` if the item is refused. */
export async function stepOf(
  { store, authority, now }: WriteContext,
  reads: Reads,
  item: BulkItem,
  options: BulkOptions,
): Promise<Step> {
  const { tenant, found, issuers } = reads;
  if (item.origin) requireSameTenant(item.origin.tenantId, tenant, options);
  const stored = examine(found, item.slot);
  if (ifReadable(stored)?.record.tenant !== tenant.name)
    issuers.requireOpenTo(authority, item.issuer);
  const it: Case = { ...reads, store, now, item, options };
  if (stored instanceof Unreadable) return replaced(it, stored);
  return stored ? updated(it, stored) : created(it);
}
