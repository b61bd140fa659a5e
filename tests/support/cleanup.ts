import { accessSync, constants, mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const scopes = [];

export function openScope() {
  scopes.push([]);
}

export async function closeScope() {
  for (const undo of scopes.pop().reverse()) await undo();
}

/** Runs `undo` when the current test ends, or outside a test, when the file does. */
export function defer(undo) {
  scopes.at(-1).push(undo);
}

function folderIn(parent) {
  const path = mkdtempSync(join(parent, "tollgate-"));
  defer(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

export const tempFolder = () => folderIn(tmpdir());

const MEMORY = "/dev/shm";

/** Only Linux has that folder, and a container's is often small. */
function hasRoomInMemory() {
  try {
    accessSync(MEMORY, constants.W_OK);
    const { bavail, bsize } = statfsSync(MEMORY);
    return bavail * bsize > 1024 ** 3;
  } catch {
    return false;
  }
}

/** A folder whose writes wait for no disk, if the machine allows. The benchmark gets a real one. */
export function quickFolder() {
  return process.env.VITEST && hasRoomInMemory() ? folderIn(MEMORY) : tempFolder();
}

export function tempFile(content, name = "file") {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}
