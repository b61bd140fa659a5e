// Runs programs to their end for launcher.ts, and ends them when the test's process goes.
import { spawn } from "node:child_process";

const children = new Map();

function launch({ id, command, args, cwd, env, input }) {
  const child = spawn(command, args, { cwd, env });
  children.set(id, child);
  const result = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      result[stream] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  child.on("error", (error) => process.send({ id, error }));
  child.on("close", (code) => {
    children.delete(id);
    process.send({ id, result: { code, ...result } });
  });
}

process.on("message", (order) => {
  try {
    if (order.command) launch(order);
    else children.get(order.id)?.kill("SIGKILL");
  } catch (error) {
    process.send({ id: order.id, error });
  }
});

process.on("disconnect", () => {
  for (const child of children.values()) child.kill("SIGKILL");
  process.exit();
});
