import { Argument, type Command } from "commander";
import type { Condition } from "../../../shared/api/etags.ts";
import {
  type Group,
  groupName,
  groupSchema,
  level,
  topicTrialResultSchema,
} from "../../../shared/api/groups.ts";
import { withWarnings } from "../../../shared/api/rule-warnings.ts";
import { ApiError } from "../../client/api.ts";
import { ask } from "../bulk/confirmation.ts";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { requireClientIdSupport } from "../client-id-rules.ts";
import { editable, editRecord } from "../conditional.ts";
import { withDeviceFile } from "../options/device-file.ts";
import { checked, collect } from "../options/options.ts";
import { call, listAll, remove, type TenantOptions, tenantCommand } from "../remote.ts";
import { EXIT } from "../terminal/exit.ts";
import { printable, printList, printRecord, tell } from "../terminal/output.ts";
import { warnOfRules } from "../terminal/rule-warnings.ts";

export const groupArgument: (text: string) => string = checked(
  (text) => groupName.safeParse(text).success,
  "Use letters, digits, '_' or '-'.",
);

function pathOf({ tenant }: TenantOptions, name?: string): string {
  return `/v1/tenants/${tenant}/groups${name ? `/${name}` : ""}`;
}

function show(group: Group, options: TenantOptions): void {
  if (options.json) printRecord(withWarnings(group), options);
  else printList(group.rules, { LEVEL: (it) => it.level, PATTERN: (it) => it.pattern }, options);
  warnOfRules(group.rules);
}

async function patch(
  name: string,
  body: object,
  options: TenantOptions,
  condition?: Condition,
): Promise<void> {
  const path = pathOf(options, name);
  show(
    await call(options, { method: "PATCH", path, body, condition, answer: groupSchema }),
    options,
  );
}

type RemoveOptions = TenantOptions & { yes?: true };

/** The group goes with its last rule. A script cannot be asked, so it is warned and goes on. */
async function confirmLastRule(name: string, { yes }: RemoveOptions): Promise<void> {
  tell(
    `Warning: that is the last rule of "${name}". The group goes with it, and so do its memberships and any gateway's right to preload it.`,
  );
  if (yes || !process.stdin.isTTY) return;
  if ((await ask("To go on, type the group's name: ")) !== name)
    throw new Error("that is not its name. Nothing was changed.");
}

function removeRule(name: string, pattern: string, options: RemoveOptions): Promise<void> {
  const levelIn = (group?: Group): string | undefined =>
    group?.rules.find((it) => it.pattern === pattern)?.level;
  const isLast = (group?: Group): boolean => !!levelIn(group) && group?.rules.length === 1;
  const group = editable(options, `the group "${name}"`, pathOf(options, name), groupSchema);
  const view = ({ rules }: Group): object => ({
    rules: rules.map((it) => `${it.level} ${it.pattern}`),
  });
  return editRecord(
    { ...group, view },
    {
      fits: (current, earlier) =>
        !isLast(current) && [undefined, levelIn(earlier)].includes(levelIn(current)),
      async apply(current, condition) {
        if (isLast(current)) await confirmLastRule(name, options);
        await patch(name, { pattern, level: null }, options, condition);
        if (!levelIn(current)) tell("There is no such rule, so nothing was changed.");
      },
    },
  );
}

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
  for (const name of unknownGroups ?? []) tell(printable(`Warning: there is no group "${name}".`));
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
      await patch(name, { pattern, level }, options);
    });

  withDeviceFile(named("join", "put a file's credentials in a group; their others stay")).action(
    async (name: string, options: BulkFlags) => {
      if (options.file === undefined) throw new Error("give --file, which names the credentials");
      await (await import("../bulk/join-group.ts")).joinGroup(name, options);
    },
  );

  tenantCommand(group, "list", "list a tenant's groups").action(async (options: TenantOptions) => {
    const groups = await listAll(options, pathOf(options), groupSchema);
    printList(
      groups.map(withWarnings),
      { NAME: (it) => it.name, RULES: (it) => it.rules.length },
      options,
    );
    for (const { name, rules } of groups) warnOfRules(rules, `group ${name}`);
  });

  named("show", "show a group's rules").action(async (name: string, options: TenantOptions) => {
    const path = pathOf(options, name);
    show(await call(options, { method: "GET", path, answer: groupSchema }), options);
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
    .option("--yes", "remove a last rule, and so the group, without asking")
    .action(async (name: string, pattern: string | undefined, options: RemoveOptions) => {
      if (pattern !== undefined) return removeRule(name, pattern, options);
      await remove(options, pathOf(options, name));
      printRecord({ removed: name }, options);
    });
}
