import { auditPageSchema } from "../../../shared/api/audit.ts";
import { DEFAULT_TENANT } from "../../../shared/api/fields.ts";
import { isRestoredLast, isRestoredTwice } from "../../../shared/api/restore-order.ts";
import { type BulkResult, exportedSchema } from "../../../shared/api/transfer.ts";
import { decodeJson, encodeUtf8 } from "../../../shared/wire/utf8.ts";
import { ApiError } from "../../client/api.ts";
import { requireClientIdSupport } from "../client-id-rules.ts";
import { call } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { warnOfRules } from "../terminal/rule-warnings.ts";
import { type ExportLine, exportLines } from "./export-file.ts";
import { type BulkFlags, requestsOf, sendBulk } from "./requests.ts";
import {
  isEntry,
  isGroup,
  type ParsedLine,
  parsed,
  parsedLines,
  subjectOf,
  tenantOf,
} from "./restore-lines.ts";
import { asInRun } from "./restore-preview.ts";
import { type Job, summarised, type Tally } from "./summary.ts";

export interface RestoreFlags extends BulkFlags {
  revive?: boolean;
  /** `false` passes over the audit trail. */
  audit?: boolean;
  /** Only this tenant's lines. */
  tenant?: string;
  only?: string;
  yes?: boolean;
}

interface SentLine extends ParsedLine {
  /** What became of the line when it was first sent, if it is sent twice. */
  firstResult?: BulkResult;
}

/** A line of these kinds that is written, and comes with no change, is missing from the plan. */
const PLANNED_KINDS = ["credential", "group", "issuer"];

function weigh({ text }: ExportLine): { bytes: number; heavy: boolean } {
  return { bytes: Buffer.byteLength(text), heavy: !/^\{"kind":"(?:credential|serial)"/.test(text) };
}

/** An entry of an import causes more writes for its size than credentials do, so requests hold less. */
function weighEntry({ text }: ExportLine): { bytes: number; heavy: boolean } {
  return { bytes: 3 * Buffer.byteLength(text), heavy: false };
}

/** Sends one request. With `more`, the functions do not admit any CURVE key yet. */
async function send(
  lines: ParsedLine[],
  options: RestoreFlags,
  { more = false, wantsPlan = false } = {},
): Promise<BulkResult[]> {
  const records = lines.map(({ record }) => record);
  const body = { format: lines[0]?.format, records, revive: options.revive };
  if (!more) return sendBulk(options, "/v1/restore", body, wantsPlan);
  return sendBulk(options, "/v1/restore", { ...body, more }, wantsPlan).catch(
    async (error: unknown) => {
      // Functions of 0.3.0 and earlier refuse the field.
      if (!(error instanceof ApiError && error.code === "malformed")) throw error;
      const results = await send(lines, options, { wantsPlan });
      tell(
        "These functions admit any CURVE key before the barred keys are back. Upgrade them, or stop the bridges while you restore.",
      );
      return results;
    },
  );
}

/** If the line is a group, warns of its flawed rules, and throws if its restrictions would not bar. */
async function reviewGroup(line: ExportLine, options: RestoreFlags): Promise<void> {
  if (!isGroup(line)) return;
  const { data } = exportedSchema.safeParse(decodeJson(encodeUtf8(line.text)));
  if (data?.kind !== "group" || !data.rules) return;
  const { tenant, name, rules } = data;
  warnOfRules(rules, `tenant ${tenant}, group ${name}`);
  await requireClientIdSupport(
    { ...options, tenant },
    rules.filter(({ level }) => level !== "write"),
  );
}

/** Restores all but the audit trail, in the order that restore-order.ts explains. */
async function restoreRecords(
  path: string,
  options: RestoreFlags,
  { plan, tally }: Job,
): Promise<void> {
  const last: SentLine[] = [];
  const foreseen = options.dryRun ? asInRun(options) : undefined;
  async function count(line: ParsedLine, answered: BulkResult): Promise<void> {
    const result = foreseen ? await foreseen(line, answered) : answered;
    tally(`line ${line.line}`, result, { subject: subjectOf(line), tenant: tenantOf(line) });
    const isPlanned = PLANNED_KINDS.includes(`${line.record?.kind}`);
    plan.isPartial ||=
      isPlanned && !result.change && ["created", "updated"].includes(result.outcome);
  }
  async function* firstLines(): AsyncGenerator<ParsedLine> {
    for await (const line of parsedLines(path, options.tenant, (it) => !isEntry(it))) {
      if (isRestoredLast(line.record)) last.push(line);
      else yield line;
    }
  }

  for await (const lines of requestsOf(firstLines(), weigh)) {
    const more = lines.some(({ record }) => isRestoredTwice(record));
    for (const [at, result] of (
      await send(lines, options, { more, wantsPlan: plan.hasRoom })
    ).entries()) {
      const line = lines[at] as ParsedLine;
      if (isRestoredTwice(line.record) && result.outcome !== "refused")
        last.push({ ...line, firstResult: result });
      else await count(line, result);
    }
  }
  for await (const lines of requestsOf(last, weigh)) {
    for (const [at, result] of (await send(lines, options, { wantsPlan: true })).entries()) {
      const line = lines[at] as SentLine;
      await count(line, result.outcome === "refused" ? result : (line.firstResult ?? result));
    }
  }
}

/** Functions of 0.3.0 and earlier keep none, and would refuse its entries one by one. */
async function keepsTrail(options: RestoreFlags): Promise<boolean> {
  const request = { path: "/v1/audit", query: { limit: 1 }, answer: auditPageSchema };
  try {
    await call(options, { method: "GET", ...request, repeatable: true });
    return true;
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "not_found")) throw error;
    tell(
      "note: these functions keep no audit trail. Restore this file again once they are upgraded",
    );
    return false;
  }
}

