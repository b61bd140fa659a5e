import { DEFAULT_TENANT } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import type { TenantBody, TenantRules } from "../../api/tenants.ts";
import { sameJson } from "../../canonical-json.ts";
import {
  batchingReader,
  type Change,
  examine,
  inSteps,
  keyOf,
  listEach,
  type Page,
  type PageRequest,
  pageByName,
  put,
  read,
  readToReplace,
  remove,
  type Stored,
  snapshot,
  trimmedToFit,
  unchanged,
  versionOf,
  watching,
} from "../../store/access.ts";
import { slots, type TenantId, type TenantRecord } from "../../store/records.ts";
import type { Reader, Store, Write } from "../../store/store.ts";
import { ifReadable, Unreadable } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { endActivity } from "../activity/records.ts";
import { itemsPerCommit, WRITES } from "../commit/packing.ts";
import { type Precondition, recordOf } from "../commit/precondition.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { BUILT_IN } from "../rules/built-in.ts";
import { isAddressRule } from "./addresses.ts";
import { tenantIdOf } from "./ids.ts";

/** The default tenant exists without a record, so that a new store needs no set-up step. */
export function tenantOrDefault(
  name: string,
  stored: Stored<TenantRecord> | undefined,
): TenantRecord | undefined {
  return stored?.record ?? (name === DEFAULT_TENANT ? { name, allow: [], deny: [] } : undefined);
}

function noSuchTenant(name: string): RequestError {
  return new RequestError("not_found", `There is no tenant "${name}".`);
}

export async function getTenant(store: Store, name: string): Promise<TenantRecord> {
  const tenant = tenantOrDefault(name, await read(store, slots.tenants.at(name)));
  if (!tenant) throw noSuchTenant(name);
  return tenant;
}

/** Throws unless the tenant exists. Its settings need not be readable, so its devices can be stopped. */
export async function requireTenant(store: Reader, name: string): Promise<string> {
  if (name !== DEFAULT_TENANT && !(await store.get([slots.tenants.at(name)]))[0])
    throw noSuchTenant(name);
  return name;
}

/** The name of the first tenant after this one, whether or not its settings are readable. */
export async function tenantAfter(store: Store, after: string): Promise<string | undefined> {
  const [stored] = await store.list(slots.tenants.partition, { after, limit: 1 });
  const isDefaultNext = after < DEFAULT_TENANT && (!stored || stored.name > DEFAULT_TENANT);
  return isDefaultNext ? DEFAULT_TENANT : stored?.name;
}

export interface OpenTenant {
  name: string;
  id: TenantId;
  /** The conditions for a commit that adds to the tenant. They fail if it is being removed. */
  conditions: Write[];
}

export async function openTenant(store: Reader, name: string): Promise<OpenTenant> {
  if (name === DEFAULT_TENANT) return { name, id: undefined, conditions: [] };
  const reader = watching(batchingReader(store));
  const [stored, id] = await Promise.all([
    read(reader, slots.tenants.at(name)),
    tenantIdOf(reader, name),
  ]);
  if (!stored) throw noSuchTenant(name);
  if (stored.record.closing) {
    throw new RequestError(
      "conflict",
      `Tenant "${name}" is being removed. Set it again to keep it.`,
    );
  }
  return { name, id, conditions: reader.conditions };
}

/** A tenant in a form to compare: lists have no order, and "off" has one spelling. */
export function effectOf(tenant: TenantRecord): object {
  const { minSeclevel = 0, curveAllowAny = false, leaseSeconds = 0 } = tenant;
  const [allow, deny] = [tenant.allow, tenant.deny].map((list) => [...new Set(list)].sort());
  const defaultGroups = [...new Set(tenant.defaultGroups)].sort();
  return { ...tenant, allow, deny, minSeclevel, curveAllowAny, leaseSeconds, defaultGroups };
}

function seenByChecks(tenant: TenantRecord): object {
  return effectOf({ ...tenant, defaultGroups: undefined });
}

/** Default groups as they are stored. A built-in group would let every new device use Credid. */
function storedDefaults(names: string[] = []): string[] | undefined {
  const builtIn = names.find((name) => BUILT_IN.has(name));
  if (builtIn) {
    throw new RequestError(
      "malformed",
      `defaultGroups: the built-in group "${builtIn}" cannot be a default; put the rules that every device needs in a group of your own`,
    );
  }
  return names.length > 0 ? [...new Set(names)].sort() : undefined;
}

/** The settings that a PUT leaves. A client that does not know a setting cannot clear it. */
function settingsAfter(body: TenantBody, current: TenantRecord | undefined): TenantRules {
  const { keepHashes = current?.keepHashes, defaultGroups = current?.defaultGroups } = body;
  return {
    ...body,
    keepHashes: keepHashes ?? undefined,
    defaultGroups: storedDefaults(defaultGroups),
  };
}

/** Asks upkeep to delete the hashes that a tenant keeps no more, or calls that off. */
function sweepWrites(
  stored: Stored<TenantRecord> | Unreadable | undefined,
  { name, keepHashes }: TenantRecord,
): Write[] {
  const sweep = slots.hashSweeps.at(name);
  if (keepHashes) return [remove(sweep)];
  return stored instanceof Unreadable || stored?.record.keepHashes ? [put(sweep, {})] : [];
}

/**
 * Plans the write that gives a tenant these settings. Every lease of the tenant rests on its
 * record, so settings that are already there are not written, and a mere respelling is quiet.
 */
