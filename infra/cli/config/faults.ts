// What is wrong with a configuration file, and where.
import { printable, tell } from "../terminal/output.ts";

/** The keys and list positions that lead to a value. */
export type Path = readonly PropertyKey[];

export interface Place {
  line: number;
  column: number;
}

export interface Fault extends Place {
  message: string;
}

/** A remark on the value at a path. */
export interface Remark {
  path: Path;
  message: string;
}

/** In the form that editors and CI services turn into links. */
export function tellAt(file: string, { line, column, message }: Fault): void {
  tell(printable(`${file}:${line}:${column}: ${message}`));
}

/** Prints the faults in the file's order, the first found for each place, and throws if there is one. */
export function refuseFaults(file: string, faults: Fault[]): void {
  const byPlace = new Map(faults.toReversed().map((it) => [`${it.line}:${it.column}`, it]));
  if (byPlace.size === 0) return;
  for (const fault of [...byPlace.values()].sort((a, b) => a.line - b.line || a.column - b.column))
    tellAt(file, fault);
  throw new Error(`${file} has ${byPlace.size} error(s). Nothing was changed.`);
}
