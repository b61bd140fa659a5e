import { DEFAULT_TENANT } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import type {
  BulkOptions,
  BulkResult,
  Line,
  Restorable,
  RestoreOptions,
} from "../../api/transfer.ts";
import { sameJson } from "../../canonical-json.ts";
import { put, read, remove, watching } from "../../store/access.ts";
import { slots, type TenantId } from "../../store/records.ts";
import type { Reader, Store, Write } from "../../store/store.ts";
import { iso } from "../../time.ts";
import { holdersChange } from "../certificate-issuers/holders.ts";
import { requireHoldersKnown } from "../certificate-issuers/migration.ts";
import { certificateIssuerSlot } from "../certificate-issuers/names.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { groupChange } from "../groups/editing.ts";
import { groupOrDefault, membershipsOf } from "../groups/groups.ts";
import { tenantIdOf, withLiveTenants } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { effectOf, openTenant, tenantChange, tenantOrDefault } from "../tenants/tenants.ts";
import { findIssuer, issuerChange, settingsDigest } from "../tokens/issuers.ts";
import type { Pending } from "./pending.ts";
import { plannedLine } from "./planned.ts";
import { differences, requireOverwrite, requireSameTenant } from "./refusals.ts";
import { overlooking, requireReplaceable } from "./replace-unreadable.ts";
import { pendingAuthority } from "./restore-authority.ts";
import { key, retiredKey } from "./restore-keys.ts";

/** The id that the line's tenant has, or if it is missing, will have once it is restored. */
async function idFor(
  reader: Reader,
  { tenant: name, tenantId }: { tenant: string; tenantId?: TenantId },
  options: BulkOptions,
): Promise<TenantId> {
  const [stored] = await reader.get([slots.tenants.at(name)]);
  if (!stored && name !== DEFAULT_TENANT) return tenantId;
  const id = await tenantIdOf(reader, name);
  requireSameTenant(tenantId, { name, id }, options);
  return id;
}

async function tenant(
  reader: Reader,
  line: Line<"tenant">,
  options: RestoreOptions,
): Promise<Pending> {
  const { kind: _, name, tenantId, ...rules } = line;
  await idFor(reader, { tenant: name, tenantId }, options);
  const stored = await read(reader, slots.tenants.at(name));
  const current = tenantOrDefault(name, stored);
  const ids = slots.tenantIds.at(name);
  const known = (await read(reader, ids))?.record;
  // Only the store that removed a tenant knows what had been revoked in it.
  const isLast = known?.removed !== undefined && known.removed.id === tenantId;
  if (!current && known && known.id !== tenantId && !isLast && !options.revive) {
    throw new RequestError(
      "conflict",
      "it was removed, and this store does not know what it had revoked; use --revive to add it again",
    );
  }
  const identity = tenantId ? put(ids, { ...known, id: tenantId }) : remove(ids);
  // While more lines follow, a barred CURVE key may be among them, so any key is not admitted yet.
  const heldBack = { ...rules, curveAllowAny: undefined, curveAllowAnyPending: true as const };
  const waits = options.more && rules.curveAllowAny && !current?.curveAllowAny;
  const finishes = rules.curveAllowAny && sameJson(current, { name, ...heldBack });
  // A line holds all of a tenant's settings, so one that it lacks is turned off.
  const body = { keepHashes: null, defaultGroups: [], ...(waits ? heldBack : rules) };
  return {
    current: stored ? effectOf({ ...stored.record, curveAllowAnyPending: undefined }) : current,
    implied: !stored || finishes,
    wanted: stored ? effectOf({ name, ...rules }) : { name, ...rules },
    writes: async () => [
      ...(await tenantChange(reader, name, body)).writes,
      ...(current ? [] : [identity]),
    ],
  };
}

async function removedTenant(
  reader: Reader,
  { name, nextId }: Line<"removed-tenant">,
): Promise<Pending> {
  const ids = slots.tenantIds.at(name);
  const tenant = tenantOrDefault(name, await read(reader, slots.tenants.at(name)));
  const current = tenant ?? (await read(reader, ids))?.record;
  const wanted = current ?? { id: nextId };
  return { current, wanted, writes: async () => [put(ids, { id: nextId })] };
}

async function group(reader: Reader, plain: Store, line: Line<"group">): Promise<Pending> {
  const { tenant, name } = line;
  const rules = line.rules ?? undefined;
  const stored = await read(reader, slots.groups(tenant).at(name));
  const current = { rules: groupOrDefault(name, stored).rules };
  // A removed group leaves a record with no rules, which only keeps count of its removals.
  const isMissing = current.rules === undefined && rules !== undefined;
  const restored = (isMissing && stored !== undefined) || undefined;
  return {
    current: isMissing ? undefined : current,
    implied: !stored,
    wanted: { rules },
    writes: async () =>
      (await groupChange(plain, tenant, name, () => rules, { restored, replaces: "damaged" }))
        .writes,
  };
}

