import type { Command } from "commander";
import type { Credential } from "../../../shared/api/credentials.ts";
import type { RotationFlags } from "../bulk/rotation.ts";
import { once } from "../options/device-file.ts";
import { durationArgument } from "../options/options.ts";
import { tenantCommand } from "../remote.ts";
import { tell } from "../terminal/output.ts";
import { readSecret } from "../terminal/secret-input.ts";
import { requireOneChoice, withBulkFlags } from "./credential-choice.ts";
import type { FieldOptions } from "./credential-fields.ts";
import { patchAsRead, resolve } from "./credential-record.ts";

/** What takes the place of a rotation, for the kinds that have no password. */
const ROTATIONS: Partial<Record<Credential["type"], string>> = {
  key: 'use "credential update" with --add-public-key, and later with --remove-public-key',
  enrolled: "have its CA issue it a new certificate, which works at once",
};

/**
 * Whether the rotation of one credential is to keep the password of an earlier grace. A script
 * cannot be asked, so it is warned and goes on.
 */
async function keepsOld(credential: Credential, flags: RotationFlags): Promise<boolean> {
  const { graceUntil } = credential;
  const isInGrace = Date.parse(graceUntil ?? "") > Date.now();
  if (!isInGrace || flags.grace === 0) return flags.keepOld === true;
  const { firstUseOf } = await import("../bulk/devices.ts");
  const newPasswordUsedAt =
    credential.newPasswordUsedAt ?? (await firstUseOf(flags, credential.id));
  if (flags.keepOld && newPasswordUsedAt)
    tell(
      `Warning: it has used its newer password since ${newPasswordUsedAt}, and --keep-old ends that one.`,
    );
  if (flags.keepOld) return true;
  const use = newPasswordUsedAt
    ? `has used its newer password since ${newPasswordUsedAt}. The old one`
    : "may still use its old password, which";
  tell(
    `Warning: it was rotated before, and ${use} works until ${graceUntil}. Rotating again ends that password at once. With --keep-old, that one is kept and the newer one ends.`,
  );
  if (flags.yes || !process.stdin.isTTY) return false;
  const { ask } = await import("../bulk/confirmation.ts");
  const typed = await ask('Type "keep" to keep the old password, or "end" to end it: ');
  if (typed === "keep" || typed === "end") return typed === "keep";
  throw new Error('that is neither "keep" nor "end". Nothing was changed.');
}

async function rotate(
  who: string | undefined,
  options: RotationFlags & Pick<FieldOptions, "passwordStdin" | "quiet">,
): Promise<void> {
  requireOneChoice(who, options);
  if (options.keepOld && options.grace === 0)
    throw new Error("--grace 0 ends every old password, so it cannot go with --keep-old");
  if (who === undefined) {
    if (options.passwordStdin) throw new Error("--password-stdin is for one credential");
    return (await import("../bulk/rotation.ts")).rotateMany(options);
  }
  if (options.out !== undefined || options.dryRun || options.resume)
    throw new Error("--out, --resume and --dry-run go with --file or --group");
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
    .option("--resume", "finish the run that wrote --out, and leave alone those that it rotated")
    .option("--yes", "rotate without asking")
    .action(rotate);
}
