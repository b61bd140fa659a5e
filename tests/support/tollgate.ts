import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../infra/scripts/install.js";
import { bundled } from "./bundled.ts";
import { tempFolder } from "./cleanup.ts";
import { httpClient } from "./client.ts";
import { runInProcess } from "./in-process.ts";
import { freePort, run, start } from "./processes.ts";

export const MAIN = join(ROOT, "dist", "infra", "cli", "main.js");
export const ANY_PORT = "127.0.0.1:0";

/** Runs the built command to its end as a process, with a home of its own. */
export function tollgateProcess(args, { env = {}, input = "", main = MAIN } = {}) {
  return run(process.execPath, [main, ...args], { env: { HOME: tempFolder(), ...env }, input });
}

/**
 * As `tollgateProcess`, but in the test's own process, which saves half a second of start-up.
 * A server and a release's command get a process, which runs from a bundle. The installed files run
 * for a variable that Node itself may read (such as NODE_EXTRA_CA_CERTS), and for the benchmark.
 */
export async function tollgate(args, { env = {}, input = "", main = MAIN } = {}) {
  if (!process.env.VITEST || Object.keys(env).some((name) => !name.startsWith("TOLLGATE_")))
    return tollgateProcess(args, { env, input, main });
  if (main !== MAIN || ["up", "serve", "bridge"].includes(args[0]))
    return tollgateProcess(args, { env, input, main: await bundled(main) });
  return runInProcess(args, { env: { HOME: tempFolder(), ...env }, input });
}

/**
 * Starts `up`, `serve` or `bridge`, and gives the addresses that it lists. Under vitest the command
 * runs from a bundle, unless `asInstalled` asks for the very files that a user would run.
 */
export async function listening(
  args,
  env = {},
  {
    main = MAIN,
    asInstalled = !process.env.VITEST,
    through = [],
    node = process.execPath,
    ...options
  } = {},
) {
  const [program, ...before] = [...through, node];
  const script = asInstalled ? main : await bundled(main);
  const running = start(program, [...before, script, ...args], {
    env: { HOME: tempFolder(), ...env },
    ...options,
  });
  const last = args[0] === "bridge" ? /listening/ : /check password/;
  await running.until(() => last.test(running.stderr));
  const listed = [...running.stderr.matchAll(/^ {2}(\w+) +(\w+:\/\/\S+)$/gm)];
  return Object.assign(running, { at: Object.fromEntries(listed.map((it) => it.slice(1))) });
}

export async function startUp(flags = [], env = {}, data = tempFolder()) {
  const listeners = ["--http", "--zap", "--authserver", "--credid", "--ztn"].flatMap((flag) => [
    flag,
    ANY_PORT,
  ]);
  const running = await listening(["up", "--data", data, ...listeners, ...flags], env);
  const key = readFileSync(join(data, "admin.key"), "utf8").trim();
  return Object.assign(running, {
    data,
    key,
    api: httpClient(running.at.http, key),
    cli: (args, options = {}) =>
      tollgate(args, { ...options, env: { TOLLGATE_DATA: data, ...options.env } }),
  });
}

export async function startBridge(url, key, flags, env = {}, options = {}) {
  const bridge = await listening(
    ["bridge", "--url", url, ...flags],
    { TOLLGATE_KEY: key, ...env },
    options,
  );
  if (bridge.at.cap) await bridge.until(() => bridge.stdout.includes("nats_connected"));
  return bridge;
}

/**
 * `tollgate serve`, as a host that can stop and come back at the same address, also as another
 * version or on another store.
 */
export async function nodeHost(adminKey, flags = [], env = {}, { asInstalled, ...first } = {}) {
  const http = `127.0.0.1:${await freePort()}`;
  let server;
  const host = {
    url: `http://${http}`,
    async start({ main = host.main, data = host.data } = {}) {
      Object.assign(host, { main, data });
      const args = ["serve", "--data", data, "--http", http, ...flags];
      server = await listening(
        args,
        { TOLLGATE_ADMIN_KEY: adminKey, ...env },
        { main, asInstalled },
      );
    },
    main: MAIN,
    data: tempFolder(),
    signal: (name) => server.signal(name),
    stop: (name = "SIGKILL") => server.stop(name),
    output: () => server.stdout + server.stderr,
  };
  await host.start(first);
  return host;
}
