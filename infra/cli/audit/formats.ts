// The forms in which the audit trail is printed. None holds more than a page of it.
import type { AuditItem } from "../../../shared/api/audit.ts";
import {
  actionText,
  changeTexts,
  originText,
  restoredText,
} from "../../../shared/api/audit-words.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { csvCell } from "../bulk/generated-passwords.ts";
import { aligned, printable } from "../terminal/output.ts";

/** Turns batches of items, none of them empty, into pieces of text. */
type Format = (batches: AsyncIterable<AuditItem[]>, isWhole: boolean) => AsyncIterable<string>;

const VALUES_IN_A_TABLE = 5;

async function* table(batches: AsyncIterable<AuditItem[]>, isWhole: boolean) {
  const columns: Record<string, (item: AuditItem) => unknown> = {
    TIME: ({ at }) => at.replace(/\.\d+Z$/, "Z"),
    ...(isWhole && { TENANT: ({ tenant }) => tenant }),
    ACTOR: ({ actor }) => actor.name,
    ACTION: actionText,
    SUBJECT: ({ subject }) => subject,
    DETAILS: (it) =>
      [...changeTexts(it, VALUES_IN_A_TABLE), originText(it), restoredText(it)]
        .filter(Boolean)
        .join("; "),
  };
  const rows: unknown[][] = [];
  const flush = (): string => `${aligned([Object.keys(columns), ...rows.splice(0)])}\n`;
  for await (const items of batches) {
    rows.push(...items.map((item) => Object.values(columns).map((cell) => cell(item))));
    if (rows.length >= LIMITS.pageMax) yield flush();
  }
  if (rows.length > 0) yield flush();
}

const CSV_COLUMNS: Record<string, (item: AuditItem) => string | undefined> = {
  at: (it) => it.at,
  tenant: (it) => it.tenant,
  actor: (it) => it.actor.name,
  actor_id: (it) => it.actor.id,
  key: (it) => it.key?.name,
  key_id: (it) => it.key?.id,
  via: (it) => it.via,
  action: (it) => it.action,
  subject: (it) => it.subject,
  subject_id: (it) => it.subjectId,
  changes: (it) => changeTexts(it).join("; "),
  restored_at: (it) => it.restored?.at,
  restored_by: (it) => it.restored?.by.name,
  id: (it) => it.id,
};

async function* csv(batches: AsyncIterable<AuditItem[]>) {
  const cells = Object.values(CSV_COLUMNS);
  const line = (item: AuditItem): string =>
    `${cells.map((cell) => csvCell(printable(cell(item) ?? ""))).join(",")}\n`;
  // The header waits for the first answer, so that a refusal leaves nothing that looks like a result.
  let header = `${Object.keys(CSV_COLUMNS).join(",")}\n`;
  for await (const items of batches) {
    yield header + items.map(line).join("");
    header = "";
  }
  yield header;
}

const jsonOf = (item: AuditItem): string => printable(JSON.stringify(item));

async function* jsonl(batches: AsyncIterable<AuditItem[]>) {
  for await (const items of batches) yield `${items.map(jsonOf).join("\n")}\n`;
}

async function* json(batches: AsyncIterable<AuditItem[]>) {
  let isEmpty = true;
  for await (const items of batches) {
    yield `${isEmpty ? "[" : ","}\n  ${items.map(jsonOf).join(",\n  ")}`;
    isEmpty = false;
  }
  yield isEmpty ? "[]\n" : "\n]\n";
}

export const FORMATS: Record<"table" | "csv" | "jsonl" | "json", Format> = {
  table,
  csv,
  jsonl,
  json,
};
