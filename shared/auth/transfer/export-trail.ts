// The section of an export that holds the audit trail.
import type { Exported } from "../../api/transfer.ts";
import { sift } from "../../store/access.ts";
import type { Actor, AuditRecord, TrailOwner } from "../../store/records.ts";
import { iso } from "../../time.ts";
import { everyEntry } from "../commit/trail-order.ts";
import type { Section } from "./export-section.ts";

const actorOf = ({ id, name }: Actor): Actor => ({ id, name });

export function entryLine(owner: TrailOwner, id: string, record: AuditRecord): Exported {
  const { tenant, actor, key, via, items, restored } = record;
  return {
    kind: "audit",
    id,
    at: iso(record.at),
    tenant,
    tenantId: owner.tenantId,
    inDeployment: tenant !== owner.tenant || undefined,
    actor: actorOf(actor),
    key: key && actorOf(key),
    via,
    items: items.map(({ action, subject, subjectId, changes, byId, unindexed, createdIn }) => ({
      action,
      subject,
      subjectId,
      changes,
      byId,
      unindexed,
      createdIn,
    })),
    restored: restored && { at: iso(restored.at), by: actorOf(restored.by) },
  };
}

export const trail: Section = async (store, _, after) => {
  const { items: found, next } = await everyEntry(store, after);
  const { items, unreadable } = sift(store, found);
  const lines = items.map(({ owner, slot, record }) => entryLine(owner, slot.name, record));
  return { items: lines, next, unreadable };
};
