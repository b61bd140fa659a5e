// Writes the two files as a pair. They are made in a new folder, which then takes the old one's place.
import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";

const FILES = ["password_file", "acl_file"] as const;

export type Append = (file: (typeof FILES)[number], text: string) => void;

/** The folder to make, or to replace if it holds no more than an earlier export. */
function targetOf(path: string): string {
  if (!existsSync(path)) return resolve(path);
  const isOurs = (name: string): boolean =>
    FILES.some((it) => it === name) && statSync(join(path, name)).isFile();
  const target = realpathSync(path);
  if (!statSync(path).isDirectory() || !readdirSync(path).every(isOurs) || target === process.cwd())
    throw new Error("name a new folder, or that of an earlier export, which is replaced whole");
  return target;
}

/** If `fill` throws, an earlier pair stays as it is. */
export async function writePair(
  path: string,
  fill: (append: Append) => Promise<void>,
): Promise<void> {
  const target = targetOf(path);
  mkdirSync(dirname(target), { recursive: true });
  const draft = mkdtempSync(`${target}.`);
  try {
    const [passwords, acl] = FILES.map((name) => openSync(join(draft, name), "wx", 0o600));
    const open = { password_file: passwords as number, acl_file: acl as number };
    try {
      await fill((file, text) => writeFileSync(open[file], text));
      Object.values(open).forEach(fsyncSync);
    } finally {
      Object.values(open).forEach(closeSync);
    }
    const earlier = existsSync(targetOf(target)) && `${draft}.old`;
    if (earlier) renameSync(target, earlier);
    renameSync(draft, target);
    if (earlier) rmSync(earlier, { recursive: true });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
