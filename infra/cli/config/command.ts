import type { Command } from "commander";
import { remoteCommand } from "../remote.ts";
import type { ApplyFlags } from "./apply.ts";

export function addApplyCommand(program: Command): void {
  remoteCommand(program, "apply <file>", "make the tenants of a YAML file match it")
    .option("--dry-run", "show the plan, and change nothing")
    .option("--check", "as --dry-run, but exit 1 if a run would change anything")
    .option("--prune", "also remove from those tenants what the file does not have")
    .option("--yes", "do not ask before removing")
    .action(async (path: string, flags: ApplyFlags) =>
      (await import("./apply.ts")).runApply(path, flags),
    );
}
