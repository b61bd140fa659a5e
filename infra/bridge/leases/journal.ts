import {
  closeSync,
  constants,
  fdatasync,
  fdatasyncSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { crc32 } from "node:zlib";

// A journal is a header followed by lines, each with a checksum and a JSON entry. Each checksum
// continues from the one before. The header gives a length that is known to be on the disk. A file
// that is valid only to a shorter length is damaged, while a bad line beyond that length is only a
// last write that a power cut has torn.

const MAGIC = "tollgate leases 1";
const CHUNK_BYTES = 1024 * 1024;
const LF = 0x0a;
const SPACE = 0x20;
const HEX_DIGITS = Buffer.from("0123456789abcdef");

function header(length: number): string {
  const text = `${MAGIC} ${String(length).padStart(16, "0")}`;
  return `${text} ${hex(crc32(text))}\n`;
}

function hex(sum: number): string {
  return sum.toString(16).padStart(8, "0");
}

/**
 * Whether the bytes at `at` are `hex(sum)` and a space. It compares bytes, because making two
 * strings for each line would slow a start.
 */
function startsWithSum(bytes: Buffer, at: number, sum: number): boolean {
  for (let digit = 0; digit < 8; digit++)
    if (bytes[at + digit] !== HEX_DIGITS[(sum >>> (28 - 4 * digit)) & 15]) return false;
  return bytes[at + 8] === SPACE;
}

const HEADER_BYTES = header(0).length;

export class DamagedFileError extends Error {}
/** The file may be sound, but it is open to others or belongs to another user. */
export class NotPrivateError extends DamagedFileError {}

interface End {
  length: number;
  sum: number;
}

/** Passes each entry to `take`. If it then throws `DamagedFileError`, none of them may be used. */
function readEntries(fd: number, take: (entry: unknown) => void): End {
  const start = Buffer.alloc(HEADER_BYTES);
  readSync(fd, start, 0, HEADER_BYTES, 0);
  const syncedLength = Number(start.toString("latin1").split(" ")[3]);
  if (start.toString("latin1") !== header(syncedLength)) throw new DamagedFileError();

  const end = { length: HEADER_BYTES, sum: 0 };
  for (let chunk = Buffer.alloc(CHUNK_BYTES), intact = true; intact; ) {
    const bytes = chunk.subarray(0, readSync(fd, chunk, 0, chunk.length, end.length));
    let at = 0;
    for (let stop = bytes.indexOf(LF); stop >= 0 && intact; stop = bytes.indexOf(LF, at)) {
      const sum = crc32(bytes.subarray(at + 9, stop), end.sum);
      intact = startsWithSum(bytes, at, sum);
      if (!intact) break;
      take(JSON.parse(bytes.toString("utf8", at + 9, stop)));
      end.sum = sum;
      at = stop + 1;
    }
    end.length += at;
    if (bytes.length < chunk.length) break;
    if (at === 0) chunk = Buffer.alloc(2 * chunk.length);
  }
  if (end.length < syncedLength) throw new DamagedFileError();
  return end;
}

/** Reads a journal without changing it, as `doctor` does while a bridge may be running. */
export function readJournal(path: string, take: (entry: unknown) => void): void {
  const fd = openSync(path, "r");
  try {
    readEntries(fd, take);
  } finally {
    closeSync(fd);
  }
}

function writeAll(fd: number, text: string, position: number): number {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; )
    at += writeSync(fd, bytes, at, bytes.length - at, position + at);
  return bytes.length;
}

function appendTo(fd: number, end: End, entries: Iterable<unknown>): End {
  let { length, sum } = end;
  let text = "";
  for (const entry of entries) {
    const json = JSON.stringify(entry);
    sum = crc32(json, sum);
    text += `${hex(sum)} ${json}\n`;
    if (text.length < CHUNK_BYTES) continue;
    length += writeAll(fd, text, length);
    text = "";
  }
  return { length: length + writeAll(fd, text, length), sum };
}

/**
 * An append-only file of JSON entries that only its owner can read. Every method throws if the disk
 * fails.
 */
export class Journal {
  readonly #path: string;
  #fd: number | undefined;
  #end: End = { length: HEADER_BYTES, sum: 0 };
  #syncing = false;

  constructor(path: string) {
    this.#path = path;
  }

  /**
   * Passes each stored entry to `take`. The file is opened for writing first, because an entry must
   * not be believed if its end could not be recorded.
   */
  load(take: (entry: unknown) => void): void {
    const fd = openSync(this.#path, constants.O_RDWR | constants.O_NOFOLLOW);
    this.#fd = fd;
    // Anyone else who could write to the file could let themselves in.
    const { mode, uid } = fstatSync(fd);
    if (process.getuid && (mode & 0o077 || uid !== process.getuid())) throw new NotPrivateError();
    this.#end = readEntries(fd, take);
    ftruncateSync(fd, this.#end.length);
  }

  /** On return the entries outlast the process, and with `durably` a power cut too. */
  append(entries: Iterable<unknown>, { durably }: { durably: boolean }): void {
    const fd = this.#fd;
    if (fd === undefined) throw new Error("the file is not open");
    this.#end = appendTo(fd, this.#end, entries);
    const { length } = this.#end;
    if (durably) {
      fdatasyncSync(fd);
      writeAll(fd, header(length), 0);
    } else if (!this.#syncing) {
      this.#syncing = true;
      fdatasync(fd, (error) => {
        this.#syncing = false;
        // An error is ignored here, since the next append meets the same fault and reports it.
        if (!error && fd === this.#fd && length === this.#end.length) this.#tryHeader(fd, length);
      });
    }
  }

  #tryHeader(fd: number, length: number): void {
    try {
      writeAll(fd, header(length), 0);
    } catch {}
  }

  /** Atomically replaces the file with one that holds these entries. */
  replace(entries: Iterable<unknown>): void {
    const draft = `${this.#path}.new`;
    rmSync(draft, { force: true });
    const fd = openSync(draft, "wx", 0o600);
    try {
      const end = appendTo(fd, { length: HEADER_BYTES, sum: 0 }, entries);
      writeAll(fd, header(end.length), 0);
      fsyncSync(fd);
      renameSync(draft, this.#path);
      this.#end = end;
    } catch (error) {
      closeSync(fd);
      rmSync(draft, { force: true });
      throw error;
    }
    this.close();
    this.#fd = fd;
    const folder = openSync(dirname(this.#path), "r");
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  }

  /** Empties the file, which even a full disk allows. */
  discard(): void {
    if (this.#fd === undefined) {
      rmSync(this.#path, { force: true });
      return;
    }
    // A sync that is under way must not put its header back.
    this.#end = { length: 0, sum: 0 };
    ftruncateSync(this.#fd, 0);
    fsyncSync(this.#fd);
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
