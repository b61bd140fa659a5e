import type { Command } from "commander";
import type { Credential } from "../../../shared/api/credentials.ts";
import type { RotationFlags } from "../bulk/rotation.ts";
import { once } from "../options/device-file.ts";
import { durationArgument } from "../options/options.ts";
import { tenantCommand } from "../remote.ts";
import { readSecret } from "../terminal/secret-input.ts";
import { requireOneChoice, withBulkFlags } from "./credential-choice.ts";
import type { FieldOptions } from "./credential-fields.ts";
import { patchAsRead, resolve } from "./credential-record.ts";

/** What takes the place of a rotation, for the kinds that have no password. */
const ROTATIONS: Partial<Record<Credential["type"], string>> = {
  key: 'use "credential update" with --add-public-key, and later with --remove-public-key',
  enrolled: "have its CA issue it a new certificate, which works at once",
};

async function rotate(
  who: string | undefined,
  options: RotationFlags & Pick<FieldOptions, "passwordStdin" | "quiet">,
): Promise<void> {
  requireOneChoice(who, options);
  if (options.keepOld && options.grace === 0)
    throw new Error("--grace 0 ends every old password, so it cannot go with --keep-old");
  const { keepsOld, rotateMany } = await import("../bulk/rotation.ts");
  if (who === undefined) {
    if (options.passwordStdin) throw new Error("--password-stdin is for one credential");
    return rotateMany(options);
  }
  if (options.out !== undefined || options.dryRun)
    throw new Error("--out and --dry-run go with --file or --group");
  const credential = await resolve(who, options);
  if (credential.type !== "password") {
    const remedy =
      ROTATIONS[credential.type] ?? "add the new credential, and give this one --not-after";
    throw new Error(`this credential has no password to rotate; ${remedy}`);
  }
  const patchOf = async (current: Credential): Promise<object> => ({
    keepOldPassword: (await keepsOld(current, options)) || undefined,
    graceSeconds: options.grace,
    ...(options.passwordStdin
      ? { password: await readSecret("password") }
      : { generatePassword: true }),
  });
  // Another's change may be a new password, which does not show and which this one would end.
  await patchAsRead(credential, options, patchOf, { fits: () => false });
}

export function addRotateCommand(group: Command): void {
  withBulkFlags(
    tenantCommand(
      group,
      "rotate [id|username]",
      "replace a password, and keep the old one for a while",
    ),
  )
    .requiredOption("--grace <time>", "how long the old one works, such as 7d", durationArgument)
    .option("--keep-old", "during an earlier grace, keep its password and replace the newer one")
    .option("--password-stdin", "read a chosen password, in place of a generated one")
    .option("-q, --quiet", "print only the generated password, or else the id")
    .option("--out <file>", "with --file or --group, a new file for the passwords", once)
    .option("--yes", "rotate without asking")
    .action(rotate);
}