async function issuer(
  reader: Reader,
  line: Line<"issuer">,
  options: BulkOptions,
): Promise<Pending> {
  const { kind: _, tenantId, tenant, name, ...settings } = line;
  const wanted = { tenant, name, ...settings };
  const current = (await findIssuer(reader, tenant, name))?.record;
  const note = removalSlot(tenant, tenantId, slots.issuers(tenant).at(name));
  const removed = current ? undefined : (await read(reader, note))?.record;
  // Refuse settings that differ from the last ones, since the issuer's keys may have been replaced
  // after a leak.
  if (removed && removed.settings !== settingsDigest(wanted) && !options.revive) {
    throw new RequestError(
      "conflict",
      `it was removed at ${iso(removed.removedAt)}, with other settings; use --revive to add it again`,
    );
  }
  const writes = async (): Promise<Write[]> =>
    (await issuerChange(reader, tenant, name, settings)).writes;
  return { current, wanted, writes };
}

async function removal(
  reader: Reader,
  plain: Reader,
  { tenant, tenantId, hash, removedAt, last, settings, authority }: Line<"removal">,
): Promise<Pending> {
  const slot = slots.removals(tenant, tenantId).at(hash);
  const current = (await read(reader, slot))?.record;
  const groups = await membershipsOf(plain, tenant, last?.groups ?? []);
  const exported = { removedAt, last: last && { ...last, groups }, settings, authority };
  const wanted = current && current.removedAt >= removedAt ? current : exported;
  return {
    current,
    implied: true,
    wanted,
    writes: async () => [...(await openTenant(reader, tenant)).conditions, put(slot, wanted)],
  };
}

async function certificateIssuer(
  reader: Reader,
  plain: Reader,
  { issuer, tenants, tenantIds }: Line<"certificate-issuer">,
): Promise<Pending> {
  const stored = await read(reader, certificateIssuerSlot(issuer));
  const [held] = await withLiveTenants(plain, stored ? [stored.record] : []);
  // Certificates are restored first, so in a new store they have already given the issuer a holder,
  // which this line may replace.
  const implied = held?.firstUsedAt !== undefined;
  return {
    current: held && (implied ? {} : { tenants: held.tenants, tenantIds: held.tenantIds }),
    implied,
    wanted: { tenants, tenantIds },
    writes: async () => (await holdersChange(plain, issuer, { tenants, tenantIds })).writes,
  };
}

type Single = Exclude<Restorable, Line<"credential" | "serial">>;

/**
 * Compares a line with the store. Reads through `reader` become conditions of the commit. `plain`
 * is for reads that are too many to be conditions, and need not be.
 */
async function pendingOf(
  reader: Reader,
  context: WriteContext,
  line: Single,
  options: RestoreOptions,
): Promise<Pending> {
  const plain = context.store;
  const tenantId = "tenant" in line ? await idFor(reader, line, options) : undefined;
  switch (line.kind) {
    case "tenant":
      return tenant(reader, line, options);
    case "group":
      return group(reader, plain, line);
    case "issuer":
      return issuer(reader, { ...line, tenantId }, options);
    case "authority":
      return pendingAuthority(reader, context, { ...line, tenantId }, options);
    case "removed-tenant":
      return removedTenant(reader, line);
    case "removal":
      return removal(reader, plain, { ...line, tenantId });
    case "certificate-issuer":
      return certificateIssuer(reader, plain, line);
    case "key":
      return key(reader, plain, line, options);
    case "retired-key":
      return retiredKey(reader, plain, line);
  }
}

/**
 * Finds in a dry run what only the write would: that another record holds an issuer's URL or a CA.
 * With `overwrite` an earlier line may yet free that, and a preview must hide no change, so it gives
 * a note in place of the refusal.
 */
async function foresee(
  { kind }: Single,
  { writes }: Pending,
  { overwrite }: BulkOptions,
): Promise<string | undefined> {
  try {
    if (kind === "issuer" || kind === "authority") await writes();
  } catch (error) {
    if (!(error instanceof RequestError) || error.code === "unavailable") throw error;
    // The tenant may be yet to be restored.
    if (error.code === "not_found") return undefined;
    if (!overwrite) throw error;
    return `it will be refused, unless an earlier line changes this: ${error.message}`;
  }
  return undefined;
}

/** Puts back any line but a credential or a serial number. */
export async function restoreRecord(
  context: WriteContext,
  line: Single,
  options: RestoreOptions,
): Promise<BulkResult> {
  if (line.kind === "authority") await requireHoldersKnown(context);
  return commitAs<BulkResult>(context, "tenant" in line ? line.tenant : undefined, async () => {
    const reader = watching(context.store);
    const comparing = overlooking(reader, line.kind);
    const pending = await pendingOf(comparing, context, line, options);
    const { current, implied, wanted, writes } = pending;
    const damaged = comparing.stop();
    for (const record of damaged) requireReplaceable(record, options);
    const fields = current && damaged.length === 0 ? differences(current, wanted) : undefined;
    if (fields?.length === 0) return { writes: [], result: { outcome: "unchanged" } };
    if (fields && !implied) requireOverwrite(fields, options);
    const result: BulkResult = { outcome: current || damaged.length > 0 ? "updated" : "created" };
    if (options.plan) result.change = plannedLine(line, pending, damaged.length > 0, context.now());
    if (!options.dryRun) return { writes: [...(await writes()), ...reader.conditions], result };
    const detail = await foresee(line, pending, options);
    return { writes: [], result: detail ? { ...result, detail } : result };
  });
}
