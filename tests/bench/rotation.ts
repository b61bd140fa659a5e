import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { chunks } from "../../shared/chunks.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFile, tempFolder } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { tollgate } from "../support/tollgate.ts";
import { check, median, ROUNDS, ratioRow, scoped } from "./measure.ts";
import { generatedDevices, startLocal } from "./setup.ts";

const DEVICES = 10_000;

async function allAllowed(api, devices) {
  for (const some of chunks(devices, 256)) {
    const checks = some.map((it) => login(it));
    const { results } = await api.must("POST", "/v1/batch", { checks });
    for (const it of results) check(it.result === "allow", it);
  }
}

/** Imports the devices into a new store and rotates them, each by the command. Gives both rates. */
async function importAndRotate(devices, whom) {
  const server = await startLocal("serve");
  const env = { TOLLGATE_URL: server.at.http, TOLLGATE_KEY: ADMIN_KEY };
  async function rateOf(args, summary) {
    const started = performance.now();
    const { code, stdout, stderr } = await tollgate(args, { env });
    const seconds = (performance.now() - started) / 1000;
    check(code === 0 && stdout.includes(`${DEVICES} ${summary}`), stdout + stderr);
    return DEVICES / seconds;
  }
  // These passwords are of the generated form, so neither command needs a slow hash.
  const rows = devices.map(({ username, password }) => `${username},${password},user\n`);
  const table = tempFile(`username,password,groups\n${rows.join("")}`, "devices.csv");
  const imported = await rateOf(["import", table], "created");
  const out = join(tempFolder(), "new.csv");
  const flags = [...whom, "--grace", "7d", "--out", out, "--yes"];
  const rotated = await rateOf(["credential", "rotate", ...flags], "rotated");
  const saved = parse(readFileSync(out), { columns: true });
  check(saved.length === DEVICES, saved.length);
  await allAllowed(server.api, [...devices, ...saved]);
  await server.stop();
  return { imported, rotated };
}

export async function rotation() {
  const devices = generatedDevices(DEVICES);
  const list = tempFile(devices.map(({ username }) => username).join("\n"));
  for (const [how, whom] of [
    ["by group", ["--group", "user"]],
    ["from a file", ["--file", list]],
  ]) {
    const runs = [];
    while (runs.length < ROUNDS) runs.push(await scoped(() => importAndRotate(devices, whom)));
    const of = (what) => ({ rate: median(runs.map((it) => it[what])) });
    const work = `Rotating 10,000 passwords on SQLite, ${how}`;
    ratioRow(work, of("rotated"), of("imported"), "their import", 0.5);
  }
}
