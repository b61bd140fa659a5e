// `tollgate export --format mosquitto`: a tenant as a password_file and an acl_file.
import { type Nameable, nameOf } from "../../../shared/api/credential-name.ts";
import { DEFAULT_TENANT } from "../../../shared/api/fields.ts";
import type { Group } from "../../../shared/api/groups.ts";
import {
  EXPORT_FORMAT,
  exportedSchema,
  exportPageSchema,
  type Line,
  type Restorable,
} from "../../../shared/api/transfer.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { ApiError } from "../../client/api.ts";
import { ChangedMeanwhile } from "../conditional.ts";
import { labelArgument } from "../options/options.ts";
import {
  call,
  NO_ROUTE,
  type RemoteOptions,
  reportUnreadable,
  type TenantOptions,
} from "../remote.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { tell } from "../terminal/output.ts";
import { aclOf } from "./acl.ts";
import type { Ignorable } from "./flags.ts";
import { type Append, writePair } from "./folder.ts";
import { type Report, showReport } from "./report.ts";
import { type Circumstances, entryOf, type PasswordLine } from "./users.ts";

export interface WayBackFlags extends RemoteOptions {
  tenant?: string;
  ignore?: Ignorable[];
}

type ExportedRecord = { kind: string } & Record<string, unknown>;

/** The tenant's records: itself, its groups, its issuers, its credentials, and then the rest. */
async function* recordsOf(options: TenantOptions): AsyncGenerator<ExportedRecord> {
  const interruption = deferInterruption();
  let after: string | undefined;
  try {
    do {
      const query = { tenant: options.tenant, after, format: EXPORT_FORMAT, partial: "true" };
      const request = { path: "/v1/export", query, answer: exportPageSchema, repeatable: true };
      const page = await call(options, { method: "GET", ...request });
      interruption.check();
      yield* page.records;
      after = page.next;
    } while (after !== undefined);
  } catch (error) {
    throw error instanceof ApiError && error.code === "malformed" ? new Error(NO_ROUTE) : error;
  } finally {
    interruption.stop();
  }
}

/** What all of a tenant's users depend on. */
interface Settings {
  tenant: Line<"tenant">;
  groups: Group[];
  /** The records among these that cannot be read. */
  unreadable: string[];
}

/** A setting that this command does not know may be a restriction, so it is never passed over. */
function parsed(record: ExportedRecord): Restorable | undefined {
  return exportedSchema.safeParse(record).data;
}

async function settingsOf(options: TenantOptions): Promise<Settings> {
  const found: Omit<Settings, "tenant"> & Partial<Settings> = { groups: [], unreadable: [] };
  for await (const record of recordsOf(options)) {
    if (record.kind === "unreadable") found.unreadable.push(String(record.record));
    else if (record.kind !== "tenant" && record.kind !== "group") break;
    else {
      const line = parsed(record);
      if (line?.kind === "tenant") found.tenant = line;
      else if (line?.kind === "group") found.groups.push({ ...line, rules: line.rules ?? [] });
      else
        throw new Error(
          `a ${record.kind} has a setting that this command does not know; upgrade it`,
        );
    }
  }
  if (found.tenant) return { ...found, tenant: found.tenant };
  throw new Error('the settings of the tenant cannot be read; see "tollgate damage list"');
}

/** Gives the function that writes one user to both files, and notes what it loses. */
function userWriter(
  { tenant, groups, unreadable }: Settings,
  { now, ignored }: Circumstances,
  append: Append,
  { narrowed }: Report,
): (user: PasswordLine, hash: string) => void {
  const byName = new Map(groups.map((it) => [it.name, it]));
  const isDamaged = (group: string): boolean =>
    !byName.has(group) && unreadable.some((record) => record === `groups/${tenant.name}/${group}`);

  return ({ username: name, clientId, groups: joined = [], previous }, hash) => {
    if (previous && previous.until > now) narrowed.push({ name, reason: "grace" });
    const hasDamage = joined.some(isDamaged);
    if (hasDamage) narrowed.push({ name, reason: "damaged-group" });
    const own = hasDamage ? [] : joined.flatMap((it) => byName.get(it) ?? []);
    // Mosquitto compares names by their bytes, and a device may send its own in either form.
    for (const spelt of new Set([name, name.normalize("NFD")])) {
      const id = ignored.includes("client-ids") ? (clientId ?? spelt) : undefined;
      const { lines, losses } = aclOf(own, spelt, id);
      append("password_file", `${spelt}:${hash}\n`);
      if (lines.length > 0) append("acl_file", `user ${spelt}\n${lines.join("\n")}\n\n`);
      if (spelt === name)
        narrowed.push(...losses.map(({ why, pattern }) => ({ name, reason: why, rule: pattern })));
    }
  };
}

export async function exportForMosquitto(
  folder: string | undefined,
  flags: WayBackFlags,
): Promise<void> {
  if (folder === undefined || folder === "-")
    throw new Error("name the folder for password_file and acl_file");
  const { tenant = labelArgument(process.env.TOLLGATE_TENANT ?? DEFAULT_TENANT) } = flags;
  const options = { ...flags, tenant };
  const settings = await settingsOf(options);
  const { allow, deny, keepHashes } = settings.tenant;
  const { ignore: ignored = [] } = options;
  if (allow.length + deny.length > 0 && !ignored.includes("addresses")) {
    throw new Error(
      "the tenant has address rules, and the files would admit its users from anywhere; put the rules in a firewall, and add --ignore addresses",
    );
  }
  const circumstances = { now: Date.now(), keepsHashes: keepHashes !== undefined, ignored };
  const report: Report = { users: 0, leftOut: [], narrowed: [], issuers: [] };
  const unreadable = new Set<string>();

  await writePair(folder, async (append) => {
    const write = userWriter(settings, circumstances, append, report);
    // A name can come twice, if its credential is replaced while the pages are read.
    const names = new Set<string>();
    let isChanged = false;
    for await (const record of recordsOf(options)) {
      if (record.kind === "removal" || record.kind === "serial") break;
      if (record.kind === "unreadable") unreadable.add(String(record.record));
      if (record.kind === "issuer") report.issuers.push(String(record.name));
      if (record.kind !== "credential") continue;
      const line = parsed(record);
      const entry = line?.kind === "credential" ? entryOf(line, circumstances) : "unknown_setting";
      const name = nameOf(record as Nameable);
      if (record.username) isChanged ||= names.size === names.add(name).size;
      if (typeof entry === "string") report.leftOut.push({ name, reason: entry });
      else {
        write(entry.user, entry.hash);
        report.users++;
      }
    }
    // Old rules and new memberships could add up to a right that nobody ever had.
    if (isChanged || !sameJson(settings, await settingsOf(options)))
      throw new ChangedMeanwhile("the tenant was changed meanwhile; run the command again");
  });

  showReport(folder, report, options);
  if (!keepHashes && report.leftOut.some(({ reason }) => reason === "no_hash"))
    tell(`To keep such hashes, run "tollgate tenant set ${tenant} --keep-hashes mosquitto".`);
  reportUnreadable("the export", unreadable);
}
