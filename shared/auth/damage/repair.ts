// What an operator can do about each family of unreadable record.
import type { Damage, Repair } from "../../api/damage.ts";
import { RequestError } from "../../api/problem.ts";
import { put, readIfAble, remove } from "../../store/access.ts";
import { checkUse, familyOf, isFamily } from "../../store/families.ts";
import { findEnd } from "../../store/feed-head.ts";
import { type AuditChange, lostEntry } from "../../store/records.ts";
import { CHANGES, type Feed, type Key, REVOCATIONS, type Write } from "../../store/store.ts";
import { ifReadable, nameForOperators, orUnreadable, Unreadable } from "../../store/unreadable.ts";
import { removeAuthority } from "../authorities/authorities.ts";
import { rebuildRequest } from "../commit/facet-writes.ts";
import { findOwner } from "../commit/trail-order.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { removeCredential } from "../credentials/credentials.ts";
import { ownerOfEntry } from "../credentials/expiry-queue.ts";
import { idInIndex } from "../credentials/indexes.ts";
import { slotOfId } from "../credentials/recovery.ts";
import { changeGroup } from "../groups/editing.ts";
import { removeKey } from "../operators/api-keys.ts";
import type { Principal } from "../operators/principal.ts";
import { tenantIdInCredentials } from "../tenants/ids.ts";
import { removeIssuer } from "../tokens/issuers.ts";
import { impliedRepair, serialRepair } from "./authority-repairs.ts";
import { type Finding, findingsOn } from "./scan.ts";

type Found = Required<Pick<Finding, "record" | "tenant">> & { id: string };

interface Remedy {
  /** Plans the writes that put it right from what else is stored. It gives none if that fails. */
  repair?(context: WriteContext, found: Found): Promise<Write[] | undefined>;
  remove?(context: WriteContext, found: Found): Promise<unknown>;
  /** How to replace it, if a repair cannot. */
  replace?: string;
  /** What an operator should know before a repair. */
  note?: string;
  /** Why a removal needs `force`. */
  risk?: string;
  /** Set if a record that a later version wrote is left alone even with `force`. */
  keepsNewer?: true;
}

const over = ({ key, version }: Unreadable, record: object): Write[] => [put(key, record, version)];
const overText = ({ key, version }: Unreadable, value: string): Write[] => [
  { op: "put", key, value, expect: version || null },
];
const feedAt = (key: Key): Feed => (familyOf(key).startsWith("changes") ? CHANGES : REVOCATIONS);

/** Names the record in the audit trail, since most that are repaired belong to no subject. */
function noted(verb: "repair" | "remove", { key }: Unreadable): AuditChange[] {
  return [{ action: `damage.${verb}`, subject: nameForOperators(key), changes: {} }];
}

function removalBy(writesOf: (record: Unreadable) => Write[]): Remedy["remove"] {
  return (context, { record }) =>
    commitAs(context, undefined, async () => ({
      writes: writesOf(record),
      noted: noted("remove", record),
      result: undefined,
    }));
}

const discard = removalBy(({ key, version }) => [remove(key, version)]);

/** Writes a pointer or an index entry anew. One whose credential has gone is removed. */
function pointerTo(ownerOf: (found: Found) => { tenant?: string; id: string }): Remedy["repair"] {
  return async ({ store }, found) => {
    const { tenant, id } = ownerOf(found);
    const to = tenant === undefined ? undefined : await orUnreadable(slotOfId(store, tenant, id));
    if (to instanceof Unreadable) return undefined;
    return to ? over(found.record, { to }) : [remove(found.record.key, found.record.version)];
  };
}

