import {
  appendFileSync,
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { parse } from "csv-parse/sync";
import { generateSecret, isGenerated } from "../../../shared/wire/generated-secret.ts";
import { decodeLines, fileChunks } from "../../import/text.ts";

const HEADER = "username,password\n";

/** A name as a CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula. */
export function csvCell(text: string): string {
  const inert = text.replace(/^(?=\s*[=+\-@'])/, "'");
  return /[",;#]|^\s|\s$/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** The file of generated passwords. It is also how a second run knows what the first one sent. */
export interface PasswordFile {
  /** A user's password, if an earlier run or the latest call to `generate` made one. */
  get(username: string): string | undefined;
  /** Generates passwords, and returns once they are on disk, so none is ever in use but lost. */
  generate(usernames: string[]): void;
}

/** Gives the passwords, and whether more can be added to the file as it stands. */
function readPasswords(
  path: string,
  flag: string,
): { passwords: Map<string, string>; intact: boolean } {
  const passwords = new Map<string, string>();
  if (!existsSync(path)) return { passwords, intact: false };
  if (!statSync(path).isFile()) throw new Error(`${flag} must name a plain file`);
  const foreign = new Error(`${path} is not a file of generated passwords; give another ${flag}`);
  let [count, bytes, cutOff, ended] = [0, -1, false, false];
  try {
    for (const line of decodeLines(fileChunks(path), undefined)) {
      // Only the last line can have been cut off by a crash, before its password could be sent.
      if (cutOff) throw foreign;
      bytes += Buffer.byteLength(line) + 1;
      if (count++ === 0) {
        if (!HEADER.startsWith(line)) throw foreign;
        cutOff = `${line}\n` !== HEADER;
        continue;
      }
      const comma = line.lastIndexOf(",");
      const password = line.slice(comma + 1);
      cutOff = comma < 0 || !isGenerated("password", password);
      const name = line.slice(0, comma);
      const [[username = ""] = []] = name.startsWith('"') && !cutOff ? parse(name) : [[name]];
      if (!cutOff) passwords.set(username.replace(/^'/, ""), password);
      else if (line === "") ended = true;
    }
  } catch (error) {
    throw (error as NodeJS.ErrnoException).syscall ? error : foreign;
  }
  return { passwords, intact: ended && count > 1 && bytes === statSync(path).size };
}

/** Makes a new file's name last through a power cut. Some systems cannot do that for a folder. */
function flushFolderOf(path: string): void {
  let folder: number | undefined;
  try {
    folder = openSync(dirname(path), "r");
    fsyncSync(folder);
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    if (!["EACCES", "EINVAL", "EISDIR", "ENOTSUP", "EPERM"].includes(code)) throw error;
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}

/** `flag` is the one that named the file, for messages. */
export function openPasswordFile(path: string, flag = "--passwords-out"): PasswordFile {
  const { passwords: earlier, intact } = readPasswords(path, flag);
  let latest = new Map<string, string>();
  let prepared = false;
  const linesOf = (passwords: Map<string, string>): string =>
    Array.from(passwords, ([username, password]) => `${csvCell(username)},${password}\n`).join("");

  return {
    get: (username) => latest.get(username) ?? earlier.get(username),
    generate(usernames) {
      if (usernames.length === 0) return;
      if (!prepared && !intact) {
        // The file is new, cut off, or saved by an editor in another encoding, so it is rewritten.
        const real = existsSync(path) ? realpathSync(path) : path;
        const draft = `${real}.${crypto.randomUUID()}`;
        writeFileSync(draft, HEADER + linesOf(earlier), { mode: 0o600, flag: "wx", flush: true });
        renameSync(draft, real);
      }
      if (!prepared) {
        chmodSync(path, 0o600);
        flushFolderOf(realpathSync(path));
      }
      prepared = true;
      latest = new Map(usernames.map((username) => [username, generateSecret("password")]));
      appendFileSync(path, linesOf(latest), { flush: true });
    },
  };
}

/** Makes a new file, and throws if there is one at that path. */
export function createPasswordFile(path: string, flag: string): PasswordFile {
  writeFileSync(path, HEADER, { mode: 0o600, flag: "wx", flush: true });
  return openPasswordFile(path, flag);
}
