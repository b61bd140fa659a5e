import type { Command } from "commander";
import { type Contact, heardText } from "../../../shared/activity/uplink-words.ts";
import { gatewaysSchema } from "../../../shared/api/activity.ts";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { pageOf } from "../../../shared/api/fields.ts";
import {
  type AddedGateway,
  environmentFile,
  gatewaysOf,
  keyRequestOf,
  missingAmong,
  type NewGateway,
  preloadsOf,
  type Surroundings,
  sensitivityOf,
  warningsOf,
} from "../../../shared/api/gateway-keys.ts";
import { groupSchema } from "../../../shared/api/groups.ts";
import { endText } from "../../../shared/api/key-words.ts";
import { keySchema } from "../../../shared/api/keys.ts";
import { tenantSchema } from "../../../shared/api/tenants.ts";
import { ApiError } from "../../client/api.ts";
import { nearGroup } from "../misspelt-groups.ts";
import { collect, labelArgument } from "../options/options.ts";
import {
  call,
  find,
  listAll,
  locate,
  type RemoteOptions,
  remoteCommand,
  remove,
  type TenantOptions,
  tenantCommand,
} from "../remote.ts";
import { printList, printRecord, tell } from "../terminal/output.ts";
import { guardedColumn } from "./activity-shadow.ts";
import { groupArgument } from "./group.ts";
import { type EndOptions, endOf, withEndFlags } from "./key.ts";

const KEYS = "/v1/keys";

async function gateways(options: RemoteOptions): Promise<AddedGateway[]> {
  return gatewaysOf(await listAll(options, KEYS, keySchema), Date.now());
}

async function gatewayNamed(
  name: string,
  options: RemoteOptions,
): Promise<AddedGateway | undefined> {
  return (await gateways(options)).find((it) => it.name === name);
}

async function surroundingsOf(
  { tenant, preload }: NewGateway,
  options: RemoteOptions,
): Promise<Surroundings> {
  const path = `/v1/tenants/${tenant}`;
  const settings = await find(options, path, tenantSchema);
  if (!settings) throw new Error(`there is no tenant "${tenant}"; see "tollgate tenant list"`);
  const missingGroups = await missingAmong(preload, {
    hasRules: async (group) => Boolean(await find(options, `${path}/groups/${group}`, groupSchema)),
    members: (group, after) =>
      call(options, {
        method: "GET",
        path: `${path}/credentials`,
        query: { group, after, limit: 1 },
        answer: pageOf(credentialSchema),
      }),
  });
  const hints = new Map<string, string>();
  for (const name of missingGroups) hints.set(name, await nearGroup(name, { ...options, tenant }));
  return { hasLeases: Boolean(settings.leaseSeconds), missingGroups, hints };
}

/** Waits for what was printed to be written, and gives the error if it was not. */
function outputFault(): Promise<NodeJS.ErrnoException | null | undefined> {
  // With no listener, the error would end the process.
  process.stdout.on("error", () => {});
  return new Promise((resolve) => process.stdout.write("", resolve));
}

async function add(
  name: string,
  options: TenantOptions & EndOptions & { preload?: string[] },
): Promise<void> {
  if ((await gatewayNamed(name, options))?.live) {
    throw new Error(
      `there is already a gateway "${name}"; choose another name, or run "tollgate gateway remove ${name}" first`,
    );
  }
  // The list of keys lacked some that cannot be read, and one of them may have this name.
  if (process.exitCode) throw new Error("no gateway was added");
  const preload = [...new Set(options.preload)];
  const url = new URL(locate(options).url);
  const gateway = { name, tenant: options.tenant, preload, notAfter: endOf(options), url };
  // Everything else is asked first, so that no failure comes between making the key and showing it.
  const warnings = warningsOf(gateway, await surroundingsOf(gateway, options));
  const body = keyRequestOf(gateway);
  const created = await call(options, {
    method: "POST",
    path: KEYS,
    body,
    answer: keySchema,
  }).catch((error: unknown) => {
    if (!(error instanceof ApiError && /Unrecognized key/.test(error.message))) throw error;
    throw new Error('these functions know no gateways; upgrade them, or use "tollgate key add"');
  });
  const environment = environmentFile(gateway, created.key ?? "");
  if (options.json) printRecord({ ...created, environment }, options);
  else process.stdout.write(environment);
  const fault = await outputFault();
  if (fault) {
    await remove(options, `${KEYS}/${created.id}`);
    throw new Error(`the key could not be printed (${fault.code}), so no gateway was added`);
  }
  tell("The key is shown only this once. Save this as /etc/tollgate/bridge.env, with mode 600.");
  if (preload.length > 0) tell(sensitivityOf(preload));
  for (const warning of warnings) tell(`Warning: ${warning}`);
}