const indexEntry: Remedy = {
  repair: pointerTo(({ tenant, record }) => ({ tenant, id: idInIndex(record.key) })),
  remove: discard,
};
/** What was removed stays removed. Only its last state is lost, so a restore asks for `revive`. */
const removal: Remedy = {
  repair: async ({ now }, { record }) => over(record, { removedAt: now() }),
};
/** Readers that have yet to pass the entry must still doubt what it ended, so a mark stays there. */
const feedEntry: Remedy = {
  repair: async (_, { record }) => overText(record, lostEntry(feedAt(record.key))),
};
const feedHead: Remedy = {
  repair: async ({ store }, { record }) =>
    overText(record, String(await findEnd(store, feedAt(record.key)))),
};
const feedFloor: Remedy = {
  async repair({ store }, { record }) {
    const feed = feedAt(record.key);
    const [[oldest], [head]] = [
      await store.list(feed.partition, { limit: 1 }),
      await store.get([feed.head]),
    ];
    return over(record, { position: oldest ? Number(oldest.name) - 1 : Number(head?.value) || 0 });
  },
};

/** Without such a record, devices would be strangers and a CA's key be free, so none is removed. */
const implied: Remedy = {
  repair: ({ store }, { tenant, id }) => impliedRepair(store, tenant, id),
  replace: "first replace or remove each authority that cannot be read",
};

const RESTORE = "restore it with --overwrite";

const CREDENTIAL: Remedy = {
  replace: "import or restore it with --overwrite",
  remove: (context, { tenant, id }) => removeCredential(context, tenant, id, { evenIfNewer: true }),
};

const REMEDIES: Record<string, Remedy> = {
  credentials: {
    repair: pointerTo(({ tenant, record }) => ({ tenant, id: record.key.name })),
    remove: discard,
    replace: RESTORE,
    risk: "its credential would go on working, and could be found only by its name",
  },
  names: indexEntry,
  ends: indexEntry,
  facets: {
    repair: async (_, { tenant, record }) => [
      remove(record.key, record.version),
      rebuildRequest(tenant),
    ],
  },
  expiries: { repair: pointerTo(({ record }) => ownerOfEntry(record.key)), remove: discard },
  // The feed announces the new entry as a join, so gateways fetch the member that they lacked.
  members: { repair: pointerTo((found) => found) },
  // Without this record, changes would stop keeping the index.
  "member-index": { repair: async (_, { record }) => over(record, { after: "", isRebuild: true }) },
  removals: removal,
  "retired-keys": removal,
  tenants: { replace: `run "tollgate tenant set" with --clear and all its rules, or ${RESTORE}` },
  "tenant-ids": {
    async repair({ store }, { record }) {
      const found = await tenantIdInCredentials(store, record.key.name);
      return found && (found.id ? over(record, found) : [remove(record.key, record.version)]);
    },
    // A new id ends the keys and the claims that name the tenant, as its removal would.
    remove: removalBy((record) => over(record, { id: crypto.randomUUID() })),
    replace: "remove it, which gives the tenant a new id and so ends its keys",
  },
  groups: {
    replace: `set all its rules again, or ${RESTORE}`,
    remove: (context, { tenant, record }) =>
      changeGroup(context, tenant, record.key.name, () => undefined, { replaces: "any" }),
  },
  issuer: {
    replace: `set it again, or ${RESTORE}`,
    remove: (context, { tenant, id }) => removeIssuer(context, tenant, id, { evenIfNewer: true }),
  },
  issuers: {
    replace: `set it again with the same issuer, or ${RESTORE}; until then it is still trusted`,
    remove: discard,
    risk: "its issuer would still be trusted, and not be listed",
  },
  authorities: {
    replace: `add it again with all its certificates and settings, or ${RESTORE}`,
    remove: (context, { tenant, record }) =>
      removeAuthority(context, tenant, record.key.name, { evenIfNewer: true }),
  },
  trust: implied,
  "authority-key": implied,
  serials: {
    repair: ({ store, now }, { tenant, record }) => serialRepair(store, tenant, record, now()),
    note: "That bars the serial number, unless its device still lists it as good.",
    replace: "first set the holders of its certificate issuer again",
  },
  "certificate-issuers": { replace: `set its holders again, or ${RESTORE}`, remove: discard },
  "api-key": {
    replace: RESTORE,
    remove: (context, { id }) => removeKey(context, id, { evenIfNewer: true }),
  },
  "api-keys": {
    replace: `${RESTORE}; until then its key works, and cannot be removed`,
    remove: discard,
    risk: "its key would go on working, and not be listed",
  },
  // Its order record stays until retention drops it. Readers pass over one that leads nowhere.
  audit: { replace: RESTORE, remove: discard, keepsNewer: true },
  "audit-order": {
    async repair({ store }, { record }) {
      const owner = await findOwner(store, record.key.name);
      return owner && over(record, owner);
    },
    replace: `its entry was not found, so ${RESTORE}`,
    remove: discard,
    risk: "its entry, if there still is one, could be neither read nor dropped",
    keepsNewer: true,
  },
  feed: feedEntry,
  changes: feedEntry,
  "feed-head": feedHead,
  "changes-head": feedHead,
  "feed-floor": feedFloor,
  "changes-floor": feedFloor,
  // The next reader draws a new id.
  "feed-id": { repair: async (_, { record }) => [remove(record.key, record.version)] },
};

