// Works out what a commit changes from its writes alone, so that no kind of change can forget its
// entry in the audit trail, or describe itself wrongly.
import { examine, type Snapshot, snapshot } from "../../store/access.ts";
import { familyOf, tenantAt } from "../../store/families.ts";
import {
  type AuditChange,
  type CredentialRecord,
  decodeRecord,
  type SerialRecord,
  type Slot,
  slots,
  usernameAt,
} from "../../store/records.ts";
import type { Key, Reader, Write } from "../../store/store.ts";
import { ifReadable, nameForOperators, Unreadable } from "../../store/unreadable.ts";
import { changeBetween, changeOfUnreadable } from "./audit-differences.ts";
import { type State, type SubjectType, subjectTypeAt } from "./audit-states.ts";

/** One write, with the records that it replaces and stores. */
interface Step {
  key: Key;
  before?: unknown;
  after?: unknown;
}

const isBar = ({ key }: { key: Key }): boolean => familyOf(key) === "serials";
const isCredential = ({ key }: { key: Key }): boolean => subjectTypeAt(key)?.type === "credential";

/** The writes that the trail tells of. In a tenant, a certificate implies the claim of its issuer. */
export function auditedAmong(writes: readonly Write[], tenant: string | undefined): Write[] {
  return writes.filter((write) => {
    if (write.op === "check") return false;
    if (familyOf(write.key) === "certificate-issuers") return tenant === undefined;
    return isBar(write) || subjectTypeAt(write.key) !== undefined;
  });
}

function removedPointers(writes: readonly Write[], ...families: string[]): Key[] {
  return writes.flatMap(({ op, key }) =>
    op === "delete" && families.includes(familyOf(key)) ? key : [],
  );
}

/**
 * What `changesOf` needs to have read. The commit is conditional on the versions that its plan saw,
 * so it cannot succeed if these records have changed since.
 */
export function readsFor(writes: readonly Write[], audited: Write[]): Key[] {
  const replaced = audited.flatMap(({ key, expect }) => (expect === null ? [] : key));
  return [...replaced, ...removedPointers(writes, "credentials")];
}

function stepOf(found: Snapshot, write: Write): Step {
  const stored = write.expect === null ? undefined : examine(found, write.key);
  return {
    key: write.key,
    before: stored instanceof Unreadable ? stored : stored?.record,
    after: write.op === "put" ? decodeRecord(write.value) : undefined,
  };
}

/** Drops the memberships that had ended with their groups, so that nobody seems to end them now. */
async function dropEndedMemberships(reader: Reader, steps: Step[]): Promise<void> {
  const leaving = steps.flatMap((step) => {
    if (!step.before || step.before instanceof Unreadable || !isCredential(step)) return [];
    const { tenant, groups } = step.before as CredentialRecord;
    const kept = (step.after as CredentialRecord | undefined)?.groups ?? [];
    return groups
      .filter(({ name, epoch }) => !kept.some((it) => it.name === name && it.epoch === epoch))
      .map((membership) => ({ step, membership, slot: slots.groups(tenant).at(membership.name) }));
  });
  const found = await snapshot(
    reader,
    leaving.map(({ slot }) => slot),
  );
  for (const { step, membership, slot } of leaving) {
    const group = examine(found, slot);
    if (group instanceof Unreadable || (group?.record.epoch ?? 0) === membership.epoch) continue;
    const before = step.before as CredentialRecord;
    step.before = { ...before, groups: before.groups.filter((it) => it !== membership) };
  }
}

/** A bar is its device's, if the certificate has been seen, and otherwise its issuer's. */
export function subjectOfBar({ seen, issuer }: SerialRecord): string {
  return seen?.username ?? issuer;
}

export function barChange(subject: string, added: string[]): AuditChange {
  return { action: "certificate.bar", subject, changes: { barred: { added } } };
}

function barChanges(steps: Step[]): AuditChange[] {
  const barred = new Map<string, string[]>();
  for (const step of steps) {
    const after = step.after as SerialRecord | undefined;
    if (!after?.barred || (step.before as SerialRecord | undefined)?.barred) continue;
    const subject = subjectOfBar(after);
    if (!barred.has(subject)) barred.set(subject, []);
    barred.get(subject)?.push(after.serialNumber);
  }
  return [...barred].map(([subject, added]) => barChange(subject, added));
}

