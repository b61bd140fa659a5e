// Puts back what a tenant knew of serial numbers, in packed commits. It only ever adds: a bar, the
// note of a seen certificate, and that certificate's place in its device's list.

import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, BulkResult, Line } from "../../api/transfer.ts";
import { chunks } from "../../chunks.ts";
import {
  type Change,
  examine,
  put,
  type Snapshot,
  snapshot,
  unchanged,
  versionOf,
} from "../../store/access.ts";
import { type SerialRecord, type Slot, slots } from "../../store/records.ts";
import { type Key, keyId, type Write } from "../../store/store.ts";
import { ifReadable, Unreadable, unlessNewer } from "../../store/unreadable.ts";
import { isDeviceOf, withCertificate } from "../authorities/devices.ts";
import { serialSlot } from "../authorities/places.ts";
import { barSerials, noCounts } from "../barring/bars.ts";
import { barChange, subjectOfBar } from "../commit/audit-changes.ts";
import { fillCommit, type Job, splitIntoCommits, WRITES } from "../commit/packing.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { credentialChange } from "../credentials/lifecycle.ts";
import type { OpenTenant } from "../tenants/tenants.ts";
import type { Progress } from "./bulk.ts";
import { tenantToWrite } from "./bulk-reads.ts";
import { asRefusedRow, requireSameTenant } from "./refusals.ts";
import { requireReplaceable } from "./replace-unreadable.ts";

interface Item {
  at: number;
  line: Line<"serial">;
  slot: Slot<SerialRecord>;
  /** What becomes of the line if it needs any write. */
  outcome: "created" | "updated";
  lacksBar: boolean;
}

/** Seen certificates that share a commit, since they bear the same name. */
interface Batch {
  username: string | undefined;
  items: Item[];
}

const JOB: Job = { by: "caller", fixed: WRITES.openTenant };
const CERTIFICATES_PER_BATCH = 16;

/** Throws unless the line may replace this record, which may have held a bar. */
function requireNoBarLost(record: Unreadable, line: Line<"serial">, options: BulkOptions): void {
  unlessNewer(record);
  if (line.barred) return;
  if (!options.revive || record.mentions('"barred"'))
    throw new RequestError(
      "conflict",
      `${record.message}, and may hold a bar; see "tollgate damage list"`,
    );
  requireReplaceable(record, options);
}

function batchesOf(items: Item[]): Batch[] {
  const byName = new Map<string | undefined, Item[]>();
  for (const item of items) {
    const name = item.line.seen?.username;
    if (item.line.seen && !byName.get(name)?.push(item)) byName.set(name, [item]);
  }
  return [...byName].flatMap(([username, all]) =>
    chunks(all, CERTIFICATES_PER_BATCH).map((some) => ({ username, items: some })),
  );
}

function readsOf(tenant: string, { username, items }: Batch): Key[] {
  return [
    ...items.flatMap(({ slot, line }) => [
      slot,
      slots.authorities(tenant).at(line.seen?.authority ?? ""),
    ]),
    ...(username === undefined ? [] : [slots.user(tenant, username)]),
  ];
}

/** Its result is the items that it writes for. */
function batchChange(found: Snapshot, tenant: string, batch: Batch, now: number): Change<Item[]> {
  const { username } = batch;
  const user =
    username === undefined ? undefined : ifReadable(examine(found, slots.user(tenant, username)));
  const device = user?.record.type === "enrolled" ? user.record : undefined;
  const listed = device?.certificates ?? [];
  let certificates = listed;
  const writes: Write[] = [];
  const result = batch.items.filter(({ slot, line }) => {
    const stored = examine(found, slot);
    const current = ifReadable(stored)?.record;
    const { issuer, serialNumber, barred = line.barred, seen = line.seen } = current ?? line;
    if (!seen) return false;
    const before = certificates;
    if (!barred && seen.username === username && isDeviceOf(seen, device)) {
      const { keyId, digest, notBefore, notAfter } = seen;
      const known = { issuer, serialNumber, keyId, digest, notBefore, notAfter };
      certificates = withCertificate(certificates, known);
    }
    if (current?.seen) {
      if (certificates !== before) writes.push(unchanged(slot, stored));
      return certificates !== before;
    }
    // Only an authority that admits devices can have given an allow that the note would end.
    const authority = examine(found, slots.authorities(tenant).at(seen.authority));
    const quiet =
      !stored && !(authority instanceof Unreadable) && (!authority || authority.record.restoring);
    writes.push({ ...put(slot, { issuer, serialNumber, barred, seen }, versionOf(stored)), quiet });
    return true;
  });
  if (!user || !device || certificates === listed) return { writes, result };
  const change = credentialChange(user.slot, user, { ...device, certificates }, now);
  return { ...change, writes: [...writes, ...change.writes], result };
}

