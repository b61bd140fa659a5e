import type { Command } from "commander";
import { removalSchema, type TenantRemoval } from "../../../shared/api/tenant-removal.ts";
import {
  lossesOf,
  lossOfCaller,
  obstacleOf,
  wholeRemoval,
} from "../../../shared/api/tenant-removal-words.ts";
import { ApiError } from "../../client/api.ts";
import { ask } from "../bulk/confirmation.ts";
import { call, type RemoteOptions, remove } from "../remote.ts";
import { printable, printRecord, tell } from "../terminal/output.ts";

interface RemovalOptions extends RemoteOptions {
  dryRun?: boolean;
  yes?: boolean;
}

/** Gives nothing if the functions are too old to say. */
async function preview(path: string, options: RemovalOptions): Promise<TenantRemoval | undefined> {
  try {
    return await wholeRemoval((after) =>
      call(options, {
        method: "GET",
        path: `${path}/removal`,
        query: { after },
        answer: removalSchema,
      }),
    );
  } catch (error) {
    const isUnknown = error instanceof ApiError && /do not know this request/.test(error.message);
    if (!isUnknown || options.dryRun) throw error;
    return undefined;
  }
}

/** Says what goes with the tenant, and at a terminal asks first. A script is told, and goes on. */
async function removeTenant(name: string, options: RemovalOptions): Promise<void> {
  const path = `/v1/tenants/${name}`;
  const removal = await preview(path, options);
  const warnings = removal
    ? [
        ...lossesOf(removal).map(([heading, names]) => `${heading}: ${names.join(", ")}`),
        lossOfCaller(removal) ?? [],
      ].flat()
    : ["These functions cannot say which keys, gateways and groups go with the tenant."];
  const obstacle = removal && obstacleOf(removal);
  if (options.dryRun || !obstacle) for (const warning of warnings) tell(printable(warning));
  if (options.dryRun && options.json && removal) printRecord(removal, options);
  if (obstacle) throw new Error(`"${name}" cannot be removed. ${obstacle}`);
  if (options.dryRun) return tell(`"${name}" can be removed. Nothing was changed.`);
  const asks = warnings.length > 0 && !options.yes && process.stdin.isTTY;
  if (asks && (await ask("To go on, type the tenant's name: ")) !== name)
    throw new Error("that is not its name. Nothing was changed.");
  await remove(options, path);
  printRecord({ removed: name }, options);
}

export function withTenantRemoval(command: Command): Command {
  return command
    .option("--dry-run", "only say what blocks it, and what would go with it")
    .option("--yes", "do not ask first")
    .action(removeTenant);
}
