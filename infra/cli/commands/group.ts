import { Argument, type Command } from "commander";
import {
  groupName,
  groupSchema,
  level,
  topicTrialResultSchema,
} from "../../../shared/api/groups.ts";
import { ApiError } from "../../client/api.ts";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { requireClientIdSupport } from "../client-id-rules.ts";
import { nearGroup, warnOfMisspelt } from "../misspelt-groups.ts";
import { withDeviceFile } from "../options/device-file.ts";
import { checked, collect } from "../options/options.ts";
import { call, type TenantOptions, tenantCommand } from "../remote.ts";
import { EXIT } from "../terminal/exit.ts";
import { printable, printRecord, tell } from "../terminal/output.ts";
import { groupPath, patchGroup, showGroup } from "./group-record.ts";
import type { RemoveOptions } from "./group-removal.ts";

export const groupArgument: (text: string) => string = checked(
  (text) => groupName.safeParse(text).success,
  "Use letters, digits, '_' or '-'.",
);

type TrialOptions = TenantOptions & { device?: string; group?: string[]; clientId?: string };

async function tryTopic(level: string, topic: string, options: TrialOptions): Promise<void> {
  const { tenant, device, group: groups, clientId } = options;
  if (device === undefined && !groups) throw new Error("give --device, --group or both");
  const result = await call(options, {
    method: "POST",
    path: `/v1/tenants/${tenant}/topic-trials`,
    body: { level, topic, device, groups, clientId },
    answer: topicTrialResultSchema,
  }).catch((error: unknown) => {
    if (error instanceof ApiError && /Unrecognized key/.test(error.message)) return undefined;
    throw error;
  });
  if (result?.allowed === undefined)
    throw new Error("these functions cannot try a topic in this way; upgrade them");
  const { allowed, granted, unusable, unknownGroups, group, rule } = result;
  const words = {
    result: allowed ? "allow" : "deny",
    device: unusable?.replaceAll("_", " "),
    rules: rule ? `${granted ? "grant" : "refuse"} it` : "none applies",
    group,
    rule: rule && `${rule.level} ${rule.pattern}`,
  };
  printRecord(options.json ? result : words, options);
  for (const name of unknownGroups ?? [])
    tell(printable(`Warning: there is no group "${name}".${await nearGroup(name, options)}`));
  if (!allowed) process.exitCode = EXIT.denied;
}

export function addGroupCommands(program: Command): void {
  const group = program.command("group").description("manage groups and their rules");
  const named = (verb: string, description: string): Command =>
    tenantCommand(group, verb, description).argument("<name>", "the group", groupArgument);

  named("add", "add a rule, or change its level; this creates the group")
    .addArgument(new Argument("<level>", "what it grants").choices(level.options))
    .argument(
      "<pattern>",
      "* is any text, $ a word, and ~ the user's name; for topics, + and # are MQTT's, and +{clientid} is the client id",
    )
    .action(async (name: string, level: string, pattern: string, options: TenantOptions) => {
      await requireClientIdSupport(options, [{ pattern }]);
      await patchGroup(name, { pattern, level }, options);
    });

  withDeviceFile(named("join", "put a file's credentials in a group; their others stay"))
    .option("--dry-run", "show what would change, and change nothing")
    .action(async (name: string, options: BulkFlags) => {
      if (options.file === undefined) throw new Error("give --file, which names the credentials");
      await warnOfMisspelt([name], options);
      await (await import("../bulk/join-group.ts")).joinGroup(name, options);
    });

  tenantCommand(group, "list", "list a tenant's groups, and count their members").action(
    async (options: TenantOptions) => (await import("./group-list.ts")).listGroups(options),
  );

  named("show", "show a group's rules").action(async (name: string, options: TenantOptions) => {
    const path = groupPath(options, name);
    showGroup(await call(options, { method: "GET", path, answer: groupSchema }), options);
  });

  tenantCommand(group, "try", "try a topic, and name the rule that decides; exit 1 if denied")
    .addArgument(
      new Argument("<level>", "read to subscribe, write to publish").choices(["read", "write"]),
    )
    .argument("<topic>", "a topic, or for read, a filter")
    .option("--device <id|name>", "a device of any kind")
    .option("--group <name>", "a group, in place of the device's own (repeatable)", collect)
    .option("--client-id <id>", "the connection's client id, for rules with +{clientid}")
    .action(tryTopic);

  named("remove", "remove one rule, or the group and its memberships")
    .argument("[pattern]", "the rule, as it is spelled")
    .option("--yes", "remove a group, or its last rule, without asking")
    .option("--dry-run", "report who would lose or gain what, and change nothing")
    .action(async (name: string, pattern: string | undefined, options: RemoveOptions) => {
      const { removeGroup, removeRule } = await import("./group-removal.ts");
      await (pattern === undefined
        ? removeGroup(name, options)
        : removeRule(name, pattern, options));
    });
}
