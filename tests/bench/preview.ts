import { setTimeout as sleep } from "node:timers/promises";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile } from "../support/cleanup.ts";
import { FOREIGN_HASHES } from "../support/hashes.ts";
import { start } from "../support/processes.ts";
import { MAIN } from "../support/tollgate.ts";
import { check, inTurns, megabytes, ratioRow, round, row, times } from "./measure.ts";
import { startLocal } from "./setup.ts";

const DEVICES = 100_000;

const passwordFile = (count) =>
  tempFile(times(count, (n) => `device-${n}:${FOREIGN_HASHES[1]}\n`).join(""));

/** Runs the command to its end. Gives its rate and the peak of its memory. */
async function imported(server, args, summary, nodeFlags = []) {
  const started = performance.now();
  const command = [...nodeFlags, MAIN, "import", ...args, "--url", server.at.http];
  const cli = start(process.execPath, command, { env: { TOLLGATE_KEY: ADMIN_KEY } });
  let peak = 0;
  for (; !cli.ended; await sleep(20)) peak = Math.max(peak, megabytes(cli.pid, "VmHWM") || 0);
  check((await cli.exited) === 0 && cli.stdout.includes(summary), cli.stderr);
  return { rate: DEVICES / ((performance.now() - started) / 1000), peak };
}

export async function preview() {
  const file = passwordFile(DEVICES);
  const [result] = await inTurns(
    [
      async () => {
        const server = await startLocal("serve");
        const text = await imported(server, [file, "--dry-run"], `add ${DEVICES} devices`);
        const json = await imported(server, [file, "--dry-run", "--json"], `device-${DEVICES - 1}`);
        const real = await imported(server, [file], `${DEVICES} created`);
        const again = await imported(server, [file, "--dry-run"], `${DEVICES} unchanged`);
        await server.stop();
        return Object.fromEntries(
          Object.entries({ text, json, real, again }).flatMap(([name, { rate, peak }]) => [
            [name, rate],
            [`${name}Peak`, peak],
          ]),
        );
      },
    ],
    { warm: false },
  );
  for (const [name, how] of [
    ["text", "new devices"],
    ["json", "new devices, as JSON"],
    ["again", "devices that are there already"],
  ]) {
    const work = `Preview of 100,000 ${how} (at most ${round(result[`${name}Peak`])} MB)`;
    const baseline = `their import (${round(result.realPeak)} MB)`;
    ratioRow(work, { rate: result[name] }, { rate: result.real }, baseline, 1);
  }

  // With no change to hold, a preview of a table must fit a small heap, however long the table is.
  const server = await startLocal("serve");
  const rows = times(3 * DEVICES, (n) => `device-${n},${FOREIGN_HASHES[1]}\n`).join("");
  const table = tempFile(`username,password_hash\n${rows}`, "devices.csv");
  await imported(server, [table], `${3 * DEVICES} created`);
  const small = ["--max-old-space-size=64"];
  const { peak } = await imported(server, [table, "--dry-run"], `${3 * DEVICES} unchanged`, small);
  const work = "Preview of 300,000 unchanged rows of a table, in a heap of 64 MB";
  row(work, `It finishes, with at most **${round(peak)} MB** in all`);
}
