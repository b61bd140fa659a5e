import { spawn } from "node:child_process";
import { once } from "node:events";
import { ROOT } from "./install.js";
import { buildAll, installTools } from "./set-up.js";

/**
 * Runs the linters, and prints their report in one piece, so that it is not mixed with vitest's.
 * @returns {Promise<boolean>} Whether they passed.
 */
async function lint() {
  const child = spawn("npm", ["run", "--silent", "lint"], { cwd: ROOT });
  /** @type {Buffer[]} */
  const report = [];
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (it) => report.push(it));
  const [status] = await once(child, "close");
  process.stderr.write(Buffer.concat(report));
  return status === 0;
}

/** @returns {Promise<boolean>} Whether the tests passed. */
async function test() {
  const args = ["run", "--silent", "vitest", "--", ...process.argv.slice(2)];
  const [status] = await once(spawn("npm", args, { cwd: ROOT, stdio: "inherit" }), "close");
  return status === 0;
}

installTools();
// clang-tidy takes a minute of one core, and the builds leave one idle.
const linting = lint();
buildAll();
const [linted, tested] = await Promise.all([linting, test()]);
if (!linted) console.error('The linters failed. Their report is above, or run "npm run lint".');
process.exitCode = linted && tested ? 0 : 1;
