import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Condition } from "../../../shared/api/etags.ts";
import {
  type IssuerSettings,
  issuerSchema,
  issuerSettingsSchema,
} from "../../../shared/api/issuers.ts";
import { describeIssues } from "../../../shared/api/problem.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { isGenerated } from "../../../shared/wire/generated-secret.ts";
import { ApiError } from "../../client/api.ts";
import type { Entry, ReadOptions, Row, Source } from "../../import/entry.ts";
import { readSources } from "../../import/read.ts";
import { type Resolution, repeatFinder, walk } from "../../import/repeats.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { call, type TenantOptions } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { generatedHashesFor } from "./generated-hashes.ts";
import { openPasswordFile, type PasswordFile } from "./generated-passwords.ts";
import { idleUserFinder } from "./idle-users.ts";
import { importRights } from "./import-rights.ts";
import { type PacedRequest, sendPaced } from "./pacing.ts";
import { type BulkFlags, requestsOf, sendBulk, summarised, type Tally } from "./requests.ts";

export type ImportOptions = TenantOptions &
  BulkFlags &
  ReadOptions & { passwordsOut?: string; revive?: boolean };

interface LocatedRow {
  where: string;
  row: Row;
}

interface Survey {
  total: number;
  generates: boolean;
  /** Whether any file holds rights. They need a third pass, which is skipped otherwise. */
  hasRights: boolean;
  issuers: { where: string; entry: Extract<Entry, { issuer: object }> }[];
  resolutions: Map<number, Resolution>;
}

const ROW_BYTES = 64 * 1024;

function lacksSecret(row: Row): row is Row & { type: "password" } {
  return row.type === "password" && row.password === undefined && row.hash === undefined;
}

function hasClearNonAscii(row: Row): boolean {
  return row.type === "password" && /\P{ASCII}/u.test(row.password ?? "");
}

function locationOf({ path }: Source, line: number): string {
  return `${path}, line ${line}`;
}

/**
 * The first pass over the files. It prints their notes and finds repeated credentials. Anything
 * unclear throws here, before anything has been sent.
 */
function survey(sources: Source[], { encoding = "utf-8" }: ReadOptions): Survey {
  const note = (source: Source, line: number, text: string): void =>
    tell(printable(`${locationOf(source, line)}: ${text}`));
  const repeats = repeatFinder(sources);
  const issuers: Survey["issuers"] = [];
  let [total, generates, hasRights, suspended] = [0, false, false, 0];
  const isRecoded = !/^(?:utf|ucs)/i.test(encoding);
  let recoded = 0;
  for (const [entry, source] of walk(sources)) {
    if ("note" in entry) note(source, entry.line, entry.note);
    else total++;
    if ("issuer" in entry) issuers.push({ where: locationOf(source, entry.line), entry });
    generates ||= "row" in entry && lacksSecret(entry.row);
    if ("row" in entry && entry.row.status === "suspended") suspended++;
    if ("row" in entry && entry.row.type === "password" && /^\s|\s$/.test(entry.row.password ?? ""))
      note(source, entry.line, "the password starts or ends with a space, which is kept");
    if ("row" in entry && entry.row.type === "password" && entry.row.plain)
      note(
        source,
        entry.line,
        "this looks like a hash, and --hash-algorithm plain makes it the password itself; if it is a hash, import it in a file of its own",
      );
    if (isRecoded && "row" in entry && hasClearNonAscii(entry.row)) recoded++;
    hasRights ||= "rights" in entry;
    repeats.see(entry);
  }
  const resolutions = repeats.resolve(note);
  for (const resolution of resolutions.values()) if (resolution === "replaced") total--;
  if (suspended > 0) tell(`Disabled entries, which arrive suspended: ${suspended}`);
  if (recoded > 0)
    tell(
      `Passwords with letters outside ASCII, which devices must now send in UTF-8: ${recoded}. If a device sends its password in the file's encoding, import a hash of those bytes instead.`,
    );
  return { total, generates, hasRights, issuers, resolutions };
}

/**
 * The second pass, which yields the rows to send. An entry whose outcome is known without asking
 * the functions, such as a refusal or an exact repeat, is tallied here.
 */
function* rowsToSend(
  sources: Source[],
  { resolutions }: Survey,
  tally: Tally,
): Generator<LocatedRow> {
  for (const [entry, source, index] of walk(sources)) {
    const where = locationOf(source, entry.line);
    const resolution = resolutions.get(index);
    if ("refused" in entry) tally(where, { outcome: "refused", detail: entry.refused });
    if (!("row" in entry) || resolution === "replaced") continue;
    if (typeof resolution === "object")
      tally(where, { outcome: "refused", detail: resolution.refused });
    else if (JSON.stringify(entry.row).length > ROW_BYTES)
      tally(where, { outcome: "refused", detail: "it is too long" });
    else if (resolution === "same") tally(where, { outcome: "unchanged" });
    else yield { where, row: resolution ? { ...entry.row, status: resolution } : entry.row };
  }
}

