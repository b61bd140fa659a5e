import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { sharedByRun, sharedFolder } from "./shared.ts";

/**
 * Flags that make this Node start as fast as its makers' own builds. Those hold Node's modules
 * compiled, while others, such as conda-forge's, compile them at each start. A snapshot of an empty
 * script makes up for that.
 */
export function snapshotFlags() {
  if (process.config.variables.node_use_node_code_cache || !sharedByRun().folder) return [];
  const folder = sharedFolder("node-snapshot", (cwd) => {
    writeFileSync(join(cwd, "empty.cjs"), "");
    execFileSync(process.execPath, ["--build-snapshot", "empty.cjs"], { cwd, env: {} });
  });
  return ["--snapshot-blob", join(folder, "snapshot.blob")];
}
