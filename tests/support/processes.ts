import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { PEER_PATH } from "../../infra/scripts/peers.js";
import { defer } from "./cleanup.ts";
import { launch } from "./launcher.ts";
import { snapshotFlags } from "./node-snapshot.ts";
import { sharedByRun } from "./shared.ts";

const WAIT_MS = 45_000;

/** Lets the run's Node processes share compiled code, which saves a third of each start. */
function compileCache() {
  const { folder } = sharedByRun();
  return folder && { NODE_COMPILE_CACHE: join(folder, "compile-cache") };
}

const envWith = (env) => ({ PATH: PEER_PATH, ...compileCache(), ...env });

function argsFor(command, args, env) {
  // A snapshot fits only a Node that has no options of its own.
  const isPlainNode = command === process.execPath && !env.NODE_OPTIONS && !/^-/.test(args[0]);
  return isPlainNode ? [...snapshotFlags(), ...args] : args;
}

/** Starts a program with none of the developer's settings, and ends it with the test. */
export function start(
  command,
  args,
  { env = {}, cwd = undefined, outlivesTest = false, stdoutFile = undefined } = {},
) {
  const output = stdoutFile ? openSync(stdoutFile, "a") : "pipe";
  const child = spawn(command, argsFor(command, args, env), {
    cwd,
    env: envWith(env),
    stdio: ["pipe", output, "pipe"],
  });
  if (stdoutFile) closeSync(output);
  const parsed = [];
  let parsedTo = 0;
  const running = {
    pid: child.pid,
    stdin: child.stdin.on("error", () => {}),
    stdout: "",
    stderr: "",
    ended: false,
    exited: once(child, "close").then(([code]) => {
      running.ended = true;
      return code;
    }),
    signal: (name) => child.kill(name),
    stop(name = "SIGTERM") {
      child.kill(name);
      return running.exited;
    },
    /** The complete JSON lines on standard output so far. */
    lines() {
      const fresh = running.stdout.slice(parsedTo, running.stdout.lastIndexOf("\n") + 1);
      parsedTo += fresh.length;
      for (const line of fresh.split("\n")) if (line.startsWith("{")) parsed.push(JSON.parse(line));
      return parsed;
    },
    /** Waits for `look` to give something, and fails with the program's output if it never does. */
    async until(look, waitMs = WAIT_MS) {
      for (const end = Date.now() + waitMs; Date.now() < end; await sleep(10)) {
        const over = running.ended;
        const found = await look();
        if (found) return found;
        if (over) break;
      }
      throw new Error(`${command} did not get there:\n${running.stderr}\n${running.stdout}`);
    },
  };
  for (const stream of ["stdout", "stderr"]) {
    child[stream]?.setEncoding("utf8").on("data", (text) => {
      running[stream] += text;
    });
  }
  if (!outlivesTest) defer(() => running.stop("SIGKILL"));
  return running;
}

/** As `start`, and gives the exit code and the output once the program has ended. */
export async function run(command, args, { input = "", env = {}, cwd, ...options } = {}) {
  if (process.env.VITEST && Object.keys(options).length === 0)
    return launch({ command, args: argsFor(command, args, env), env: envWith(env), cwd, input });
  const running = start(command, args, { env, cwd, ...options });
  running.stdin.end(input);
  return { code: await running.exited, stdout: running.stdout, stderr: running.stderr };
}

const PORTS_PER_WORKER = 500;
let nextPort = Math.floor(Math.random() * PORTS_PER_WORKER);

/** A port that stays ours across a restart: below the kernel's own range, and apart per worker. */
export async function freePort() {
  const base = 20_000 + Number(process.env.VITEST_POOL_ID ?? 0) * PORTS_PER_WORKER;
  for (;;) {
    const port = base + (nextPort++ % PORTS_PER_WORKER);
    const server = createServer().listen(port, "127.0.0.1");
    const free = await once(server, "listening").then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => server.close(resolve));
    if (free) return port;
  }
}