export async function tenantChange(
  reader: Reader,
  name: string,
  rules: TenantBody & Pick<TenantRecord, "curveAllowAnyPending">,
  precondition?: Precondition<TenantRecord>,
): Promise<Change<TenantRecord>> {
  for (const side of ["allow", "deny"] as const) {
    const bad = rules[side].findIndex((rule) => !isAddressRule(rule));
    if (bad >= 0) {
      throw new RequestError("malformed", `${side}.${bad}: use an IP address or a CIDR range`);
    }
  }
  const slot = slots.tenants.at(name);
  const stored = await readToReplace(reader, slot);
  const current = stored instanceof Unreadable ? undefined : tenantOrDefault(name, stored);
  const tenant = { name, ...settingsAfter(rules, current) };
  precondition?.(stored instanceof Unreadable ? stored : current);
  if (sameJson(current, tenant)) return { writes: [], result: tenant };
  const quiet = current && sameJson(seenByChecks(current), seenByChecks(tenant));
  const write = { ...put(slot, tenant, versionOf(stored)), quiet };
  return { writes: [write, ...sweepWrites(stored, tenant)], result: tenant };
}

export function putTenant(
  context: WriteContext,
  name: string,
  rules: TenantBody,
  precondition?: Precondition<TenantRecord>,
): Promise<TenantRecord> {
  return commitAs(context, name, () => tenantChange(context.store, name, rules, precondition));
}

/** Lists the tenants in `scope`, or all of them. */
export async function listTenants(
  store: Store,
  scope: string[] | undefined,
  { after = "", limit }: PageRequest,
): Promise<Page<TenantRecord>> {
  const stored = scope
    ? []
    : (await inSteps({ after, limit: limit + 1 }, (step) => listEach(store, slots.tenants, step)))
        .items;
  const implied = (scope ?? [DEFAULT_TENANT]).filter((name) => name > after);
  const found = await snapshot(store, implied.map(slots.tenants.at));
  const all = new Map<string, TenantRecord | Unreadable>();
  for (const it of stored) all.set(keyOf(it).name, it instanceof Unreadable ? it : it.record);
  for (const name of implied) {
    const it = examine(found, slots.tenants.at(name));
    const tenant = it instanceof Unreadable ? it : tenantOrDefault(name, it);
    if (tenant) all.set(name, tenant);
  }
  return trimmedToFit(pageByName(store, all, limit), ({ name }) => name);
}

/** Groups can be large, so even a store with no limit removes only a few in one commit. */
const GROUPS_PER_STEP = 10;

const CONTENTS = ["credentials", "issuers", "authorities"] as const;

/** Which of the things that block a tenant's removal it has. */
export async function contentsOf(store: Store, name: string): Promise<string[]> {
  const pages = await Promise.all(
    CONTENTS.map((what) => store.list(slots[what](name).partition, { limit: 1 })),
  );
  return CONTENTS.filter((_, at) => pages[at]?.length);
}

/**
 * One commit of a tenant's removal. The tenant is closed before the final check that it is empty,
 * so that nothing can be added in between. Its groups are deleted, so that a new tenant of the same
 * name inherits none. Its removal records stay, under its id, in case it is restored.
 */
async function removalStep(
  store: Store,
  name: string,
  begun: boolean,
  now: number,
  precondition?: Precondition<TenantRecord>,
): Promise<Change<"more" | "removed" | "in use">> {
  const slot = slots.tenants.at(name);
  const stored = await readToReplace(store, slot);
  if (!stored) throw noSuchTenant(name);
  precondition?.(recordOf(stored));
  const { version } = stored;
  // Should the removal fail half way, a tenant whose settings were lost must admit no address.
  const record: TenantRecord = ifReadable(stored)?.record ?? {
    name,
    allow: [],
    deny: ["0.0.0.0/0", "::/0"],
  };
  const setClosing = (closing?: true): Write[] => [put(slot, { ...record, closing }, version)];
  if (begun && !record.closing)
    throw new RequestError("conflict", "The tenant changed. Try again.");
  if ((await contentsOf(store, name)).length > 0)
    return { writes: record.closing ? setClosing() : [], result: "in use" };
  if (!record.closing) return { writes: setClosing(true), result: "more" };

  const groups = slots.groups(name);
  const limit = itemsPerCommit(
    store,
    { by: "caller", fixed: 1 },
    WRITES.sharedRecord,
    GROUPS_PER_STEP,
  );
  const left = await store.list(groups.partition, { limit });
  if (left.length > 0) {
    const writes = left.map((group) => remove(groups.at(group.name)));
    return { writes: [unchanged(slot, stored), ...writes], result: "more" };
  }
  // Giving the name a new id ends the tenant's API keys and its claims to certificate issuers.
  const next = { id: crypto.randomUUID(), removed: { id: await tenantIdOf(store, name) } };
  const ending = endActivity({ tenant: name, tenantId: next.removed.id }, now);
  return {
    writes: [remove(slot, version), put(slots.tenantIds.at(name), next), ...ending],
    result: "removed",
  };
}

/** Each of its commits is made only if the precondition still holds. */
export async function removeTenant(
  context: WriteContext,
  name: string,
  precondition?: Precondition<TenantRecord>,
): Promise<void> {
  if (name === DEFAULT_TENANT)
    throw new RequestError("conflict", "The default tenant always exists.");
  for (let steps = 0; ; steps++) {
    const state = await commitAs(context, name, () =>
      removalStep(context.store, name, steps > 0, context.now(), precondition),
    );
    if (state === "removed") return;
    if (state === "in use")
      throw new RequestError(
        "conflict",
        `Remove the credentials, issuers and authorities of "${name}" first.`,
      );
    await pause(0); // SQLite is synchronous, and checks must not wait for all of this.
  }
}
