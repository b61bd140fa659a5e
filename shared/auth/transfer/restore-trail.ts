// Puts back entries of the audit trail. An entry goes in with its order record, and the pointers by
// subject follow, since those of one import can fill many commits. Retention finds pointers through
// their entry, so this order leaves none behind, and a repeat adds those that are missing.

import { Buffer } from "node:buffer";
import { ENTRY_NAME } from "../../api/audit.ts";
import { describeIssues, RequestError } from "../../api/problem.ts";
import { auditLineSchema, type BulkOptions, type BulkResult } from "../../api/transfer.ts";
import { sameJson } from "../../canonical-json.ts";
import { chunks } from "../../chunks.ts";
import { LIMITS } from "../../limits.ts";
import { examine, put, type Snapshot, snapshot, versionOf } from "../../store/access.ts";
import { type AuditRecord, type Slot, slots, type TrailOwner } from "../../store/records.ts";
import { keyId, type Write } from "../../store/store.ts";
import { ifReadable, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { pause } from "../../time.ts";
import { masked, subjectPointers, timeOfEntry } from "../commit/audit-entries.ts";
import { itemsPerCommit, type Job } from "../commit/packing.ts";
import { ENTRIES_PER_READ, ownedBy } from "../commit/trail-order.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import type { Done, Progress } from "./bulk.ts";
import { entryLine } from "./export-trail.ts";
import { asRefusedRow } from "./refusals.ts";

const JOB: Job = { by: "caller", maxWrites: LIMITS.pageMax };

/** An entry of the file. Its record has no `restored`. */
interface Entry {
  /** Its place in the request. */
  place: number;
  owner: TrailOwner;
  slot: Slot<AuditRecord>;
  record: AuditRecord;
  bytes: number;
}

function entryOf(input: unknown, place: number): Entry {
  const { data, error } = auditLineSchema.safeParse(input);
  if (error) throw new RequestError("malformed", describeIssues(error));
  const { id, at, tenant, tenantId, inDeployment, actor, key, via, items } = data;
  if (!ENTRY_NAME.test(id) || timeOfEntry(id) !== at)
    throw new RequestError("malformed", "id: it is not the id of an entry of that time");
  if (items.some(({ createdIn = id }) => !ENTRY_NAME.test(createdIn)))
    throw new RequestError("malformed", "items: a createdIn is not the id of an entry");
  const record = { at, tenant, ...masked({ actor, key, via, items }) } as AuditRecord;
  const bytes = Buffer.byteLength(JSON.stringify(record.items));
  if (bytes > LIMITS.auditEntryBytes)
    throw new RequestError("malformed", `items: use at most ${LIMITS.auditEntryBytes} bytes`);
  const owner = inDeployment ? {} : { tenant, tenantId };
  return { place, owner, slot: ownedBy(owner).at(id), record, bytes };
}

/** Divides entries into commits. Two of one name go into different ones, so that the second meets the first. */
function inCommits({ store }: WriteContext, entries: Entry[]): Entry[][] {
  const most = itemsPerCommit(store, JOB, 2, ENTRIES_PER_READ);
  const commits: Entry[][] = [];
  for (const entry of entries) {
    const open = commits.at(-1);
    const fits =
      open &&
      open.length < most &&
      open.reduce((sum, { bytes }) => sum + bytes, entry.bytes) <= LIMITS.bodyBytes &&
      open.every(({ slot }) => slot.name !== entry.slot.name);
    if (fits) open.push(entry);
    else commits.push([entry]);
  }
  return commits;
}

interface Step {
  result: BulkResult;
  writes?: Write[];
  /** Set if the stored entry is a restored one, whose pointers are then this job's to write. */
  isRestored?: boolean;
}

const conflict = (why: string): RequestError => new RequestError("conflict", why);

function stepOf(
  { now, authority }: WriteContext,
  found: Snapshot,
  { owner, slot, record }: Entry,
  { overwrite }: BulkOptions,
): Step {
  const orderSlot = slots.auditOrder.at(slot.name);
  const stored = unlessNewer(examine(found, slot));
  const order = unlessNewer(examine(found, orderSlot));
  const [sound, placed] = [ifReadable(stored)?.record, ifReadable(order)?.record];

  const lineOf = (it: AuditRecord) => entryLine(owner, slot.name, { ...it, restored: undefined });
  const isAnothers = placed && ownedBy(placed).partition !== slot.partition;
  if (isAnothers || (sound && !sameJson(lineOf(sound), lineOf(record))))
    throw conflict("the audit trail has another entry of this id, and no entry is ever replaced");
  if (sound && placed) return { result: { outcome: "unchanged" }, isRestored: !!sound.restored };

  // The damaged record may be that of a sound entry in another trail, which would then be hidden.
  if (order instanceof Unreadable && !stored)
    throw conflict(`${order.message}; run "tollgate damage repair" first`);
  const damaged = [stored, order].find((it) => it instanceof Unreadable);
  if (damaged && !overwrite) throw conflict(`${damaged.message}; use --overwrite to replace it`);
  if (!stored && record.at > now() + LIMITS.auditAheadMs)
    throw conflict("this audit entry is dated in the future; restore it once that time has come");

  const restored = { at: now(), by: masked(authority.origin.actor) };
  return {
    result: { outcome: stored ? "updated" : "created" },
    writes: [
      ...(sound ? [] : [put(slot, { ...record, restored }, versionOf(stored))]),
      ...(placed ? [] : [put(orderSlot, owner, versionOf(order))]),
    ],
    isRestored: !sound || !!sound.restored,
  };
}

const isPastRetention = ({ now }: WriteContext, name: string): boolean =>
  timeOfEntry(name) < now() - LIMITS.auditRetentionMs;

/** The pointers that an entry still needs. One that was there already may have some or all. */
async function pointersOwed(
  context: WriteContext,
  steps: (Step & Entry)[],
): Promise<Slot<object>[][]> {
  const wanted = steps.map(({ owner, slot, record, isRestored }) =>
    subjectPointers(owner, slot.name, isRestored ? record.items : [], { ofCreations: true }).filter(
      // A removal also points to the creation, whose entry retention may have dropped.
      ({ name }) => !isPastRetention(context, name.slice(-slot.name.length)),
    ),
  );
  const present = new Set<string>();
  const doubtful = wanted.filter((_, at) => steps[at]?.result.outcome === "unchanged").flat();
  for (const some of chunks(doubtful, LIMITS.pageMax)) {
    const found = await snapshot(context.store, some);
    for (const slot of some) if (examine(found, slot)) present.add(keyId(slot));
  }
  return wanted.map((pointers) => pointers.filter((slot) => !present.has(keyId(slot))));
}

async function restoreSome(
  context: WriteContext,
  entries: Entry[],
  options: BulkOptions,
  progress: Progress,
): Promise<Done> {
  const { store } = context;
  const steps = await commitAs(context, undefined, async () => {
    const keys = entries.flatMap(({ slot }) => [slot, slots.auditOrder.at(slot.name)]);
    const found = await snapshot(store, keys);
    const result = entries.map((entry): Step & Entry => {
      try {
        return { ...entry, ...stepOf(context, found, entry, options) };
      } catch (error) {
        return { ...entry, result: asRefusedRow(error) };
      }
    });
    return { writes: options.dryRun ? [] : result.flatMap((it) => it.writes ?? []), result };
  });
  progress(steps.map(({ place, result }) => [place, result]));

  const owed = await pointersOwed(context, steps);
  const distinct = new Map(options.dryRun ? [] : owed.flat().map((slot) => [keyId(slot), slot]));
  for (const some of chunks([...distinct.values()], itemsPerCommit(store, JOB, 1))) {
    const writes = some.map((slot) => put(slot, {}));
    await commitAs(context, undefined, async () => ({ writes, result: undefined }));
    await pause(0); // SQLite is synchronous, and checks must not wait for many commits.
  }
  return steps.map(({ place, result }, at) => {
    const wasUnfinished = result.outcome === "unchanged" && owed[at]?.length;
    return [place, wasUnfinished ? { outcome: "updated" } : result];
  });
}

/** Restores the lines at these `places` of a request, and gives a result for each. */
export async function restoreEntries(
  context: WriteContext,
  { lines, places }: { lines: unknown[]; places: number[] },
  options: BulkOptions,
  progress: Progress,
): Promise<Done> {
  const done: Done = [];
  const entries: Entry[] = [];
  for (const place of places) {
    try {
      const entry = entryOf(lines[place], place);
      if (!isPastRetention(context, entry.slot.name)) entries.push(entry);
      else done.push([place, { outcome: "unchanged", detail: "it is past retention" }]);
    } catch (error) {
      done.push([place, asRefusedRow(error)]);
    }
  }
  for (const some of inCommits(context, entries)) {
    done.push(...(await restoreSome(context, some, options, progress)));
    await pause(0);
  }
  return done;
}
