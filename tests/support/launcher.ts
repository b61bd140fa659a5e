import { fork } from "node:child_process";
import { join } from "node:path";
import { defer } from "./cleanup.ts";

const waiting = new Map();
let launcher;
let lastId = 0;

function startLauncher() {
  const script = join(import.meta.dirname, "launcher-process.js");
  const child = fork(script, { execArgv: [], env: {}, serialization: "advanced" });
  child.on("message", ({ id, result, error }) => {
    if (error) waiting.get(id)?.reject(error);
    else waiting.get(id)?.resolve(result);
    waiting.delete(id);
    if (waiting.size === 0) child.channel?.unref();
  });
  child.on("disconnect", () => {
    launcher = undefined;
    for (const { reject } of waiting.values()) reject(new Error("the launcher has ended"));
    waiting.clear();
  });
  child.unref();
  return child;
}

/**
 * Has a small process run a program to its end, or until the test ends. To start a program, Node
 * first copies its own memory map, and a test worker's is so large that this costs more than most
 * of the programs do.
 */
export function launch(program) {
  launcher ??= startLauncher();
  const id = ++lastId;
  const ended = Promise.withResolvers();
  launcher.send({ id, ...program });
  launcher.channel.ref();
  waiting.set(id, ended);
  defer(async () => {
    if (!waiting.has(id)) return;
    launcher.send({ id });
    await ended.promise;
  });
  return ended.promise;
}
