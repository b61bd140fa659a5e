// Extends, shortens or ends the graces of one credential, a file or a group.
import { LIMITS } from "../../../shared/limits.ts";
import { iso } from "../../../shared/time.ts";
import { tell } from "../terminal/output.ts";
import { requireTerminal } from "./confirmation.ts";
import { readDevices } from "./devices.ts";
import { postChanges, previewOrRun } from "./password-job.ts";
import type { BulkFlags } from "./status-changes.ts";

function requireAhead(until: number, now: number): void {
  if (until <= now) throw new Error("--until has passed; to end a grace now, give --end");
  if (until > now + 1000 * LIMITS.graceSeconds)
    throw new Error(`--until may be at most ${LIMITS.graceSeconds / 86_400}d ahead`);
}

/** With no `until`, the graces end at once. `id` is given for a single credential. */
export async function changeGraces(
  flags: BulkFlags,
  until: number | undefined,
  id?: string,
): Promise<void> {
  const mustAsk = id === undefined && !flags.dryRun && !flags.yes;
  if (mustAsk) requireTerminal(flags, "this changes when old passwords stop working");
  const { devices: all, passedOver, failures, now } = await readDevices(flags, id);
  if (now === undefined)
    throw new Error("functions of 0.3.0 cannot change a grace; upgrade them first");
  if (until !== undefined) requireAhead(until, now);

  const graceUntil = iso(until);
  const running = all.filter((it) => it.graceUntil !== undefined);
  if (id !== undefined && until !== undefined && running.length + failures.length === 0)
    throw new Error("it has no grace running, and a password that has ended stays ended");
  const devices = running.filter((it) => it.graceUntil !== graceUntil);
  const behind = devices.filter((it) => it.newPasswordUsedAt === undefined).length;
  if (until === undefined && behind > 0)
    tell(
      `Warning: ${behind} of these may still need the old password, since no login with the new one is recorded.`,
    );

  const verb = until === undefined ? "ends" : "moves the end of";
  const what = `This ${verb} the grace of ${devices.length} credential(s) of tenant "${flags.tenant}".`;
  await previewOrRun(
    {
      ...{ devices, failures, graceUntil },
      setsPasswords: false,
      question: mustAsk ? what : undefined,
      done: ["changed", until === undefined ? "ended" : "changed"],
      counts: [
        ["unchanged", "unchanged", running.length - devices.length],
        ["passedOver", "with no grace running", passedOver + all.length - running.length],
      ],
      prepare(some) {
        const credentials = some.map(({ id, etag }) => ({ id, ifMatch: etag }));
        const body = { graceUntil: graceUntil ?? null, credentials };
        return () => postChanges(flags, "grace-changes", body);
      },
      howToFinish: "To finish, run the same command again.",
    },
    flags,
  );
}
