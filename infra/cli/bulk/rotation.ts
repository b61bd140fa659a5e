// Gives many credentials new passwords. Each is on disk before it is sent, so none is in use but lost.

import { accessSync, constants, lstatSync } from "node:fs";
import { dirname } from "node:path";
import { type Credential, credentialSchema } from "../../../shared/api/credentials.ts";
import { withEtag } from "../../../shared/api/etags.ts";
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { describeError } from "../../../shared/log.ts";
import { ApiError } from "../../client/api.ts";
import { call } from "../remote.ts";
import { EXIT } from "../terminal/exit.ts";
import { deferInterruption } from "../terminal/interruption.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { ask, askForCount, requireTerminal } from "./confirmation.ts";
import { createPasswordFile, type PasswordFile } from "./generated-passwords.ts";
import { callWithRetries, type Failure } from "./selection.ts";
import { type BulkFlags, identify } from "./status-changes.ts";

export interface RotationFlags extends BulkFlags {
  grace: number;
  keepOld?: boolean;
  out?: string;
}

/** How many requests are under way together. A break leaves this many in doubt at most. */
const AT_ONCE = 8;

interface Device {
  where: string;
  id: string;
  username: string;
  etag?: string;
  keepOldPassword?: true;
}

interface Outcome {
  rotated: number;
  /** Those with no password, and revoked ones. */
  passedOver: number;
  failures: Failure[];
}

function pathOf(id: string, { tenant }: RotationFlags): string {
  return `/v1/tenants/${tenant}/credentials/${id}`;
}

/** A credential keeps one old password, so a second grace would lock out a device still in its first. */
function wouldCutGrace({ graceUntil }: Credential, { grace }: RotationFlags): boolean {
  return grace > 0 && graceUntil !== undefined && Date.parse(graceUntil) > Date.now();
}

/**
 * Whether the rotation of one credential is to keep the password of an earlier grace. A script
 * cannot be asked, so it is warned and goes on.
 */
export async function keepsOld(credential: Credential, flags: RotationFlags): Promise<boolean> {
  if (flags.keepOld) return true;
  if (!wouldCutGrace(credential, flags)) return false;
  tell(
    `Warning: it was rotated before, and may still use its old password, which works until ${credential.graceUntil}. Rotating again ends that password at once. With --keep-old, that one is kept and the newer one ends.`,
  );
  if (flags.yes || !process.stdin.isTTY) return false;
  const typed = await ask('Type "keep" to keep the old password, or "end" to end it: ');
  if (typed === "keep" || typed === "end") return typed === "keep";
  throw new Error('that is neither "keep" nor "end". Nothing was changed.');
}

async function devicesOf(flags: RotationFlags, outcome: Outcome): Promise<Device[]> {
  const { found, failures } = await identify(flags);
  outcome.failures = failures;
  const devices: Device[] = [];
  const answer = withEtag(credentialSchema);
  for (const some of chunks(found, AT_ONCE)) {
    const read = some.map(async ({ where, id }) => {
      const request = { method: "GET", path: pathOf(id, flags), answer, tagged: true };
      return { where, credential: await callWithRetries(flags, request) };
    });
    for (const { where, credential } of await Promise.all(read)) {
      const { id, type, status, username = "", graceUntil, etag } = credential;
      const reason = `refused: it was rotated before, and its old password works until ${graceUntil}; wait until then, or give --keep-old or --grace 0`;
      if (type !== "password" || status === "revoked") outcome.passedOver++;
      else if (!wouldCutGrace(credential, flags)) devices.push({ where, id, username, etag });
      else if (flags.keepOld) devices.push({ where, id, username, etag, keepOldPassword: true });
      else failures.push({ where, reason });
    }
  }
  return devices;
}

/** Rotates a few. If one gets no answer, it throws once the others have theirs. */
async function rotateSome(
  some: Device[],
  file: PasswordFile,
  flags: RotationFlags,
  outcome: Outcome,
): Promise<void> {
  file.generate(some.map(({ username }) => username));
  const faults: unknown[] = [];
  const rotations = some.map(async ({ where, id, username, etag, keepOldPassword }) => {
    const body = { password: file.get(username), graceSeconds: flags.grace, keepOldPassword };
    try {
      // It is not sent twice, since a second change would end the old password's grace.
      await call(flags, {
        method: "PATCH",
        path: pathOf(id, flags),
        body,
        condition: { ifMatch: etag },
        answer: credentialSchema,
      });
      outcome.rotated++;
    } catch (error) {
      const isRefusal = error instanceof ApiError;
      if (!isRefusal || !["not_found", "conflict", "changed"].includes(error.code))
        faults.push(error);
      const reason = isRefusal
        ? `the saved password of "${username}" is not in use: ${describeError(error)}`
        : `the saved password of "${username}" may or may not be in use`;
      outcome.failures.push({ where, reason });
    }
  });
  await Promise.all(rotations);
  if (faults.length > 0) throw faults[0];
}

function summarise(outcome: Outcome, left: number, flags: RotationFlags): void {
  const { rotated, passedOver, failures } = outcome;
  const { dryRun = false, json, out } = flags;
  if (failures.length > 0) process.exitCode = EXIT.refused;
  if (json) printRecord({ ...outcome, left, dryRun }, flags);
  else {
    for (const { where, reason } of failures) tell(printable(`${where}: ${reason}`));
    const done = dryRun ? `Dry run, nothing was changed: ${rotated} would be` : rotated;
    print(`${done} rotated, ${passedOver} revoked or with no password, ${failures.length} failed`);
  }
  if (left > 0)
    tell(
      `Stopped with ${left} not known to be rotated. Keep ${out}, and run it again with another --out. For a name in both files, the later password holds.`,
    );
}

/** Fails early, since reading a large group and confirming it come before the file is made. */
function requireNewFile(out: string): void {
  if (out === "-") throw new Error("--out must be a file, since each password is saved before use");
  try {
    accessSync(dirname(out), constants.W_OK);
    if (!lstatSync(out, { throwIfNoEntry: false })) return;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(
      `cannot make ${out} (${code}); give --out a file in a folder that you may write to`,
    );
  }
  throw new Error(`${out} exists, and may hold passwords that are in use; give another --out`);
}

export async function rotateMany(flags: RotationFlags): Promise<void> {
  const { out = "", dryRun, yes } = flags;
  if (!out && !dryRun) throw new Error("give --out, a new file for the passwords");
  if (out) requireNewFile(out);
  if (flags.grace > LIMITS.graceSeconds)
    throw new Error(`--grace may be at most ${LIMITS.graceSeconds / 86_400}d`);
  const mustAsk = !dryRun && !yes;
  if (mustAsk) requireTerminal(flags, "each device will need its new password");

  const outcome: Outcome = { rotated: 0, passedOver: 0, failures: [] };
  const devices = await devicesOf(flags, outcome);
  if (dryRun || devices.length === 0)
    return summarise({ ...outcome, rotated: devices.length }, 0, flags);
  if (mustAsk) {
    const what = `This gives ${devices.length} credential(s) of tenant "${flags.tenant}" a new password.`;
    await askForCount(devices.length, outcome.failures.length, what);
  }

  const file = createPasswordFile(out);
  const progress = showProgress("Done", devices.length);
  const interruption = deferInterruption();
  let left = 0;
  try {
    for (const some of chunks(devices, AT_ONCE)) {
      interruption.check();
      await rotateSome(some, file, flags, outcome);
      progress.add(some.length);
    }
  } catch (error) {
    left = devices.length - outcome.rotated;
    throw error;
  } finally {
    interruption.stop();
    progress.stop();
    summarise(outcome, left, flags);
  }
}
