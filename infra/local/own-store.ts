import { accessSync, constants, existsSync } from "node:fs";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import type { Log } from "../../shared/log.ts";
import type { Store } from "../../shared/store/store.ts";
import { DiskFault, foreseenFault, onDisk } from "../node/disk-faults.ts";
import { tryLock } from "../node/folder-lock.ts";
import { type DataFolder, runningServer } from "./data-folder.ts";
import { NewerFormatError, openSqliteStore } from "./sqlite.ts";
import { probeWrites } from "./write-health.ts";

/** SQLite would not say which of its files it may not write, or why. */
function requireWritable({ path, database }: DataFolder): void {
  for (const it of [path, database, `${database}-wal`, `${database}-shm`].filter(existsSync))
    onDisk(it, () => accessSync(it, constants.R_OK | constants.W_OK));
}

/** SQLite says only "disk I/O error" for most of what a full disk does to it, so the disk is asked. */
function explained(error: unknown, { path, database }: DataFolder): unknown {
  if (error instanceof NewerFormatError || error instanceof DiskFault) return error;
  const { code = "", message } = error as NodeJS.ErrnoException;
  return new DiskFault(database, foreseenFault(path) ?? code, message);
}

/**
 * Opens the folder's SQLite as its one owner, and makes sure that it takes writes. This SQLite can
 * lose commits if two processes write and checkpoint at once, a race that 3.51.3 mends.
 */
export async function openOwnStore(
  folder: DataFolder,
  log: Log,
): Promise<Store & { close(): void }> {
  // The lock has a file of its own, so that the folder may also be a bridge's lease folder.
  const release = await tryLock(folder.lock, log, { create: true });
  if (!release) {
    const url = runningServer(folder);
    throw new Error(
      `another Tollgate is using ${folder.path}${url ? `, at ${url}` : ""}; stop it, or give this one its own --data folder`,
    );
  }
  let store: ReturnType<typeof openSqliteStore> | undefined;
  function close(): void {
    store?.close();
    release?.();
  }
  try {
    requireWritable(folder);
    store = openSqliteStore(folder.database);
    await probeWrites(store);
    await skipMigrationsIfNew(store);
    return { ...store, close };
  } catch (error) {
    close();
    throw explained(error, folder);
  }
}
