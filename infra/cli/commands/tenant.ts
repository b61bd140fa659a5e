import { type Command, Option } from "commander";
import type { Condition } from "../../../shared/api/etags.ts";
import { KEPT_HASH_FORMS, type Tenant, tenantSchema } from "../../../shared/api/tenants.ts";
import { editable, editRecord, orEmptied } from "../conditional.ts";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { collect, durationArgument, integerArgument, labelArgument } from "../options/options.ts";
import { call, listAll, type RemoteOptions, remoteCommand } from "../remote.ts";
import { durationText } from "../terminal/duration.ts";
import { cell, printList, printRecord, tell } from "../terminal/output.ts";
import { withTenantRemoval } from "./tenant-removal.ts";

interface SetOptions extends RemoteOptions {
  allow?: string[];
  deny?: string[];
  minSeclevel?: number;
  curveAllowAny?: boolean;
  lease?: number;
  keepHashes?: Tenant["keepHashes"] | false;
  defaultGroup?: string[];
  /** False under --no-default-groups. */
  defaultGroups: boolean;
  clear?: boolean;
}

const ALL = "/v1/tenants";

async function set(name: string, options: SetOptions): Promise<void> {
  const path = `${ALL}/${name}`;
  const { allow, deny, minSeclevel, curveAllowAny, lease: leaseSeconds } = options;
  const keepHashes = options.keepHashes === false ? null : options.keepHashes;
  const defaultGroups = options.defaultGroups ? options.defaultGroup : [];
  async function apply(current: Tenant | undefined, condition: Condition): Promise<void> {
    const kept = options.clear ? undefined : current;
    const body = {
      allow: allow ?? kept?.allow,
      deny: deny ?? kept?.deny,
      minSeclevel: minSeclevel ?? kept?.minSeclevel,
      // "Off" is sent by leaving the field out, which an older server accepts too.
      curveAllowAny: (curveAllowAny ?? kept?.curveAllowAny) || undefined,
      leaseSeconds: (leaseSeconds ?? kept?.leaseSeconds) || undefined,
      keepHashes,
      // They stay if they are left out, as they must be for an older server.
      defaultGroups: defaultGroups?.length || current?.defaultGroups ? defaultGroups : undefined,
    };
    const saved = await call(options, {
      method: "PUT",
      path,
      body,
      condition,
      answer: tenantSchema,
    });
    printRecord(saved, options);
    const dropped = kept?.deny.filter((it) => !saved.deny.includes(it)) ?? [];
    if (dropped.length > 0) tell(`--deny replaces the list, which no longer has: ${cell(dropped)}`);
    const ended = current?.defaultGroups?.filter((it) => !saved.defaultGroups?.includes(it)) ?? [];
    if (ended.length > 0) tell(`New devices no longer join: ${cell(ended)}. Their members stay.`);
  }
  const rules = { allow, deny, minSeclevel, curveAllowAny, leaseSeconds };
  await editRecord(editable(options, `the tenant "${name}"`, path, tenantSchema), {
    apply,
    replaces: { ...(options.clear ? orEmptied(rules) : rules), keepHashes, defaultGroups },
    mends: options.clear,
  });
  await warnOfMisspelt(defaultGroups, { ...options, tenant: name });
}

export function addTenantCommands(program: Command): void {
  const group = program.command("tenant").description("manage tenants and their address rules");
  const named = (verb: string, description: string): Command =>
    remoteCommand(group, verb, description).argument("<name>", "the tenant", labelArgument);

  named("set", "create a tenant, or replace the rules that you name")
    .alias("add")
    .option("--allow <cidr>", "admit only these addresses (repeatable)", collect)
    .option("--deny <cidr>", "refuse these addresses (repeatable)", collect)
    .option(
      "--min-seclevel <bits>",
      "the weakest encryption for authserver",
      integerArgument(0, 65_536),
    )
    .option("--curve-allow-any", "admit any CURVE key that is not barred")
    .option("--no-curve-allow-any", "admit only the CURVE keys that have a credential")
    .option(
      "--lease <time>",
      "how long gateways may admit known devices offline, such as 24h",
      durationArgument,
    )
    .addOption(
      new Option(
        "--keep-hashes <broker>",
        "also keep a weaker hash of each password, so that you can go back to this broker's files",
      ).choices(KEPT_HASH_FORMS),
    )
    .option("--no-keep-hashes", "delete those hashes, and keep no more")
    .option("--default-group <name>", "a group that each new device joins (repeatable)", collect)
    .addOption(
      new Option("--no-default-groups", "let new devices join no group").conflicts("defaultGroup"),
    )
    .option("--clear", "empty the rules that you do not name; default groups and kept hashes stay")
    .action(set);

  remoteCommand(group, "list", "list the tenants").action(async (options: RemoteOptions) =>
    printList(
      await listAll(options, ALL, tenantSchema),
      {
        NAME: (it) => it.name,
        ALLOW: (it) => it.allow,
        DENY: (it) => it.deny,
        LEASE: (it) => (it.leaseSeconds ? durationText(it.leaseSeconds) : ""),
        "DEFAULT GROUPS": (it) => it.defaultGroups,
      },
      options,
    ),
  );

  named("show", "show a tenant").action(async (name: string, options: RemoteOptions) => {
    const path = `${ALL}/${name}`;
    printRecord(await call(options, { method: "GET", path, answer: tenantSchema }), options);
  });

  withTenantRemoval(named("remove", "delete an empty tenant"));
}