/** Adds when each was last heard, from its tenant's activity. */
async function withContacts(
  all: AddedGateway[],
  options: RemoteOptions,
): Promise<(AddedGateway & Partial<Contact>)[]> {
  const contacts = new Map<string, Contact>();
  try {
    for (const tenant of new Set(all.flatMap(({ tenants }) => tenants?.[0] ?? []))) {
      const heard = await find(options, `/v1/tenants/${tenant}/gateways`, gatewaysSchema);
      for (const { name, lastHeardAt, silent, stopped, idleUntil, shadow } of heard?.items ?? [])
        contacts.set(`${tenant}/${name}`, { lastHeardAt, silent, stopped, idleUntil, shadow });
    }
  } catch {
    tell("The gateways' activity is unavailable.");
  }
  return all.map((it) => ({ ...it, ...contacts.get(`${it.tenants?.[0]}/${it.name}`) }));
}

async function list(options: RemoteOptions): Promise<void> {
  const all = await withContacts(await gateways(options), options);
  printList(
    all,
    {
      GATEWAY: (it) => (it.live ? it.name : `${it.name} (ended)`),
      TENANT: (it) => it.tenants ?? "(all)",
      ...guardedColumn(all),
      PRELOADS: preloadsOf,
      "LAST HEARD": heardText,
      KEYS: (it) => it.keys,
      ...(all.some((it) => it.notAfter) && {
        "KEY ENDS": ({ notAfter }) => endText({ notAfter, plannedEnd: notAfter }, Date.now()),
      }),
    },
    options,
  );
}

async function removeGateway(name: string, options: RemoteOptions): Promise<void> {
  let gateway = await gatewayNamed(name, options);
  if (!gateway) throw new Error(`there is no gateway "${name}"; see "tollgate gateway list"`);
  const keys: string[] = [];
  // It looks again after each round, in case a rotation has made another key meanwhile.
  for (; gateway; gateway = await gatewayNamed(name, options)) {
    for (const id of gateway.keys.toReversed()) {
      await remove(options, `${KEYS}/${id}`);
      keys.push(id);
    }
  }
  printRecord({ removed: name, keys }, options);
  tell(
    `Its bridge wipes its leases when it next reaches Tollgate. If it was stolen, run "tollgate gateway exposed ${name}".`,
  );
}

export function addGatewayCommands(program: Command): void {
  const group = program.command("gateway").description("add and remove gateways");
  const named = (command: Command): Command =>
    command.argument("<name>", "the gateway", labelArgument);

  withEndFlags(
    named(tenantCommand(group, "add", "make a gateway's key, and print its bridge's settings")),
  )
    .option(
      "--preload <group>",
      "let it admit this group's members before their first login (repeatable)",
      (text: string, earlier?: string[]) => collect(groupArgument(text), earlier),
    )
    .action(add);

  remoteCommand(group, "list", "list the gateways of all tenants").action(list);

  named(remoteCommand(group, "remove", "delete all of a gateway's keys")).action(removeGateway);

  named(
    remoteCommand(group, "exposed", "list the passwords to rotate if a gateway was stolen"),
  ).action(async (name: string, options: RemoteOptions) =>
    (await import("../bulk/exposed.ts")).listExposed(name, options),
  );
}