/** Calls `done` with the items of each commit. */
async function noteSeen(
  context: WriteContext,
  tenant: OpenTenant,
  items: Item[],
  { dryRun }: BulkOptions,
  done: (items: Item[]) => void,
): Promise<void> {
  const { store, now } = context;
  const runs = splitIntoCommits(store, JOB, batchesOf(items), ({ username, items: some }) => ({
    writes: some.length + 1,
    keys: [...some.map(({ slot }) => keyId(slot)), ...(username === undefined ? [] : [username])],
  }));
  for (const run of runs) {
    while (run.length > 0) {
      const taken = await commitAs(context, tenant.name, async () => {
        const open = await tenantToWrite(store, tenant.name, { tenantId: tenant.id }, { dryRun });
        if (open.id !== tenant.id)
          throw new RequestError("conflict", "its tenant was replaced meanwhile");
        const found = await snapshot(
          store,
          run.flatMap((it) => readsOf(tenant.name, it)),
        );
        const commit = fillCommit(
          store,
          JOB,
          run.map((it) => batchChange(found, tenant.name, it, now())),
        );
        const isIdle = dryRun || commit.writes.length === 0;
        return { ...commit, writes: isIdle ? [] : [...commit.writes, ...open.conditions] };
      });
      run.splice(0, taken.length);
      done(taken.flat());
    }
  }
}

/** Restores lines of one tenant, the bars first, and gives a result for each. */
export async function restoreSerials(
  context: WriteContext,
  name: string,
  lines: Line<"serial">[],
  options: BulkOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const tenant = await tenantToWrite(context.store, name, lines[0], options);
  const slotOf = (it: Line<"serial">): Slot<SerialRecord> =>
    serialSlot({ tenant: name, tenantId: tenant.id }, it.issuerId, it.serialNumber);
  const found = await snapshot(context.store, lines.map(slotOf));
  const results = lines.map((): BulkResult => ({ outcome: "unchanged" }));
  const taken = new Set<string>();
  const items = lines.flatMap((line, at): Item | [] => {
    const slot = slotOf(line);
    const stored = examine(found, slot);
    try {
      requireSameTenant(line.tenantId, tenant, options);
      if (stored instanceof Unreadable) requireNoBarLost(stored, line, options);
      if (taken.has(slot.name) && !line.barred)
        throw new RequestError("taken", "an earlier line has it");
    } catch (error) {
      results[at] = asRefusedRow(error);
      return [];
    }
    taken.add(slot.name);
    const lacksBar = line.barred !== undefined && !ifReadable(stored)?.record.barred;
    return { at, line, slot, outcome: stored ? "updated" : "created", lacksBar };
  });

  function done(some: Item[]): void {
    const fresh = some.filter(({ at }) => results[at]?.outcome === "unchanged");
    for (const { at, outcome } of fresh) results[at] = { outcome };
    progress(fresh.map(({ at, outcome }) => [at, { outcome }]));
  }
  const unbarred = items.filter(({ lacksBar }) => lacksBar);
  const bars = unbarred.flatMap(({ line: { issuer, issuerId, serialNumber, barred } }) =>
    barred ? { issuer, issuerId, serialNumber, barred } : [],
  );
  if (bars.length > 0 && !options.dryRun)
    await barSerials(context, name, bars, { counts: noCounts() });
  done(unbarred);
  await noteSeen(context, tenant, items, options, done);
  for (const { at, line, outcome } of options.plan ? unbarred : [])
    results[at] = { outcome, change: barChange(subjectOfBar(line), [line.serialNumber]) };
  return results;
}
