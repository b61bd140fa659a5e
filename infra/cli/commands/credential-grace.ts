import { type Command, Option } from "commander";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { once } from "../options/device-file.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import { tenantCommand } from "../remote.ts";
import { requireOneChoice, withBulkFlags } from "./credential-choice.ts";
import { resolve } from "./credential-record.ts";

type GraceOptions = BulkFlags & TimeOptions & { until?: string; end?: boolean };

async function changeGrace(who: string | undefined, options: GraceOptions): Promise<void> {
  requireOneChoice(who, options);
  const until = timeOf("--until", options.until, options);
  if (until === undefined && !options.end) throw new Error("give --until or --end");
  const id = who === undefined ? undefined : (await resolve(who, options)).id;
  const { changeGraces } = await import("../bulk/graces.ts");
  await changeGraces(options, until === undefined ? undefined : Date.parse(until), id);
}

export function addGraceCommand(group: Command): void {
  const about = "extend or end the time in which an old password works";
  withTimeFlags(withBulkFlags(tenantCommand(group, "grace [id|username]", about)))
    .option("--until <time>", "when it is to end, such as 14d or 2040-05-06 17:30", once)
    .addOption(new Option("--end", "end it now, with its sessions").conflicts("until"))
    .option("--yes", "change a file or a group without asking")
    .action(changeGrace);
}
