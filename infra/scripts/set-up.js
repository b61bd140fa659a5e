import { spawnSync } from "node:child_process";
import { provideArmNode } from "./arm-node.js";
import { installCondaPeers } from "./conda-peers.js";
import { installPackages, run } from "./install.js";
import { missingPeers, OFFLINE } from "./peers.js";
import { provideToolsNode } from "./tools-node.js";

/** @returns {void} */
function installPeers() {
  const missing = missingPeers();
  if (missing.length === 0) return;
  const install = ["install", "-y", "--no-install-recommends", ...missing];
  if (process.getuid?.() === 0 && spawnSync("apt-get", ["--version"]).status === 0) {
    // One unreachable package source fails the update, though the others may have all that we need.
    spawnSync("apt-get", ["update"], { stdio: "inherit" });
    run("apt-get", install, { DEBIAN_FRONTEND: "noninteractive" });
    return;
  }
  console.error(
    `Some suites need programs that are missing. On Debian:\n  sudo apt-get ${install.join(" ")}`,
  );
  console.error(
    process.env.CI ? "Under CI, those suites fail." : "Each suite that is skipped is named below.",
  );
}

/**
 * Installs npm's and Debian's packages, which are all that the linters need.
 * @returns {void}
 */
export function installTools() {
  installPackages({ TOLLGATE_BUILD_FOLLOWS: "true" });
  provideToolsNode();
  installPeers();
}

/**
 * Installs the remaining peers, and builds all that the tests and the benchmark run.
 * @returns {void}
 */
export function buildAll() {
  installCondaPeers();
  if (missingPeers(["qemu-user"]).length === 0) provideArmNode("armhf");
  for (const script of ["build", "package:bridge", "package:cloudflare", "package:aws"])
    run("npm", ["run", "--silent", script], OFFLINE);
  run("node", ["infra/scripts/bundle-lambda.js", process.arch]);
}

/** @returns {void} */
export function setUp() {
  installTools();
  buildAll();
}
