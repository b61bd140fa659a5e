// Gives many credentials new passwords. Each is on disk before it is sent, so none is in use but lost.

import { accessSync, constants, lstatSync } from "node:fs";
import { dirname } from "node:path";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import type { RotationResult } from "../../../shared/api/rotations.ts";
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { iso } from "../../../shared/time.ts";
import { ApiError } from "../../client/api.ts";
import { call } from "../remote.ts";
import { requireTerminal } from "./confirmation.ts";
import { type Device, type Devices, readDevices } from "./devices.ts";
import { createPasswordFile, openPasswordFile, type PasswordFile } from "./generated-passwords.ts";
import { type PasswordJob, postChanges, previewOrRun } from "./password-job.ts";
import type { BulkFlags } from "./status-changes.ts";

export interface RotationFlags extends BulkFlags {
  grace: number;
  keepOld?: boolean;
  out?: string;
  resume?: boolean;
}

/** How many requests to functions of 0.3.0 are under way together. */
const AT_ONCE = 8;

const nameOf = ({ username = "" }: Device): string => username;

/** Fails early, since reading a large group and confirming it come before the file is made. */
function requireFile(out: string, { resume }: RotationFlags): void {
  if (out === "-") throw new Error("--out must be a file, since each password is saved before use");
  let exists: boolean;
  try {
    accessSync(dirname(out), constants.W_OK);
    exists = lstatSync(out, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(
      `cannot make ${out} (${code}); give --out a file in a folder that you may write to`,
    );
  }
  if (exists && !resume)
    throw new Error(
      `${out} exists, and may hold passwords that are in use; add --resume to finish the run that wrote it, or give another --out`,
    );
  if (resume && !exists)
    throw new Error(
      `--resume needs the file of the earlier run, and there is no ${out}; if that run made none, it changed nothing, so leave out --resume`,
    );
}

/** What it would come to, by the device's id, to send the password that an earlier run saved. */
async function triedAgain(
  { devices, now }: Devices,
  file: PasswordFile,
  flags: RotationFlags,
): Promise<Map<string, Omit<RotationResult, "id">>> {
  const saved = devices.filter((it) => file.get(nameOf(it)) !== undefined);
  // Functions of 0.3.0 cannot be asked. But none of these was in a grace when its password was saved.
  if (now === undefined)
    return new Map(
      saved.map((it) => [it.id, { outcome: it.graceUntil ? "unchanged" : "changed" }]),
    );
  const results = new Map<string, RotationResult>();
  for (const some of chunks(saved, TARGETS_PER_REQUEST)) {
    const credentials = some.map((it) => ({ id: it.id, password: file.get(nameOf(it)) }));
    const body = { graceUntil: null, credentials, dryRun: true as const };
    for (const it of await postChanges(flags, "rotations", body)) results.set(it.id, it);
  }
  return results;
}

/** A credential keeps one old password, so a second grace ends one of the two that work. */
function whyNotAgain(device: Device, { grace, keepOld }: RotationFlags): string | undefined {
  const { graceUntil, newPasswordUsedAt } = device;
  if (grace === 0 || graceUntil === undefined) return undefined;
  if (newPasswordUsedAt !== undefined)
    return `it has moved to the password of an earlier rotation, whose grace lasts until ${graceUntil}; wait until then, or end that with "credential grace --end"`;
  if (keepOld) return undefined;
  return `it was rotated before, and its old password works until ${graceUntil}; wait until then, or give --keep-old or --grace 0`;
}

/** For functions of 0.3.0. No request is sent twice, since that would end the old password's grace. */
async function patchEach(
  some: { id: string; password?: string }[],
  flags: RotationFlags,
): Promise<RotationResult[]> {
  const patches = some.map(async ({ id, password }): Promise<RotationResult> => {
    const path = `/v1/tenants/${flags.tenant}/credentials/${id}`;
    const body = { password, graceSeconds: flags.grace };
    try {
      await call(flags, { method: "PATCH", path, body, answer: credentialSchema });
      return { id, outcome: "changed" };
    } catch (error) {
      if (!(error instanceof ApiError && ["not_found", "conflict"].includes(error.code)))
        throw error;
      return { id, outcome: "refused", detail: error.message };
    }
  });
  await Promise.allSettled(patches);
  return Promise.all(patches);
}

export async function rotateMany(flags: RotationFlags): Promise<void> {
  const { out = "", dryRun, yes, grace, resume } = flags;
  if (!out && (resume || !dryRun)) throw new Error("give --out, the file for the passwords");
  if (out) requireFile(out, flags);
  if (grace > LIMITS.graceSeconds)
    throw new Error(`--grace may be at most ${LIMITS.graceSeconds / 86_400}d`);
  const mustAsk = !dryRun && !yes;
  if (mustAsk) requireTerminal(flags, "each device will need its new password");

  const earlier = resume ? openPasswordFile(out, "--out") : undefined;
  const read = await readDevices(flags);
  const { failures, passedOver, now } = read;
  const isOld = now === undefined;
  if (isOld && flags.keepOld)
    throw new Error("--keep-old needs functions that are later than 0.3.0");
  const tried = earlier && (await triedAgain(read, earlier, flags));
  let done = 0;
  const devices = read.devices.filter((device) => {
    const { outcome, detail } = tried?.get(device.id) ?? {};
    if (outcome === "unchanged") {
      done++;
      return false;
    }
    const reason = outcome === "refused" ? detail : whyNotAgain(device, flags);
    if (reason) failures.push({ where: device.where, reason: `refused: ${reason}` });
    return !reason;
  });
  const graceUntil = grace > 0 ? iso((now ?? Date.now()) + 1000 * grace) : undefined;

  let file: PasswordFile;
  function prepare(some: Device[]): () => Promise<RotationResult[]> {
    // A saved password is sent again, since the earlier run's request for it may yet arrive.
    file.generate(some.map(nameOf).filter((name) => earlier?.get(name) === undefined));
    const credentials = some.map((it) => ({
      id: it.id,
      ifMatch: it.etag,
      password: file.get(nameOf(it)),
      keepOldPassword: (flags.keepOld && it.graceUntil !== undefined) || undefined,
    }));
    if (isOld) return () => patchEach(credentials, flags);
    return () => postChanges(flags, "rotations", { graceUntil: graceUntil ?? null, credentials });
  }

  const what = `This gives ${devices.length} credential(s) of tenant "${flags.tenant}" a new password.`;
  const job: PasswordJob = {
    ...{ devices, failures, graceUntil, prepare },
    setsPasswords: true,
    question: mustAsk ? what : undefined,
    done: ["rotated", "rotated"],
    counts: [["passedOver", "revoked or with no password", passedOver]],
    atOnce: isOld ? AT_ONCE : undefined,
    begin() {
      file = earlier ?? createPasswordFile(out, "--out");
    },
    ifRefused: ` (its password in ${out} is not in use)`,
    howToFinish: `Keep ${out}, which has every password that took effect. To finish, run the same command with --resume.`,
  };
  if (resume) job.counts.unshift(["rotatedBefore", "rotated before", done]);
  await previewOrRun(job, flags);
}
