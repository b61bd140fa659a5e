import type { Command } from "commander";
import { describeError } from "../../../shared/log.ts";
import { remove, type TenantOptions, tenantCommand } from "../remote.ts";
import { printRecord } from "../terminal/output.ts";
import { activityFields } from "./activity.ts";
import { addAddCommand } from "./credential-add.ts";
import { addGraceCommand } from "./credential-grace.ts";
import { addListCommand } from "./credential-list.ts";
import { collectionPath, resolve, shown } from "./credential-record.ts";
import { addRotateCommand } from "./credential-rotate.ts";
import { addStatusCommands } from "./credential-status.ts";
import { addUpdateCommand } from "./credential-update.ts";
import { unreadableCredential } from "./damage.ts";

export function addCredentialCommands(program: Command): void {
  const group = program.command("credential").description("add, inspect and revoke credentials");

  addAddCommand(group);
  addListCommand(group);

  tenantCommand(group, "show <id|username>", "show a credential").action(
    async (who: string, options: TenantOptions) => {
      const credential = await resolve(who, options);
      const activity = await activityFields(credential, options);
      printRecord({ ...shown(credential, options), ...activity }, options);
    },
  );

  addUpdateCommand(group);
  addRotateCommand(group);
  addGraceCommand(group);
  addStatusCommands(group);

  tenantCommand(group, "remove <id|username>", "delete a credential, and free its name").action(
    async (who: string, options: TenantOptions) => {
      const { id } = await resolve(who, options).catch(async (error: unknown) => {
        const isUnreadable = /tollgate damage list/.test(describeError(error));
        const id = isUnreadable && (await unreadableCredential(who, options));
        if (!id) throw error;
        return { id };
      });
      await remove(options, `${collectionPath(options)}/${id}`);
      printRecord({ removed: id }, options);
    },
  );
}
