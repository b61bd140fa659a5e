import { createHash } from "node:crypto";
import * as z from "zod";
import {
  EXPORT_FORMAT,
  exportPageSchema,
  unreadableLineSchema,
} from "../../../shared/api/transfer.ts";
import { decodeJson, encodeUtf8 } from "../../../shared/wire/utf8.ts";
import { ApiError } from "../../client/api.ts";
import { Unreadable } from "../../import/entry.ts";
import { call, type RemoteOptions } from "../remote.ts";
import { printable } from "../terminal/output.ts";

const NOT_AN_EXPORT = "this is not a Tollgate export in UTF-8 or UTF-16";

const headerSchema = z.object({ tollgate: z.literal("export"), format: z.int() });
const endSchema = z.object({
  kind: z.literal("end"),
  records: z.int(),
  sha256: z.string(),
  /** The records that could not be read. Earlier versions pass over it, and restore the rest. */
  lacks: z.array(z.string()).optional(),
});

/** What to ask with, newest first. Functions refuse a parameter that is newer than they are. */
const PARAMETERS = [{ format: EXPORT_FORMAT, partial: "true" }, { format: EXPORT_FORMAT }, {}];

export interface ExportFlags extends RemoteOptions {
  /** `false` leaves out the audit trail. */
  audit?: boolean;
}

/**
 * Streams an export as JSON Lines: a header, a line for each record, and a last line with the
 * records' count and checksum. Records that cannot be read are named there, and added to `lacks`.
 */
export async function* exportText(
  options: ExportFlags,
  lacks = new Set<string>(),
): AsyncGenerator<string> {
  const untried: object[] = [...PARAMETERS];
  // Functions that refuse this parameter have no trail to leave out.
  if (options.audit === false) untried.unshift({ ...PARAMETERS[0], audit: "false" });
  async function pageAfter(after: string | undefined): Promise<z.output<typeof exportPageSchema>> {
    const request = {
      path: "/v1/export",
      query: { after, ...untried[0] },
      answer: exportPageSchema,
    };
    try {
      return await call(options, { method: "GET", ...request, repeatable: true });
    } catch (error) {
      untried.shift();
      if (error instanceof ApiError && error.code === "malformed" && untried.length > 0)
        return pageAfter(after);
      throw error;
    }
  }

  const sum = createHash("sha256");
  let records = 0;
  let after: string | undefined;
  do {
    const page = await pageAfter(after);
    if (after === undefined)
      yield `${JSON.stringify({ tollgate: "export", format: page.format })}\n`;
    const kept = page.records.filter(({ kind }) => kind !== "unreadable");
    for (const line of page.records)
      if (line.kind === "unreadable") lacks.add(unreadableLineSchema.parse(line).record);
    // Unprintable characters are escaped, since the output may go to a terminal, and some editors
    // take U+2028 for the end of a line.
    const text = kept.map((record) => `${printable(JSON.stringify(record))}\n`).join("");
    sum.update(text);
    records += kept.length;
    yield text;
    after = page.next;
  } while (after !== undefined);
  const end = { kind: "end", records, sha256: sum.digest("hex") };
  yield `${printable(JSON.stringify(lacks.size > 0 ? { ...end, lacks: [...lacks] } : end))}\n`;
}

export interface ExportLine {
  line: number;
  text: string;
  /** The format number in the file's header. */
  format: number;
}

/**
 * An export's lines. The encoding is detected, since Windows PowerShell saves a command's output as
 * UTF-16, or as UTF-8 with a byte-order mark.
 */
async function* linesOf(path: string): AsyncGenerator<string> {
  const { decodeLines, fileChunks } = await import("../../import/text.ts");
  try {
    yield* decodeLines(fileChunks(path), undefined);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new Error(
      error.line === 1
        ? NOT_AN_EXPORT
        : `the export is cut off or damaged at line ${error.line}; copy it again, or take a new one`,
    );
  }
}

/**
 * Reads an export's records. If the file is cut off or damaged it throws, but possibly only after
 * the last record. What the export says that it lacks is added to `lacks`.
 */
export async function* exportLines(
  path: string,
  lacks = new Set<string>(),
): AsyncGenerator<ExportLine> {
  const sum = createHash("sha256");
  let [line, records, format] = [0, 0, 0];
  let end: z.output<typeof endSchema> | undefined;
  const jsonOf = (text: string): unknown => decodeJson(encodeUtf8(text));

  for await (const text of linesOf(path)) {
    if (++line === 1) {
      if (text === "") throw new Error("the export is cut off, or starts with an empty line");
      const header = headerSchema.safeParse(jsonOf(text)).data;
      if (!header) throw new Error(NOT_AN_EXPORT);
      format = header.format;
      if (header.format > EXPORT_FORMAT) {
        throw new Error(
          `the export has format ${header.format}, and this version reads up to ${EXPORT_FORMAT}: upgrade Tollgate`,
        );
      }
    } else if (text !== "") {
      if (end) throw new Error(`line ${line} follows the end of the export`);
      end = text.startsWith('{"kind":"end"') ? endSchema.safeParse(jsonOf(text)).data : undefined;
      if (end) continue;
      sum.update(`${text}\n`);
      records++;
      yield { line, text, format };
    }
  }
  if (!end) throw new Error(`the export is cut off at line ${records + 1}`);
  for (const name of end.lacks ?? []) lacks.add(name);
  if (end.records !== records || end.sha256 !== sum.digest("hex")) {
    throw new Error(
      'the export does not match its checksum: it is damaged, or was edited. A shell may change what it redirects, so use "tollgate export FILE"',
    );
  }
}
