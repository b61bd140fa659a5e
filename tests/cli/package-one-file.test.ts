import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { readLeaseFile } from "../../infra/bridge/leases/file.ts";
import { armRoot } from "../../infra/scripts/arm-node.js";
import { ROOT } from "../../infra/scripts/install.js";
import { missingPeers } from "../../infra/scripts/peers.js";
import { ADMIN_KEY } from "../support/app.ts";
import { localCertificate } from "../support/certificates.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient } from "../support/client.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeIfPresent, describeWith } from "../support/needs.ts";
import { OWN_NODE, oneFile, PACKAGE_BRIDGE } from "../support/one-file.ts";
import { run } from "../support/processes.ts";
import { startUplink } from "../support/proxy.ts";
import { signer } from "../support/tokens.ts";
import { ANY_PORT, nodeHost, startBridge, tollgate } from "../support/tollgate.ts";
import { ALLOWED, DENIED, everyProtocol, LISTENERS } from "../support/traffic.ts";
import { plainRequest, zapDealer } from "../support/zap.ts";

const NO_ADDONS = { NODE_OPTIONS: "--no-addons" };
let file, host, api, key;

beforeAll(async () => {
  [file, host] = [oneFile(), await nodeHost(ADMIN_KEY)];
  api = httpClient(host.url, ADMIN_KEY);
  await api.tenant("default", { leaseSeconds: 3600 });
  key = await api.newKey("verify");
});

function command(args, env = {}) {
  return run(OWN_NODE, [file, ...args], { cwd: dirname(file), env: { ...NO_ADDONS, ...env } });
}

function bridgeOn(url, flags, machine = { node: OWN_NODE }) {
  const options = { main: file, asInstalled: true, cwd: dirname(file), ...machine };
  return startBridge(url, key, flags, NO_ADDONS, options);
}

/** The hash is made on one side of a kill, and verified on the other, where nobody can be asked. */
async function expectLeaseToOutlastRestart(username, machine) {
  const device = { username, password: "plum tree" };
  await api.add(device);
  const [uplink, folder] = [await startUplink(host.url), tempFolder()];
  const flags = ["--zap", ANY_PORT, "--leases", folder, "--deadline", "30000"];
  const login = async ({ at }, fields = {}) =>
    (await zapDealer(at.zap)(plainRequest({ ...device, ...fields })))[3];

  const first = await bridgeOn(uplink.url, flags, machine);
  expect(await login(first)).toBe("200");
  await first.until(() => {
    const { leases, status } = readLeaseFile(folder);
    return status?.progress?.caughtUpAt && [...leases.values()].some((it) => it.hash);
  });
  await first.stop("SIGKILL");
  await uplink.set("refused");

  const second = await bridgeOn(uplink.url, flags, machine);
  expect(await login(second, { password: "pear tree" })).toBe("300");
  expect(await login(second)).toBe("200");
  return { bridge: second, flags };
}

test("is under 3 MB, and holds the licences of what it bundles", () => {
  expect(statSync(file).size).toBeLessThan(3_000_000);
  const words = (text) => text.replace(/^\/\/|\s/gm, "");
  const held = words(readFileSync(file, "utf8"));
  const libraries = ["zod", "hash-wasm", "@nats-io/nats-core", "sonic-boom"];
  for (const folder of [".", ...libraries.map((name) => `node_modules/${name}`)])
    expect(held.includes(words(readFileSync(join(ROOT, folder, "LICENSE"), "utf8"))), folder).toBe(
      true,
    );
  const unwanted = words(readFileSync(join(ROOT, "node_modules", "yaml", "LICENSE"), "utf8"));
  expect(held.includes(unwanted), "yaml, which only apply and export need").toBe(false);
});

