// Plain JavaScript with no imports but Node's, because it runs before anything is installed.
import { spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The devDependencies that build.js needs. `npm start` installs no others. */
export const BUILD_PACKAGES = ["typescript", "@types/node", "esbuild", "preact", "uplot"];

const MANIFEST = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const LOCK = join(ROOT, "package-lock.json");
const MODULES = join(ROOT, "node_modules");
/** It shows only errors, since npm would warn of each tool that needs the Node of tools-node.js. */
export const CLEAN_INSTALL = ["ci", "--include=dev", "--no-audit", "--no-fund", "--loglevel=error"];

/**
 * Runs a command in the checkout, and exits with its status if it fails.
 * @param {string} command
 * @param {string[]} args
 * @param {NodeJS.ProcessEnv} [env]
 * @returns {void}
 */
export function run(command, args, env = {}) {
  const { status, error } = spawnSync(command, args, {
    cwd: ROOT,
    stdio: "inherit",
    env: { ...process.env, ...env },
  });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * @param {string} path
 * @returns {Record<string, { version?: string, optional?: boolean, dev?: boolean }>}
 */
function packagesIn(path) {
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).packages : {};
}

/**
 * Whether every package that the lock file wants for all platforms is there in that version.
 * @param {"all" | "for running"} which
 * @returns {boolean}
 */
function isInstalled(which) {
  const present = packagesIn(join(MODULES, ".package-lock.json"));
  const forBuilding = BUILD_PACKAGES.map((name) => `node_modules/${name}`);
  return Object.entries(packagesIn(LOCK))
    .filter(([path, { dev }]) => which === "all" || !dev || forBuilding.includes(path))
    .every(
      ([path, { version, optional }]) =>
        path === "" || optional || present[path]?.version === version,
    );
}

/** @returns {boolean} */
export function hasDevPackages() {
  return Object.keys(MANIFEST.devDependencies).every((name) => existsSync(join(MODULES, name)));
}

/**
 * @param {NodeJS.ProcessEnv} [env] For prepare.js, which npm then runs.
 * @returns {void}
 */
export function installPackages(env = {}) {
  if (!isInstalled("all")) run("npm", CLEAN_INSTALL, env);
}

/**
 * npm installs all devDependencies or none. So it gets a shorter package.json in a folder of its
 * own, beside the real lock file, which still fixes each version and checksum.
 * @returns {void}
 */
export function installForRunning() {
  if (isInstalled("for running")) return;
  console.error("Installing the packages that Tollgate runs on...");
  const { name, version, dependencies, optionalDependencies } = MANIFEST;
  const devDependencies = Object.fromEntries(
    Object.entries(MANIFEST.devDependencies).filter(([it]) => BUILD_PACKAGES.includes(it)),
  );
  const shorter = { name, version, dependencies, optionalDependencies, devDependencies };
  const draft = join(ROOT, ".build", "install");
  mkdirSync(draft, { recursive: true });
  writeFileSync(join(draft, "package.json"), JSON.stringify(shorter));
  cpSync(LOCK, join(draft, "package-lock.json"));
  run("npm", [...CLEAN_INSTALL, "--prefix", draft]);
  try {
    rmSync(MODULES, { recursive: true, force: true });
    renameSync(join(draft, "node_modules"), MODULES);
  } catch {
    // In a container, node_modules can be a volume of its own.
    cpSync(join(draft, "node_modules"), MODULES, { recursive: true, verbatimSymlinks: true });
  }
  rmSync(draft, { recursive: true });
}
