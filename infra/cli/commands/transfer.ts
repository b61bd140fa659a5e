import {
  copyFileSync,
  createReadStream,
  createWriteStream,
  existsSync,
  mkdtempSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { type Command, Option } from "commander";
import { FORMATS, HASH_ALGORITHMS } from "../../import/entry.ts";
import { type ExportFlags, exportText } from "../bulk/export-file.ts";
import type { ImportOptions } from "../bulk/import.ts";
import { withBulkFlags } from "../bulk/requests.ts";
import type { RestoreFlags } from "../bulk/restore.ts";
import { collect, integerArgument, labelArgument } from "../options/options.ts";
import { withTimeFlags } from "../options/time.ts";
import { remoteCommand, reportUnreadable, type TenantOptions, tenantCommand } from "../remote.ts";
import { printable, printRecord, tell } from "../terminal/output.ts";
import { ignoreOption } from "../way-back/flags.ts";

const PRIVATE = { mode: 0o600, flags: "wx", flush: true };

/** The export that a partial one replaces may hold the only sound copy of what that one lacks. */
function keepEarlierExport(path: string): void {
  const kept = `${path}.before-damage`;
  if (!existsSync(path) || existsSync(kept)) return;
  copyFileSync(path, kept);
  tell(`the earlier export is kept as ${printable(kept)}`);
}

/**
 * Writes an export to a file or to standard output. A file is written under a temporary name and
 * renamed once it is whole, so a failed export leaves the last good one in place.
 */
async function runExport(path: string | undefined, options: ExportFlags): Promise<void> {
  const lacks = new Set<string>();
  if (path === undefined || path === "-") {
    await pipeline(exportText(options, lacks), process.stdout, { end: false });
    return reportUnreadable("the export", lacks);
  }
  if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) {
    throw new Error(
      "that is not a plain file; to write to a pipe or a device, name none and redirect",
    );
  }
  const draft = `${path}.${crypto.randomUUID()}`;
  try {
    await pipeline(exportText(options, lacks), createWriteStream(draft, PRIVATE));
    if (lacks.size > 0) keepEarlierExport(path);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  printRecord({ exported: path, lacks: lacks.size > 0 ? [...lacks] : undefined }, options);
  reportUnreadable("the export", lacks);
}

/** `tenant` is only what the flag says: TOLLGATE_TENANT must not cut down a backup. */
type AnyExportFlags = ExportFlags & Partial<TenantOptions> & { format: string };

const EXPORTS: Record<string, (path: string | undefined, flags: AnyExportFlags) => Promise<void>> =
  {
    async jsonl(path, flags) {
      if (flags.tenant !== undefined)
        throw new Error('this export holds every tenant; give --tenant to "tollgate restore"');
      await runExport(path, flags);
    },
    config: async (path, flags) => (await import("../config/export.ts")).exportConfig(path, flags),
    mosquitto: async (path, flags) =>
      (await import("../way-back/command.ts")).exportForMosquitto(path, flags),
  };

/**
 * Restores an export. It is read twice, first to check that it is whole, so one that comes from a
 * pipe is copied to a temporary file.
 */
async function runRestore(path: string, options: RestoreFlags): Promise<void> {
  if (path === "-" && options.only === "-")
    throw new Error("the export and --only cannot both be standard input");
  const { restoreFile } = await import("../bulk/restore.ts");
  if (path !== "-" && statSync(path).isFile()) return restoreFile(path, options);
  const folder = mkdtempSync(join(tmpdir(), "tollgate-"));
  try {
    const kept = join(folder, "export");
    await pipeline(
      path === "-" ? process.stdin : createReadStream(path),
      createWriteStream(kept, PRIVATE),
    );
    await restoreFile(kept, options);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function addTransferCommands(program: Command): void {
  const choice = (flags: string, help: string, values: readonly string[]): Option =>
    new Option(flags, help).choices(values);

  withBulkFlags(
    withTimeFlags(
      tenantCommand(program, "import <file|dir>", "bring in another product's credentials"),
    ),
  )
    .option("--revive", "add again what has been removed")
    .addOption(choice("--format <format>", "in place of the guess", FORMATS))
    .option("--encoding <name>", "for text that is neither UTF-8 nor UTF-16")
    .option("--passwords-out <file>", "where generated passwords go (default: beside the input)")
    .option("--ignore-column <name>", "pass over this column (repeatable)", collect)
    .option("--sheet <name>", "the sheet of an .xlsx workbook")
    .option("--namespace <name>", 'take only the rows of this namespace or tenant; "" for none')
    .addOption(
      choice("--serial-base <base>", "of serial numbers with no 0x or colons", ["10", "16"]),
    )
    .addOption(
      choice("--hash-algorithm <name>", "how digests were made; plain if none", HASH_ALGORITHMS),
    )
    .option("--mixed-passwords", "a column of hashes has clear passwords in it too")
    .addOption(
      choice("--salt-position <where>", "where EMQX put the salt", ["prefix", "suffix", "disable"]),
    )
    .addOption(choice("--pbkdf2-digest <name>", "EMQX's mac_fun", ["sha1", "sha256", "sha512"]))
    .option("--pbkdf2-rounds <count>", "EMQX's iterations", integerArgument(1, 999_999_999))
    .option("--no-default-groups", "new devices join none, and an acl_file's patterns become none")
    .option("--superuser-group <name>", "the group that EMQX's superusers join")
    .option(
      "--audience <aud>",
      "for a scitokens.cfg (repeatable), or a registry's project id",
      collect,
    )
    .action(async (target: string, options: ImportOptions) =>
      (await import("../bulk/import.ts")).runImport(target, options),
    );

  remoteCommand(program, "export [file]", "write everything, hashes included, as JSON Lines")
    .option("--no-audit", "leave out the audit trail")
    .addOption(choice("--format <format>", "what to write", Object.keys(EXPORTS)).default("jsonl"))
    .option("--tenant <name>", "the tenant, for a format other than jsonl", labelArgument)
    .addOption(ignoreOption())
    .action((path: string | undefined, flags: AnyExportFlags) => {
      if ("ignore" in flags && flags.format !== "mosquitto")
        throw new Error("--ignore is only for --format mosquitto");
      return EXPORTS[flags.format]?.(path, flags);
    });

  withBulkFlags(remoteCommand(program, "restore <file>", "put back an export; - is standard input"))
    .option("--revive", "let back in what has been stopped since the export")
    .option("--no-audit", "pass over the audit trail")
    .option("--tenant <name>", "only this tenant", labelArgument)
    .option(
      "--only <list>",
      "only these credentials: a file, or names with commas; with --revive, revoked ones too",
    )
    .option("--yes", "do not ask before --only with --revive")
    .action(runRestore);
}
