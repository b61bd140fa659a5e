import { type Command, Option } from "commander";
import type { Credential } from "../../../shared/api/credentials.ts";
import { didYouMean, warnOfMisspelt } from "../misspelt-groups.ts";
import { collect } from "../options/options.ts";
import { tenantCommand } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { type FieldOptions, fieldsOf, withFields } from "./credential-fields.ts";
import { patch, patchAsRead, resolve } from "./credential-record.ts";

type UpdateOptions = FieldOptions & Partial<Record<"clear" | "addGroup" | "removeGroup", string[]>>;

async function update(who: string, options: UpdateOptions): Promise<void> {
  const [fields, credential] = [await fieldsOf(options), await resolve(who, options)];
  await warnOfMisspelt(options.addGroup, options);
  const held = [...credential.groups, ...(options.group ?? []), ...(options.addGroup ?? [])];
  for (const name of options.removeGroup ?? []) {
    if (!held.includes(name))
      tell(printable(`Warning: it is not in a group "${name}".${didYouMean(name, held)}`));
  }
  const { keysAfter } = await import("../options/public-key-file.ts");
  const replaces = {
    ...fields,
    ...Object.fromEntries((options.clear ?? []).map((field) => [field, null])),
    audience: options.audience,
  };
  const patchOf = async (current: Credential): Promise<object> => ({
    ...replaces,
    publicKeys: await keysAfter(current, options),
    generatePassword: options.generatePassword,
    addGroups: options.addGroup,
    removeGroups: options.removeGroup,
  });
  // Only these flags send back what was read. The functions apply the others to what they hold.
  if (options.addPublicKey || options.removePublicKey)
    return patchAsRead(credential, options, patchOf, { replaces });
  await patch(credential, options, await patchOf(credential));
}

export function addUpdateCommand(group: Command): void {
  const clearable = ["clientId", "groups", "attributes", "notBefore", "notAfter"];
  withFields(
    tenantCommand(group, "update <id|username>", "change a password, keys or other fields"),
  )
    .option("--generate-password", "replace the password with a generated one")
    .option("--add-group <name>", "join a group, and keep the others (repeatable)", collect)
    .option("--remove-group <name>", "leave a group (repeatable)", collect)
    .addOption(new Option("--clear <fields...>", "empty these fields").choices(clearable))
    .option("--add-public-key <file>", "add a key, and keep the others (repeatable)", collect)
    .option("--remove-public-key <fingerprint>", "withdraw a key (repeatable)", collect)
    .action(update);
}
