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

export function placeText({ line, column }: Place): string {
  return `${line}:${column}`;
}

/** In the form that editors and CI services turn into links. */
export function tellAt(file: string, fault: Fault): void {
  tell(printable(`${file}:${placeText(fault)}: ${fault.message}`));
}

/** Prints the faults in the file's order, and throws if there is one. An alias repeats none. */
export function refuseFaults(file: string, faults: Fault[]): void {
  const distinct = new Map(faults.map((it) => [`${placeText(it)} ${it.message}`, it]));
  if (distinct.size === 0) return;
  for (const fault of [...distinct.values()].sort((a, b) => a.line - b.line || a.column - b.column))
    tellAt(file, fault);
  throw new Error(`${file} has ${distinct.size} error(s). Nothing was changed.`);
}
