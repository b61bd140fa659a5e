// Reads the lines of an export that a restore is for: all of them, or one tenant's.

import { subjectNoun } from "../../../shared/api/audit-words.ts";
import { type Nameable, nameOf } from "../../../shared/api/credential-name.ts";
import { decodeJson, encodeUtf8 } from "../../../shared/wire/utf8.ts";
import { type ExportLine, exportLines } from "./export-file.ts";

/** The fields that say what a line is about. It is the functions that validate it. */
export interface LineRecord extends Nameable {
  kind?: string;
  tenant?: string;
  id?: string;
  type?: string;
  name?: string;
  groups?: string[];
  rules?: unknown;
}

export interface ParsedLine extends ExportLine {
  record: LineRecord | null;
}

export function parsed(line: ExportLine): ParsedLine {
  return { ...line, record: (decodeJson(encodeUtf8(line.text)) ?? null) as ParsedLine["record"] };
}

/** Keys and the holders of certificate issuers belong to the deployment, and have none. */
export function tenantOf({ record }: ParsedLine): string | undefined {
  return record?.kind === "tenant" ? record.name : record?.tenant;
}

export const isEntry = ({ text }: ExportLine): boolean => text.startsWith('{"kind":"audit"');
export const isGroup = ({ text }: ExportLine): boolean => text.startsWith('{"kind":"group"');

/** Such as "device pump-7". Notes of removals and the like have no name. */
export function subjectOf({ record }: ParsedLine): string | undefined {
  const name = record?.kind === "credential" ? nameOf(record) : record?.name;
  return name ? `${subjectNoun(`${record?.kind}`)} ${name}` : undefined;
}

export async function* parsedLines(
  path: string,
  tenant: string | undefined,
  wanted: (line: ExportLine) => boolean,
): AsyncGenerator<ParsedLine> {
  for await (const text of exportLines(path)) {
    const line = wanted(text) && parsed(text);
    if (line && (tenant === undefined || tenantOf(line) === tenant)) yield line;
  }
}
