import { resolve } from "node:path";
import type { JoinDefaults } from "../../../shared/api/credential-fields.ts";
import { nameOf } from "../../../shared/api/credential-name.ts";
import type { Credential } from "../../../shared/api/credentials.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { isGenerated } from "../../../shared/wire/generated-secret.ts";
import type { Entry, ReadOptions, Row, Source } from "../../import/entry.ts";
import { readSources } from "../../import/read.ts";
import { type Resolution, repeatFinder, type Subject, walk } from "../../import/repeats.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { addMissingDevices } from "../plan/listing.ts";
import { findTenant, type TenantOptions } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { type GeneratedHashes, generatedHashesFor } from "./generated-hashes.ts";
import { openPasswordFile, type PasswordFile } from "./generated-passwords.ts";
import { idleUserFinder } from "./idle-users.ts";
import { importIssuers } from "./import-issuers.ts";
import { importRights } from "./import-rights.ts";
import { type PacedRequest, sendPaced } from "./pacing.ts";
import { type BulkFlags, requestsOf, sendBulk } from "./requests.ts";
import { Foreseen } from "./rights-holders.ts";
import { type Job, summarised, type Tally } from "./summary.ts";

export type ImportOptions = TenantOptions &
  BulkFlags &
  ReadOptions & {
    passwordsOut?: string;
    revive?: boolean;
    isNewTenant?: boolean;
    /** False under --no-default-groups. */
    defaultGroups?: boolean;
    joinDefaults?: JoinDefaults;
  };

interface LocatedRow {
  where: string;
  row: Row;
}

interface Survey {
  total: number;
  generates: boolean;
  /** Whether any file holds rights. They need a third pass, which is skipped otherwise. */
  hasRights: boolean;
  /** The groups that the rows name. */
  groups: Set<string>;
  issuers: { where: string; entry: Extract<Entry, { issuer: object }> }[];
  resolutions: Map<number, Resolution>;
  /** If the files hold credentials: whether they hold some of this one's kind, and not this one. */
  lacks?(credential: Credential): boolean;
}

/** The file of generated passwords, and how to hash one for this tenant. */
type Passwords = PasswordFile & { hashesOf: GeneratedHashes };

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
  const groups = new Set<string>();
  let [total, generates, hasRights, suspended] = [0, false, false, 0];
  const isRecoded = !/^(?:utf|ucs)/i.test(encoding);
  let recoded = 0;
  const kinds = new Set<string>();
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
    if ("row" in entry) for (const name of entry.row.groups ?? []) groups.add(name);
    if ("row" in entry) kinds.add(entry.row.type);
    repeats.see(entry);
  }
  const resolutions = repeats.resolve(note);
  for (const resolution of resolutions.values()) if (resolution === "replaced") total--;
  if (suspended > 0) tell(`Disabled entries, which arrive suspended: ${suspended}`);
  if (recoded > 0)
    tell(
      `Passwords with letters outside ASCII, which devices must now send in UTF-8: ${recoded}. If a device sends its password in the file's encoding, import a hash of those bytes instead.`,
    );
  const lacks = (it: Credential): boolean => kinds.has(it.type) && !repeats.has(it as Subject);
  return {
    total,
    generates,
    hasRights,
    groups,
    issuers,
    resolutions,
    lacks: kinds.size > 0 ? lacks : undefined,
  };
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

function sendRows(
  credentials: Row[],
  options: ImportOptions,
  wantsPlan: boolean,
): Promise<BulkResult[]> {
  const { tenant, revive, joinDefaults } = options;
  return sendBulk(
    options,
    `/v1/tenants/${tenant}/import`,
    { credentials, revive, joinDefaults },
    wantsPlan,
  );
}

