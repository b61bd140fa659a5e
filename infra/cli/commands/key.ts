import { type Command, Option } from "commander";
import { preloadsOf } from "../../../shared/api/gateway-keys.ts";
import { endText } from "../../../shared/api/key-words.ts";
import { type ApiKey, keySchema } from "../../../shared/api/keys.ts";
import { ROLES } from "../../../shared/roles.ts";
import { ApiError } from "../../client/api.ts";
import { collect, durationArgument, labelArgument } from "../options/options.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import { call, listAll, type RemoteOptions, remoteCommand, remove } from "../remote.ts";
import { print, printable, printList, printRecord, tell } from "../terminal/output.ts";

export interface EndOptions extends TimeOptions {
  notAfter?: string;
}

interface IssueOptions extends RemoteOptions, EndOptions {
  quiet?: boolean;
}

const ALL = "/v1/keys";

export function withEndFlags(command: Command): Command {
  const help = "when the key ends, such as 90d or 2040-05-06 17:30; a date alone means 00:00";
  return withTimeFlags(command.option("--not-after <time>", help));
}

export function endOf(options: EndOptions): string | undefined {
  return timeOf("--not-after", options.notAfter, options);
}

async function create(path: string, body: object, options: IssueOptions): Promise<ApiKey> {
  const request = { method: "POST", path, body, answer: keySchema };
  const created = await call(options, request).catch((error: unknown) => {
    const isUnknown = /Unrecognized key.*notAfter|role: Invalid option/;
    if (!(error instanceof ApiError && isUnknown.test(error.message))) throw error;
    throw new Error("these functions know no read keys, backup keys or ends; upgrade them");
  });
  const { warnings = [], ...shown } = created;
  if (options.quiet) print(printable(created.key ?? ""));
  else printRecord(options.json ? created : shown, options);
  if (!options.quiet && !options.json) tell("The key is shown only this once.");
  for (const warning of warnings) tell(`Warning: ${printable(warning)}`);
  return created;
}

export function addKeyCommands(program: Command): void {
  const group = program.command("key").description("manage API keys");

  withEndFlags(
    remoteCommand(group, "add [name]", "create a key")
      .addOption(new Option("--role <role>", "what it may do").choices(ROLES).default("verify"))
      .option("--tenant <name>", "limit it to this tenant (repeatable)", collect),
  )
    .option("-q, --quiet", "print only the key")
    .action(
      async (
        name: string | undefined,
        options: IssueOptions & { role: string; tenant?: string[] },
      ) => {
        // Someone who works with TOLLGATE_TENANT set does not expect a key to every other tenant.
        const { TOLLGATE_TENANT: current } = process.env;
        const tenants = options.tenant ?? (current ? [current] : undefined);
        await create(ALL, { name, role: options.role, tenants, notAfter: endOf(options) }, options);
      },
    );

  withEndFlags(
    remoteCommand(group, "rotate", "replace a key, and keep the old one for a while")
      .argument("<id>", "the key's id", labelArgument)
      .requiredOption("--grace <time>", "how long the old one works, such as 1h", durationArgument),
  )
    .addOption(
      new Option("--endless", "give the new key no end, though the old one had").conflicts(
        "notAfter",
      ),
    )
    .option("-q, --quiet", "print only the key")
    .action(async (id: string, options: IssueOptions & { grace: number; endless?: boolean }) => {
      const body = {
        graceSeconds: options.grace,
        notAfter: options.endless ? null : endOf(options),
      };
      const { notAfter, createdAt, oldKeyEndsAt } = await create(
        `${ALL}/${id}/rotate`,
        body,
        options,
      );
      // The key is made a moment after the grace has begun.
      if (
        oldKeyEndsAt &&
        Date.parse(oldKeyEndsAt) < Date.parse(createdAt) + 1000 * (options.grace - 1)
      )
        tell(
          `Warning: The old key keeps its earlier end, ${oldKeyEndsAt}. A grace never adds time.`,
        );
      if (notAfter && !body.notAfter)
        tell(`The new key keeps the old one's end, ${notAfter}. --not-after gives it another.`);
    });

  remoteCommand(group, "list", "list the keys").action(async (options: RemoteOptions) =>
    printList(
      await listAll(options, ALL, keySchema),
      {
        ID: (it) => it.id,
        ROLE: (it) => it.role,
        TENANTS: (it) =>
          it.tenants?.concat(it.removedTenants?.map((name) => `${name} (removed)`) ?? []) ??
          "(all)",
        NAME: (it) => it.name,
        CREATED: (it) => it.createdAt,
        ENDS: (it) => endText(it, Date.now()),
        GATEWAY: (it) => it.gateway,
        PRELOADS: preloadsOf,
      },
      options,
    ),
  );

  remoteCommand(group, "remove", "delete a key")
    .argument("<id>", "the key's id", labelArgument)
    .action(async (id: string, options: RemoteOptions) => {
      await remove(options, `${ALL}/${id}`);
      printRecord({ removed: id }, options);
    });
}