test("takes the flags and variables of tollgate, and says where other commands are", async () => {
  const flagsIn = ({ stdout }) => stdout.split("Options:")[1].split("Examples:")[0];
  for (const words of [["bridge"], ["doctor"], ["plugin", "build"]]) {
    const args = [...words, "--help"];
    expect(flagsIn(await command(args))).toBe(flagsIn(await tollgate(args)));
  }
  expect(await command(["credential", "add", "pump", "--password=secret"])).toEqual({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(
      /^(?!.*secret).*only the commands bridge, doctor and plugin.*\n$/,
    ),
  });
});

test("a chosen password's lease outlasts a restart, with no module from beside the file", async () => {
  const planted = join(dirname(file), "node_modules");
  for (const name of ["@node-rs/argon2", "bufferutil", "utf-8-validate"]) {
    mkdirSync(join(planted, name), { recursive: true });
    writeFileSync(join(planted, name, "index.js"), "process.exit(9);");
  }
  const { bridge, flags } = await expectLeaseToOutlastRestart("pump");
  const env = { TOLLGATE_URL: host.url, TOLLGATE_KEY: key };
  expect((await command(["bridge", ...flags], env)).stderr).toContain("another bridge is using");
  const doctor = await command(["doctor", ...flags], env);
  expect([doctor.code, doctor.stdout]).toEqual([0, expect.stringContaining("1 held, 1 usable")]);
  expect(await bridge.stop()).toBe(0);
});

describeWith(["nats-server", "python3-avro", "openssl"], "the one file's listeners", () => {
  test.each(["url", "wsUrl"])("all answer, with NATS at its %s", async (which) => {
    const [nats, tls] = await Promise.all([startNats(), localCertificate()]);
    const idp = await signer({ issuer: `https://${which.toLowerCase()}.example/` });
    await api.trust(idp.pinned, "default", which);
    const device = { ...(await api.add({ username: which })), token: await idp.sign() };
    const flags = [...LISTENERS, "--hooks", ANY_PORT, "--nats", nats[which], ...tls.flags];
    const bridge = await bridgeOn(host.url, flags);
    const login = everyProtocol(bridge, { cap: await capConsumer(nats), ca: tls.cert });
    async function hook({ username, password }) {
      const authorization = `Basic ${btoa(`${username}:${password}`)}`;
      const headers = { authorization, "x-tollgate-key": key };
      return (await fetch(`${bridge.at.hooks}/v1/hooks/default/forward`, { headers })).status;
    }
    const stranger = { ...device, password: "wrong", token: await (await signer()).sign() };

    expect([await login(device), await hook(device)]).toEqual([ALLOWED, 200]);
    expect([await login(stranger), await hook(stranger)]).toEqual([DENIED, 401]);
    expect(await (await fetch(`${bridge.at.metrics}/metrics`)).text()).toMatch(/^tollgate_/m);
  });
});

test("without dpkg-deb, the script writes the file and says what it skipped", async () => {
  const [folder, env] = [tempFolder(), { PATH: tempFolder() }];
  const { code, stderr } = await run(OWN_NODE, [PACKAGE_BRIDGE, folder], { env });
  expect([code, readdirSync(folder)]).toEqual([0, ["tollgate-bridge.cjs"]]);
  expect(stderr).toMatch(/Skipped tollgate-bridge_.*\.deb, since dpkg-deb is not installed/);
  // The same source gives the same bytes.
  expect(readFileSync(join(folder, "tollgate-bridge.cjs")).equals(readFileSync(file))).toBe(true);
});

const ARM = armRoot("armhf");
const LACKING = [
  ...missingPeers(["qemu-user"]),
  ...(existsSync(ARM) ? [] : ["Debian's Node for armhf"]),
];

describeIfPresent(LACKING.join(", "), "the one file on armv7", () => {
  test("keeps a chosen password's lease across a restart, on a processor with no SIMD", async () => {
    const through = ["qemu-arm", "-cpu", "cortex-a7,neon=off", "-L", ARM];
    await expectLeaseToOutlastRestart("valve", { through, node: join(ARM, "usr", "bin", "node") });
  });
});
