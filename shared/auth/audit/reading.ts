// Answers a query of the audit trail, with one item for each subject of each entry.
import type { AuditItem, AuditQuery } from "../../api/audit.ts";
import { lacking, type Page, type Stored, trimmedToFit } from "../../store/access.ts";
import type { AuditChange, AuditRecord } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { iso, pause } from "../../time.ts";
import { timeOfEntry, timePrefix } from "../commit/audit-entries.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { ofDeployment, ofSubjects, ofTenant, type Source, subjectsOf } from "./sources.ts";

/** A page looks through this much at most, so that a rare match cannot make a request run long. */
const ENTRIES_PER_STEP = 40;
const STEPS_PER_PAGE = 15;
const CHANGES_PER_PAGE = 20_000;

function itemOf({ slot, record }: Stored<AuditRecord>, change: AuditChange, at: number): AuditItem {
  const { tenant, actor, key, via, restored } = record;
  const { action, subject, subjectId, changes } = change;
  return {
    ...{ id: `${slot.name}.${at}`, at: iso(record.at), tenant, actor, key, via },
    ...{ action, subject, subjectId, changes },
    restored: restored && { at: iso(restored.at), by: restored.by },
  };
}

function entryMatches(record: AuditRecord, { tenant, actor }: AuditQuery): boolean {
  const names = [record.actor, record.key].flatMap((it) => (it ? [it.id, it.name] : []));
  return (tenant ?? record.tenant) === record.tenant && (!actor || names.includes(actor));
}

/** `ids` are the credentials that have the subject's name now. They may have had others. */
function changeMatches(change: AuditChange, query: AuditQuery, ids: string[]): boolean {
  const { subject, subjectId } = query;
  // A bar knows its device only by name.
  if (subjectId && change.action === "certificate.bar") return change.subject === subject;
  if (subjectId) return change.subjectId === subjectId;
  return !subject || change.subject === subject || ids.includes(change.subjectId ?? "");
}

async function pageFrom(
  source: Source,
  query: AuditQuery,
  ids: string[] = [],
): Promise<Page<AuditItem>> {
  const { since = -Infinity, until, limit } = query;
  // A cursor is the last item's id: its entry, and its place there. Later changes are given first.
  const [last = "", place = 0] = query.after?.split(".") ?? [];
  const resumed = Number(place) > 0 ? last.slice(0, -1) : last;
  const newest = until === undefined ? "" : timePrefix(until - 1);
  let after = [resumed, newest].sort().at(-1) ?? "";
  let [unreadable, looked]: [string[] | undefined, number] = [undefined, 0];
  const items: AuditItem[] = [];

  for (let step = 1; ; step++) {
    // The first entries of an import may fill the page, and each of them is large.
    const size = step === 1 ? Math.min(limit + 1, ENTRIES_PER_STEP / 4) : ENTRIES_PER_STEP;
    const page = await source({ after, limit: size });
    unreadable = lacking(unreadable, page.unreadable);
    for (const entry of page.items) {
      const { slot, record } = entry;
      if (record.at < since) return { items, unreadable };
      looked += record.items.length;
      if (slot.name < last || !entryMatches(record, query)) continue;
      const end = slot.name === last ? Number(place) : record.items.length;
      for (const [at, change] of [...record.items.slice(0, end).entries()].reverse()) {
        if (!changeMatches(change, query, ids)) continue;
        if (items.length === limit) return { items, next: items.at(-1)?.id, unreadable };
        items.push(itemOf(entry, change, at));
      }
    }
    if (page.next === undefined || timeOfEntry(page.next) < since) return { items, unreadable };
    after = page.next;
    if (step >= STEPS_PER_PAGE || looked >= CHANGES_PER_PAGE)
      return { items, next: `${after}.0`, unreadable };
    await pause(0);
  }
}

const toFit = (page: Page<AuditItem>): Page<AuditItem> => trimmedToFit(page, ({ id }) => id);

/** The trail of the tenant that has this name now. */
export async function readTenantTrail(
  store: Store,
  name: string,
  query: AuditQuery,
): Promise<Page<AuditItem>> {
  const tenant = { name, id: await tenantIdOf(store, name) };
  if (!query.subject && !query.subjectId)
    return toFit(await pageFrom(ofTenant(store, tenant), query));
  const subjects = await subjectsOf(store, tenant, query);
  const page = await pageFrom(ofSubjects(store, tenant, subjects), query, subjects.ids);
  return toFit({ ...page, unreadable: lacking(subjects.unreadable, page.unreadable) });
}

/** Every entry: those of all tenants, removed ones too, and those that belong to none. */
export async function readWholeTrail(store: Store, query: AuditQuery): Promise<Page<AuditItem>> {
  return toFit(await pageFrom(ofDeployment(store, query), query));
}