/** A subject, which may move from one key to another in a commit, as an issuer with a new URL does. */
interface Subject {
  type: string;
  key: Key;
  before?: State;
  after?: State;
  wasUnreadable?: boolean;
}

/** What can be told of an unreadable record that is removed, by its key and its pointer's. */
function remainsAt(key: Key, writes: readonly Write[]): State {
  const [pointer] = removedPointers(writes, "credentials", "api-keys", "issuers");
  const name = usernameAt(key) ?? pointer?.name ?? (key.name || nameForOperators(key));
  return {
    name,
    id: pointer && familyOf(pointer) !== "issuers" ? pointer.name : undefined,
    fields: {},
  };
}

function subjectsOf(steps: Step[], writes: readonly Write[], now: number): Subject[] {
  const subjects = new Map<string, Subject>();
  for (const step of steps) {
    const { key } = step;
    const { type, stateOf, implied } = subjectTypeAt(key) as SubjectType;
    const after = step.after ? stateOf(step.after as never, now) : undefined;
    const wasUnreadable = step.before instanceof Unreadable;
    let before: State | undefined;
    if (wasUnreadable) before = after ? { ...after, fields: {} } : remainsAt(key, writes);
    else before = step.before ? stateOf(step.before as never, now) : implied?.(key);
    // A group with no rules has no state, but its removal still ends memberships and keys' rights.
    if (step.after && !after) before ??= { name: key.name, fields: {} };
    for (const [side, state] of [
      ["before", before],
      ["after", after],
    ] as const) {
      if (!state) continue;
      const id = `${type} ${state.id ?? state.name}`;
      const subject = subjects.get(id) ?? { type, key };
      subjects.set(id, subject);
      subject[side] = state;
      subject.wasUnreadable ||= wasUnreadable;
    }
  }
  return [...subjects.values()];
}

function changeOf(subject: Subject, createdIn: (id: string) => string | undefined): AuditChange[] {
  const { type, key, before, after, wasUnreadable } = subject;
  const change = wasUnreadable
    ? changeOfUnreadable(type, (after ?? before) as State, after !== undefined)
    : changeBetween(type, before, after);
  if (!change) return [];
  if (type === "credential") {
    if (usernameAt(key) === undefined || !after) change.byId = true;
    if (!before) change.unindexed = true;
    if (!after && change.subjectId) change.createdIn = createdIn(change.subjectId);
  }
  return [change];
}

export interface Changes {
  items: AuditChange[];
  /** The tenant that the records themselves name, if any does. */
  tenant?: string;
  /** One of the credentials, which knows its tenant's id even if the tenant's own record is lost. */
  credential?: CredentialRecord;
}

/** The changes that the `audited` among a commit's `writes` make. `found` has their `readsFor`. */
export async function changesOf(
  reader: Reader,
  found: Snapshot,
  { writes, audited }: { writes: readonly Write[]; audited: Write[] },
  now: number,
): Promise<Changes> {
  const steps = audited.map((write) => stepOf(found, write));
  await dropEndedMemberships(reader, steps);
  const listed = removedPointers(writes, "credentials") as Slot<{ createdIn?: string }>[];
  function createdIn(id: string): string | undefined {
    const pointer = listed.find(({ name }) => name === id);
    return pointer && ifReadable(examine(found, pointer))?.record.createdIn;
  }
  const subjects = subjectsOf(
    steps.filter((step) => !isBar(step)),
    writes,
    now,
  );
  const first = steps.find(isCredential);
  return {
    items: [
      ...subjects.flatMap((subject) => changeOf(subject, createdIn)),
      ...barChanges(steps.filter(isBar)),
    ],
    tenant: steps.map(({ key }) => tenantAt(key)).find((name) => name !== undefined),
    credential: ifReadable(first?.after ?? first?.before) as CredentialRecord | undefined,
  };
}