function remedyFor({ key }: Unreadable): Remedy {
  const family = familyOf(key);
  return REMEDIES[family] ?? (checkUse(key) === "own" || !isFamily(family) ? CREDENTIAL : {});
}

function adviceOn(record: Unreadable): string {
  const { repair, remove, replace, risk, note } = remedyFor(record);
  if (record.isNewer) return "Upgrade Tollgate.";
  if (repair) return `Run "tollgate damage repair".${note ? ` ${note}` : ""}`;
  return `To replace it, ${replace}.${remove && !risk ? ' "tollgate damage remove" removes it.' : ""}`;
}

/** A finding as the API shows it. */
export function describeDamage({ record, tenant, via, page }: Finding & { page: string }): Damage {
  const remedy = remedyFor(record);
  return {
    record: nameForOperators(record.key),
    detail: record.message,
    tenant,
    credentialId: remedy === CREDENTIAL ? via?.name : undefined,
    repairable: remedy.repair !== undefined && !record.isNewer,
    remedy: adviceOn(record),
    page,
  };
}

/** Where a store keeps copies of a shared record, a sound copy can replace the damaged original. */
async function fromCopy({ store }: WriteContext, { record }: Found): Promise<Write[] | undefined> {
  if (checkUse(record.key) !== "shared") return undefined;
  const copy = ifReadable(await readIfAble<object>(store, record.key));
  return copy && over(record, copy.record);
}

/** Puts one finding of the scan right, or if it cannot and `remove` is set, removes it. */
export async function repairDamage(
  context: WriteContext,
  principal: Principal,
  { record: name, page, remove: mayRemove, force }: Repair,
): Promise<"repaired" | "removed"> {
  async function find(): Promise<Found> {
    const findings = await findingsOn(context.store, principal, page);
    const finding = findings.find(({ record }) => nameForOperators(record.key) === name);
    if (!finding) throw new RequestError("not_found", "That page has no such unreadable record.");
    const { record, tenant = "", via } = finding;
    if (record.isNewer && remedyFor(record).keepsNewer)
      throw new RequestError("conflict", record.message);
    if (record.isNewer && !force)
      throw new RequestError("conflict", `${record.message}, or use --force to give it up`);
    return { record, tenant, id: via?.name ?? "" };
  }

  const left = await commitAs<Found | undefined>(context, undefined, async () => {
    const found = await find();
    const writes = await (remedyFor(found.record).repair ?? fromCopy)(context, found);
    if (!writes) return { writes: [], result: found };
    return { writes, noted: noted("repair", found.record), result: undefined };
  });
  if (!left) return "repaired";

  const { remove, replace = RESTORE, risk } = remedyFor(left.record);
  if (!remove || !mayRemove)
    throw new RequestError(
      "conflict",
      `${name} cannot be ${mayRemove ? "removed" : "repaired"}: ${replace}`,
    );
  if (risk && !force)
    throw new RequestError("conflict", `without ${name}, ${risk}: ${replace}, or use --force`);
  await remove(context, left);
  return "removed";
}
