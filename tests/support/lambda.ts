import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { unzipSync } from "fflate";
import { ROOT } from "../../infra/scripts/install.js";
import { tempFolder } from "./cleanup.ts";
import { freePort, start } from "./processes.ts";
import { sharedFolder } from "./shared.ts";

export function lambdaZip(arch = process.arch) {
  return unzipSync(readFileSync(join(ROOT, ".build", `lambda-${arch}.zip`)));
}

/** Unpacks the zip where no other node_modules is within reach, and gives its handler's file. */
export function unpackLambda(folder = tempFolder()) {
  for (const [name, bytes] of Object.entries(lambdaZip())) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), bytes);
  }
  return join(folder, "lambda.mjs");
}

const sharedLambda = () => join(sharedFolder("lambda", unpackLambda), "lambda.mjs");

/** The packaged handler, driven by function URL events. */
export async function lambdaHost(env, file = sharedLambda()) {
  const port = await freePort();
  let runtime;
  const host = {
    url: `http://127.0.0.1:${port}`,
    async start() {
      const script = join(ROOT, "tests", "peers", "lambda-runtime.js");
      runtime = start(process.execPath, [script, file, `${port}`], { env });
      await runtime.until(() => runtime.stderr.includes("ready"));
    },
    pid: () => runtime.pid,
    stop: () => runtime.stop("SIGKILL"),
    output: () => runtime.stdout + runtime.stderr,
    invoke: (name, event) =>
      fetch(`${host.url}/invoke/${name}`, { method: "POST", body: JSON.stringify(event) }),
    schedule: () => host.invoke("upkeep", { source: "aws.events" }),
  };
  await host.start();
  return host;
}
