import { type Command, Option } from "commander";
import {
  type Authority,
  type AuthoritySettings,
  authoritySchema,
} from "../../../shared/api/authorities.ts";
import { barredSerialSchema, crlQuery } from "../../../shared/api/barring.ts";
import { NAME_FIELDS } from "../../../shared/kinds/enrolled/description.ts";
import type { BarOptions } from "../authority/barring.ts";
import {
  getAuthority,
  pathOf,
  reviseAuthority,
  settingsOf,
  showAuthorities,
  showAuthority,
} from "../authority/records.ts";
import type { AddOptions, CaOptions } from "../authority/trust.ts";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { collect, integerArgument, labelArgument } from "../options/options.ts";
import { listAll, remove, type TenantOptions, tenantCommand } from "../remote.ts";
import { printList, printRecord, tell } from "../terminal/output.ts";

interface SetOptions extends TenantOptions {
  group?: string[];
  groups: boolean;
  close?: true;
  open?: true;
}

type Named = (verb: string, description: string) => Command;

const GROUP_HELP = "a group that new devices start in (repeatable)";

// These load the ASN.1 library, which no other command should wait for.
const trust = (): Promise<typeof import("../authority/trust.ts")> =>
  import("../authority/trust.ts");
const barring = (): Promise<typeof import("../authority/barring.ts")> =>
  import("../authority/barring.ts");

function withCaFile(command: Command): Command {
  return command
    .argument("<file>", "the certificate of the CA that signs the devices', in PEM or DER")
    .option("--pick <number>", "which of the file's CAs, if it asks", integerArgument(1, 9999));
}

async function set(name: string, options: SetOptions): Promise<void> {
  const groups = options.groups ? options.group : [];
  const closed = options.open ? false : options.close;
  if (!groups && closed === undefined)
    throw new Error("give --group, --no-groups, --close or --open");
  const revise = (held: Authority): AuthoritySettings => ({
    ...settingsOf(held),
    groups: groups ?? held.groups,
    closed: closed ?? held.closed,
  });
  showAuthority(await reviseAuthority(options, name, revise, { groups, closed }), options);
  await warnOfMisspelt(groups, options);
  if (groups) tell("Devices that have enrolled keep the groups that they have.");
}

function hexOf(serialNumber: string): string {
  return BigInt(serialNumber).toString(16).toUpperCase().replace(/^-?/, "$&0x");
}

function addBarringCommands(named: Named): void {
  named("crl", "load a CRL: bar its serial numbers for good, and end their sessions")
    .argument("<file>", "in PEM or DER, or - for standard input")
    .addOption(
      new Option("--holds <what>", "what to do with certificates that are on hold")
        .choices(crlQuery.shape.holds.unwrap().options)
        .default("bar"),
    )
    .action(async (name, file, options) => (await barring()).loadCrls(name, file, options));

  named("bar", "bar serial numbers for good, and end their sessions")
    .argument("[serial...]", "in base 10, or in hex as 0x1A2B or 1A:2B")
    .option("--cert <file>", "the certificate, in place of its serial number")
    .addOption(
      new Option("--issuer <name>", "which CA's, if its CAs' names differ").conflicts("cert"),
    )
    .action(async (name: string, serials: string[], options: BarOptions) =>
      (await barring()).bar(name, serials, options),
    );

  named("bars", "list the barred serial numbers")
    .option("--serial <number>", "only this one")
    .action(async (name: string, options: TenantOptions & { serial?: string }) => {
      const path = `${pathOf(options, name)}/barred-serials`;
      printList(
        await listAll(options, path, barredSerialSchema, { serialNumber: options.serial }),
        {
          SERIAL: (it) => hexOf(it.serialNumber),
          DEVICE: (it) => it.username,
          BARRED: (it) => it.barredAt,
          BY: (it) => it.by,
          ISSUER: (it) => it.issuer,
        },
        options,
      );
    });
}

export function addAuthorityCommands(program: Command): void {
  const group = program.command("authority").description("admit a CA's devices, and load its CRLs");
  const named: Named = (verb, description) =>
    tenantCommand(group, verb, description).argument("<name>", "your name for it", labelArgument);

  withCaFile(named("add", "trust a CA, whose devices then enrol at their first login"))
    .option("--group <name>", GROUP_HELP, collect)
    .addOption(
      new Option("--name-from <field>", "the field that names a device (default: cn)").choices(
        NAME_FIELDS,
      ),
    )
    .option("--closed", "admit only the devices that you add")
    .action(async (name: string, file: string, options: AddOptions) =>
      showAuthority(await (await trust()).add(name, file, options), options),
    );

  tenantCommand(group, "list", "list a tenant's authorities").action(
    async (options: TenantOptions) =>
      showAuthorities(await listAll(options, pathOf(options), authoritySchema), options),
  );

  named("show", "show an authority, with its CAs' ends and their CRLs' ages").action(
    async (name: string, options: TenantOptions) =>
      showAuthority(await getAuthority(options, name), options),
  );

  named("set", "change its groups, or close or open it; the rest stays")
    .option("--group <name>", GROUP_HELP, collect)
    .addOption(
      new Option("--no-groups", "start new devices in only the tenant's default groups").conflicts(
        "group",
      ),
    )
    .option("--close", "let no new device enrol")
    .addOption(new Option("--open", "let new devices enrol again").conflicts("close"))
    .action(set);

  addBarringCommands(named);

  withCaFile(named("rollover", "trust a CA's successor too, or take its renewal")).action(
    async (name: string, file: string, options: CaOptions) =>
      showAuthority(await (await trust()).rollOver(name, file, options), options),
  );

  named("retire", "stop trusting one of its CAs, at the end of a rollover")
    .argument("<key>", 'the CA\'s key, as "show" prints it, or its name')
    .option("--yes", "do so even if devices have not renewed")
    .action(async (name: string, key: string, options: TenantOptions) =>
      showAuthority(await (await trust()).retire(name, key, options), options),
    );

  named("remove", "stop trusting an authority, which disconnects all its devices").action(
    async (name: string, options: TenantOptions) => {
      await remove(options, pathOf(options, name));
      printRecord({ removed: name }, options);
      tell(
        "Its devices are now refused, and their sessions end. They and its barred serial numbers stay stored: to bring them back, add it again under this name, with one of its CAs.",
      );
    },
  );
}
