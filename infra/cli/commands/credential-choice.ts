// How a command is told whom it is for: one credential, a file or a group.

import type { Command } from "commander";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { once, withDeviceFile } from "../options/device-file.ts";

export function withBulkFlags(command: Command): Command {
  return withDeviceFile(command)
    .option("--group <name>", "all the members of a group", once)
    .option("--dry-run", "report what would happen, and change nothing");
}

export function requireOneChoice(who: string | undefined, { file, group }: BulkFlags): void {
  if ([who, file, group].filter((it) => it !== undefined).length !== 1)
    throw new Error("give one of these: an id or user name, --file, or --group");
}
