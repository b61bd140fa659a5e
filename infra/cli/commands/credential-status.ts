import { type Command, Option } from "commander";
import type { Credential } from "../../../shared/api/credentials.ts";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { once } from "../options/device-file.ts";
import { tenantCommand } from "../remote.ts";
import { requireOneChoice, withBulkFlags } from "./credential-choice.ts";
import { patch, resolve } from "./credential-record.ts";

async function changeByCertificate(
  cert: string,
  status: Credential["status"],
  options: BulkFlags,
): Promise<void> {
  const { holdersOf } = await import("../authority/holder.ts");
  const adds = status !== "active" && !options.dryRun;
  const ids = await holdersOf(cert, options, { adds });
  await (await import("../bulk/status-changes.ts")).changeMany(ids, { ...options, status });
}

export function addStatusCommands(group: Command): void {
  for (const [verb, status, description] of [
    ["suspend", "suspended", "refuse a credential until it is resumed"],
    ["resume", "active", "accept a suspended credential again"],
    ["revoke", "revoked", "refuse a credential for good"],
  ] as const) {
    const command = withBulkFlags(tenantCommand(group, `${verb} [id|username]`, description));
    if (status === "revoked") command.option("--yes", "revoke a file or a group without asking");
    command.addOption(
      new Option("--cert <file>", "the device that has this certificate")
        .conflicts(["file", "group"])
        .argParser(once),
    );
    command.action(async (who: string | undefined, options: BulkFlags & { cert?: string }) => {
      if (options.cert !== undefined) {
        if (who !== undefined) throw new Error("give an id or user name, or --cert, but not both");
        return changeByCertificate(options.cert, status, { ...options, yes: true });
      }
      requireOneChoice(who, options);
      const one = who === undefined ? undefined : await resolve(who, options);
      if (one && !options.dryRun) return patch(one, options, { status });
      await (await import("../bulk/status-changes.ts")).changeMany(one && [one.id], {
        ...options,
        status,
      });
    });
  }
}