async function importIssuer(
  { name, issuer }: Extract<Entry, { issuer: object }>,
  options: ImportOptions,
): Promise<BulkResult> {
  const { data: body, error } = issuerSettingsSchema.safeParse(issuer);
  if (error) return { outcome: "refused", detail: describeIssues(error) };
  const path = `/v1/tenants/${options.tenant}/issuers/${name}`;
  try {
    return await editRecord(editable(options, `the issuer "${name}"`, path, issuerSchema), {
      apply: (current, condition) => saveIssuer(options, { path, body, condition }, current),
      // An overwrite is meant for the settings that were there when it began.
      fits: (current, earlier) => isSameInFile(current, earlier ?? body),
    });
  } catch (error) {
    const isRefusal = error instanceof ApiError && [400, 409].includes(error.status);
    if (!isRefusal && !(error instanceof ChangedMeanwhile)) throw error;
    return { outcome: "refused", detail: error.message };
  }
}

/** Whether two issuers agree in all that a file can state. */
function isSameInFile(a: IssuerSettings, b: IssuerSettings): boolean {
  const fields = [
    "issuer",
    "audiences",
    "usernameClaim",
    "defaultUsername",
    "basePaths",
    "restrictedPaths",
  ] as const;
  return fields.every((field) => isDeepStrictEqual(a[field], b[field]));
}

async function saveIssuer(
  options: ImportOptions,
  { path, body, condition }: { path: string; body: IssuerSettings; condition: Condition },
  current: IssuerSettings | undefined,
): Promise<BulkResult> {
  if (current && isSameInFile(current, body)) return { outcome: "unchanged" };
  if (current && !options.overwrite)
    return { outcome: "refused", detail: "it exists, and differs; use --overwrite to replace it" };
  if (current?.jwksUri && current.issuer !== body.issuer) {
    const detail = 'it has a jwksUri, and the file names another issuer; use "tollgate issuer set"';
    return { outcome: "refused", detail };
  }
  // The file has no way to state these settings, so an overwrite keeps them.
  const kept = {
    requiredScopes: current?.requiredScopes,
    audienceClaim: current?.audienceClaim,
    jwksUri: current?.jwksUri,
    jwks: current?.issuer === body.issuer ? current.jwks : undefined,
  };
  const request = { method: "PUT", path, body: { ...body, ...kept }, condition };
  if (!options.dryRun) await call(options, { ...request, answer: issuerSchema });
  return { outcome: current ? "updated" : "created" };
}

function sendRows(credentials: Row[], options: ImportOptions): Promise<BulkResult[]> {
  const { tenant, revive } = options;
  return sendBulk(options, `/v1/tenants/${tenant}/import`, { credentials, revive });
}

async function withPasswords(
  rows: Row[],
  options: ImportOptions,
  file: PasswordFile | undefined,
): Promise<Row[]> {
  const unknown = rows.filter(lacksSecret).filter(({ username }) => !file?.get(username));
  if (file && unknown.length > 0 && !options.dryRun) {
    // Only a device that will be created gets a password. One that exists keeps its own.
    const trial = await sendRows(unknown, { ...options, dryRun: true });
    file.generate(
      unknown.filter((_, at) => trial[at]?.outcome === "created").map(({ username }) => username),
    );
  }
  if (!file) return rows;
  const hashesOf = await generatedHashesFor(options);
  return rows.map((row) => {
    const password = lacksSecret(row) && file.get(row.username);
    return password ? { ...row, ...hashesOf(password) } : row;
  });
}

function needsSlowHash({ row }: LocatedRow): boolean {
  return (
    row.type === "password" && row.password !== undefined && !isGenerated("password", row.password)
  );
}

async function* requestsFor(
  located: Iterable<LocatedRow>,
  options: ImportOptions,
  file: PasswordFile | undefined,
  tally: Tally,
  created: (row: Row) => void,
): AsyncGenerator<PacedRequest<BulkResult[]>> {
  const weigh = (it: LocatedRow): { bytes: number; heavy: boolean } => ({
    bytes: Buffer.byteLength(JSON.stringify(it.row)) + 100,
    heavy: needsSlowHash(it),
  });
  for await (const some of requestsOf(located, weigh)) {
    // The rows are kept for a retry, which must not generate other passwords.
    let rows: Row[] | undefined;
    yield {
      // Overwrites queue at the feed's head, and slow hashes at the host's hasher, so sending
      // several such requests at once gains nothing.
      alone: (options.overwrite && !options.dryRun) || some.some(needsSlowHash),
      async send() {
        rows ??= await withPasswords(
          some.map(({ row }) => row),
          options,
          file,
        );
        return sendRows(rows, options);
      },
      take(results) {
        for (const [at, { where, row }] of some.entries()) {
          const result = results[at];
          if (result) tally(where, result);
          if (result?.outcome === "created") created(row);
        }
      },
    };
  }
}

/** Runs `tollgate import`: checks every file, then sends the credentials, issuers and rights. */
export async function runImport(target: string, options: ImportOptions): Promise<void> {
  const sources = readSources(target, options);
  const surveyed = survey(sources, options);
  const { total, generates, issuers } = surveyed;
  if (total === 0) throw new Error(`there is nothing to import in ${target}`);
  const passwordsOut = options.passwordsOut ?? `${resolve(target)}.${options.tenant}.passwords.csv`;
  const file = generates ? openPasswordFile(passwordsOut) : undefined;
  if (file && !options.dryRun) tell(printable(`Generated passwords go to ${passwordsOut}`));

  await summarised(total, options, async (tally, stage) => {
    const idle = idleUserFinder(options);
    await sendPaced(
      requestsFor(rowsToSend(sources, surveyed, tally), options, file, tally, idle.created),
    );
    for (const { where, entry } of issuers) tally(where, await importIssuer(entry, options));
    if (surveyed.hasRights) await importRights(sources, options, tally, stage);
    else await idle.tell();
  });
}