async function restoreTrail(path: string, options: RestoreFlags, tally: Tally): Promise<void> {
  for await (const lines of requestsOf(parsedLines(path, options.tenant, isEntry), weighEntry)) {
    for (const [at, result] of (await send(lines, options)).entries()) {
      // Of the entries that stay as they are, only one that is past retention comes with a reason.
      const isOld = result.outcome === "unchanged" && result.detail !== undefined;
      tally(`line ${lines[at]?.line}`, isOld ? undefined : result);
    }
  }
}

/** The setting names the tenant of a list. It never cuts down a whole restore. */
function usualTenant(): string {
  return process.env.TOLLGATE_TENANT || DEFAULT_TENANT;
}

/** Restores a file, once it is known to be whole. */
export async function restoreFile(path: string, options: RestoreFlags): Promise<void> {
  const { only, tenant = only === undefined ? undefined : usualTenant() } = options;
  let [total, entries] = [0, 0];
  const lacks = new Set<string>();
  try {
    for await (const line of exportLines(path, lacks)) {
      if (tenant !== undefined && tenantOf(parsed(line)) !== tenant) continue;
      total++;
      if (isEntry(line)) entries++;
      if (only === undefined) await reviewGroup(line, options);
    }
  } catch (cause) {
    throw new Error("nothing was restored", { cause });
  }
  for (const record of lacks)
    tell(`note: this export lacks ${printable(record)}, which could not be read`);
  if (tenant !== undefined && total === entries)
    throw new Error(`the export has no tenant "${tenant}". Nothing was changed.`);
  if (only !== undefined && tenant !== undefined)
    return (await import("./restore-named.ts")).restoreNamed(path, { ...options, tenant, only });

  await summarised(
    total,
    options,
    async (job) => {
      const tallyEntry = job.tallyApart;
      await restoreRecords(path, options, job);
      if (options.dryRun)
        await (await import("./restore-missing.ts")).addNewerThanExport(job.plan, path, options);
      if (entries === 0) return;
      if (options.audit !== false && (await keepsTrail(options)))
        return restoreTrail(path, options, tallyEntry);
      for (let n = 0; n < entries; n++) tallyEntry("", undefined);
    },
    entries > 0 ? { field: "audit", title: "Audit entries" } : undefined,
  );
}
