// Runs the bundle beside it, which bundled.ts wrote. Node's own compile cache holds only a file's
// top level. The code that this one saves has every function that a run has called.
const { existsSync, readFileSync, renameSync, writeFileSync } = require("node:fs");
const { join } = require("node:path");
const { Script } = require("node:vm");

const filename = join(__dirname, "bundle.js");
const saved = `${__dirname}.${process.argv[2] === "bridge" ? "bridge" : "up"}`;
const cachedData = existsSync(saved) ? readFileSync(saved) : undefined;
const script = new Script(readFileSync(filename, "utf8"), { filename, cachedData });

if (process.env.SAVE_COMPILED_CODE) {
  process.on("exit", () => {
    const draft = `${saved}-${process.pid}`;
    writeFileSync(draft, script.createCachedData());
    renameSync(draft, saved);
  });
}
script.runInThisContext()(require, __dirname);
