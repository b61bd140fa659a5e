import { chmodSync, copyFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { hasDevPackages, ROOT, run } from "./install.js";

// Output left by a source file that has since gone would be packed with the rest.
rmSync(join(ROOT, "dist"), { recursive: true, force: true });
// `npm start` does not install the clouds' types, and running needs none.
const unchecked = hasDevPackages() ? [] : ["--noCheck", "--declaration", "false"];
// Each further thread of tsc works out the libraries' types anew, which costs more than it saves.
run("tsc", ["--singleThreaded", ...unchecked]);
chmodSync(join(ROOT, "dist", "infra", "cli", "main.js"), 0o755);

// The console ships as its bundle alone.
const CONSOLE = join("infra", "console");
await import("./bundle-console.js");
rmSync(join(ROOT, "dist", CONSOLE, "ui"), { recursive: true });
copyFileSync(join(ROOT, CONSOLE, "files.js"), join(ROOT, "dist", CONSOLE, "files.js"));
