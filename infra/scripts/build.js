import { chmodSync, copyFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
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

// The package ships the document that the functions serve.
const built = (/** @type {string} */ file) => import(pathToFileURL(join(ROOT, "dist", file)).href);
const { SECTIONS } = await built("functions/app.js");
const { openApiDocument } = await built("functions/openapi.js");
const document = JSON.stringify(await openApiDocument(SECTIONS), null, 2);
writeFileSync(join(ROOT, "dist", "openapi.json"), `${document}\n`);
