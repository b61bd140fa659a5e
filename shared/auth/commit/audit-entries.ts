// How entries of the audit trail are named and stored. An entry has three kinds of record: itself,
// its place in the order of all tenants' entries, and a pointer for each of its subjects.
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { LIMITS } from "../../limits.ts";
import { put } from "../../store/access.ts";
import { familyOf } from "../../store/families.ts";
import {
  type AuditChange,
  type AuditRecord,
  decodeRecord,
  type SerialRecord,
  type Slot,
  slots,
  type TrailOwner,
  usernameAt,
  withField,
} from "../../store/records.ts";
import { keyId, type Write } from "../../store/store.ts";
import { withoutGenerated } from "../../wire/generated-secret.ts";
import { digest } from "../secrets/digests.ts";
import { subjectOfBar } from "./audit-changes.ts";
import { subjectTypeAt } from "./audit-states.ts";

/** Stores list in one direction, so names count down from these. */
const LAST_TIME = 999_999_999_999_999;
const LAST_TURN = 0xffff_ffff;

let turn = 0;

/** Sorts before the names of the entries of this time, and after those of all later ones. */
export function timePrefix(at: number): string {
  return String(LAST_TIME - Math.max(0, Math.floor(at))).padStart(15, "0");
}

export function timeOfEntry(name: string): number {
  return LAST_TIME - Number(name.slice(0, 15));
}

/** A new name. One instance's entries of the same millisecond keep their order. */
export function entryName(at: number): string {
  turn = (turn + 1) % LAST_TURN;
  const order = (LAST_TURN - turn).toString(16).padStart(8, "0");
  return `${timePrefix(at)}-${order}${randomBytes(6).toString("hex")}`;
}

/** What the names of the pointers for a subject's name or id start with. An entry's name follows. */
export function subjectPrefix(term: string): string {
  return `${digest(term).slice(0, 24)}/`;
}

/**
 * The pointers by subject that go with an entry. A new credential gets none, which keeps imports
 * cheap: its listing entry says where its creation is. With `ofCreations` those are given too.
 */
export function subjectPointers(
  { tenant, tenantId }: TrailOwner,
  name: string,
  items: AuditChange[],
  { ofCreations = false } = {},
): Slot<object>[] {
  if (tenant === undefined) return [];
  const names = new Set<string>();
  for (const { subject, subjectId, byId, unindexed, createdIn } of items) {
    if (unindexed && !ofCreations) continue;
    for (const term of byId && subjectId ? [subject, subjectId] : [subject]) {
      for (const entry of createdIn ? [name, createdIn] : [name])
        names.add(subjectPrefix(term) + entry);
    }
  }
  return [...names].map(slots.auditSubjects(tenant, tenantId).at);
}

/** A mark for each pointer that a write can add to its commit. Equal marks share one pointer. */
export function pointerMarks(write: Write): string[] {
  const { op, key, expect } = write;
  if (op === "check") return [];
  if (op === "put" && familyOf(key) === "serials") {
    const serial = decodeRecord<SerialRecord>(write.value);
    return serial.barred ? [subjectOfBar(serial)] : [];
  }
  const type = subjectTypeAt(key)?.type;
  if (type === undefined || type === "certificate-issuer") return [];
  if (type !== "credential") return [keyId(key)];
  if (expect === null) return [];
  // One by name and one by id, and for a removal the same again for the creation.
  const count = op === "delete" ? 4 : usernameAt(key) === undefined ? 2 : 1;
  return Array.from({ length: count }, (_, at) => `${at} ${keyId(key)}`);
}

/** The entry and its place in the order. */
export function entryWrites(owner: TrailOwner, name: string, record: AuditRecord): Write[] {
  const { tenant, tenantId } = owner;
  return [
    put(slots.audit(tenant, tenantId).at(name), record),
    put(slots.auditOrder.at(name), { tenant, tenantId }),
  ];
}

/** An operator may have pasted a secret as a name, and the trail would outlive the mistake. */
export function masked<T>(value: T): T {
  return JSON.parse(withoutGenerated(JSON.stringify(value)));
}

function bytesOf(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

/** The changes, with all of a credential's attributes as one. It can have a thousand small ones. */
function withAttributesJoined(changes: AuditChange["changes"]): AuditChange["changes"] {
  const others = Object.entries(changes).filter(([field]) => !field.startsWith("attributes."));
  if (others.length === Object.keys(changes).length) return changes;
  return { ...Object.fromEntries(others), attributes: { omitted: true } };
}

/** Gives up values until the changes fit one record: first attributes, and then the largest others. */
function withinSize(items: AuditChange[]): AuditChange[] {
  let excess = bytesOf(items) - LIMITS.auditEntryBytes;
  for (const item of items) {
    if (excess <= 0) return items;
    const joined = withAttributesJoined(item.changes);
    excess -= bytesOf(item.changes) - bytesOf(joined);
    item.changes = joined;
  }
  const fields = items.flatMap(({ changes }) =>
    Object.keys(changes).map((field) => ({ changes, field, bytes: bytesOf(changes[field]) })),
  );
  for (const { changes, field, bytes } of fields.sort((a, b) => b.bytes - a.bytes)) {
    if (excess <= 0) break;
    changes[field] = { omitted: true };
    excess -= bytes - bytesOf(changes[field]);
  }
  return items;
}

/**
 * A commit's changes as its entry holds them. A large entry is stored in parts if the store has room.
 * It masks as `masked` does, but keeps the text for its size, and parses only if a secret was found.
 */
export function partsOf(changes: AuditChange[], mayDivide: boolean): AuditChange[][] {
  const text = JSON.stringify(changes);
  const safe = withoutGenerated(text);
  const items: AuditChange[] = safe === text ? changes : JSON.parse(safe);
  const bytes = Buffer.byteLength(safe);
  if (bytes <= LIMITS.auditEntryBytes) return [items];
  if (!mayDivide || items.length === 1) return [withinSize(items)];
  const half = Math.ceil(items.length / 2);
  return [items.slice(0, half), items.slice(half)].flatMap((it) => partsOf(it, mayDivide));
}

/** The writes, with each new credential's listing entry saying which entry holds its creation. */
export function withCreations(writes: Write[], entries: Map<string, AuditChange[]>): Write[] {
  const createdIn = new Map<string | undefined, string>();
  for (const [name, items] of entries)
    for (const { unindexed, subjectId } of items) if (unindexed) createdIn.set(subjectId, name);
  return writes.map((write) => {
    const name = createdIn.get(write.key.name);
    if (!name || write.op !== "put" || familyOf(write.key) !== "credentials") return write;
    return { ...write, value: withField(write.value, "createdIn", name) };
  });
}