async function withPasswords(
  rows: Row[],
  options: ImportOptions,
  file: Passwords | undefined,
): Promise<Row[]> {
  const unknown = rows.filter(lacksSecret).filter(({ username }) => !file?.get(username));
  if (file && unknown.length > 0 && !options.dryRun) {
    // Only a device that will be created gets a password. One that exists keeps its own.
    const trial = await sendRows(unknown, { ...options, dryRun: true }, false);
    file.generate(
      unknown.filter((_, at) => trial[at]?.outcome === "created").map(({ username }) => username),
    );
  }
  if (!file) return rows;
  return rows.map((row) => {
    const password = lacksSecret(row) && file.get(row.username);
    return password ? { ...row, ...file.hashesOf(password) } : row;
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
  file: Passwords | undefined,
  { plan, tally }: Job,
  see: (row: Row, result: BulkResult) => void,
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
        return sendRows(rows, options, plan.hasRoom);
      },
      take(results) {
        for (const [at, { where, row }] of some.entries()) {
          const result = results[at];
          if (!result) continue;
          // A refusal is found by its line, and a note of a device's password by its name.
          const isNoted = result.outcome !== "refused" && result.detail !== undefined;
          tally(where, result, {
            tenant: options.tenant,
            subject: isNoted ? nameOf(row) : undefined,
          });
          see(row, result);
        }
      },
    };
  }
}

async function withTenantKnown(options: ImportOptions): Promise<ImportOptions> {
  const { dryRun, tenant } = options;
  if (!dryRun || (await findTenant(options, tenant))) return options;
  tell(
    `There is no tenant "${tenant}". This is what the import would do after "tollgate tenant add ${tenant}".`,
  );
  return { ...options, isNewTenant: true };
}

/** A user whose rights come with it gets no other imported ones meanwhile, since they lack its denials. */
function joinDefaultsOf({ hasRights }: Survey, { defaultGroups }: ImportOptions): JoinDefaults {
  if (defaultGroups === false) return "none";
  return hasRights ? "not-imported" : undefined;
}

/** Runs `tollgate import`: checks every file, then sends the credentials, issuers and rights. */
export async function runImport(target: string, flags: ImportOptions): Promise<void> {
  const sources = readSources(target, flags);
  const surveyed = survey(sources, flags);
  const { total, generates, issuers, lacks } = surveyed;
  if (total === 0) throw new Error(`there is nothing to import in ${target}`);
  const defaults = await defaultGroupsOf(flags);
  // Functions of 0.3.0 have no defaults, and would refuse the field.
  const joinDefaults = defaults.length > 0 ? joinDefaultsOf(surveyed, flags) : undefined;
  const options = { ...(await withTenantKnown(flags)), joinDefaults };
  await warnOfMisspelt([...surveyed.groups, options.superuserGroup ?? []].flat(), options);
  const passwordsOut = options.passwordsOut ?? `${resolve(target)}.${options.tenant}.passwords.csv`;
  const file = generates
    ? { ...openPasswordFile(passwordsOut), hashesOf: await generatedHashesFor(options) }
    : undefined;
  if (file && !options.dryRun) tell(printable(`Generated passwords go to ${passwordsOut}`));

  await summarised(total, options, async (job) => {
    const { plan, tally } = job;
    const [idle, foreseen] = [
      idleUserFinder(options, joinDefaults ? [] : defaults),
      new Foreseen(),
    ];
    let isRepeat = false;
    function see(row: Row, result: BulkResult): void {
      const { outcome, change } = result;
      isRepeat ||= outcome === "unchanged" || outcome === "updated";
      if (outcome === "created") idle.created(row);
      if (options.dryRun && surveyed.hasRights) foreseen.see(row, result);
      plan.isPartial ||= !change && (outcome === "created" || outcome === "updated");
    }
    await sendPaced(requestsFor(rowsToSend(sources, surveyed, tally), options, file, job, see));
    await importIssuers(issuers, options, job);
    if (surveyed.hasRights) await importRights(sources, foreseen, options, job);
    else await idle.tell();
    // A real run that only adds devices is no list of the fleet, and nobody has left it.
    if (lacks && (options.dryRun || isRepeat)) await addMissingDevices(plan, options, total, lacks);
  });
}
