import { createInterface } from "node:readline/promises";
import { tell } from "../terminal/output.ts";

/** Throws if nobody can be asked. `stake` says why it matters. */
export function requireTerminal({ file }: { file?: string }, stake: string): void {
  if (file !== "-" && process.stdin.isTTY) return;
  throw new Error(
    `${stake}, and there is no terminal to ask at; see what it would do with --dry-run, then give --yes. Nothing was changed.`,
  );
}

/** Gives what the operator types, which is nothing if the input ends. */
export async function ask(question: string): Promise<string> {
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => lines.once("close", () => resolve("")));
  const typed = await Promise.race([lines.question(question).catch(() => ""), closed]);
  lines.close();
  return typed.trim();
}

/** Asks the operator to confirm by typing the count, since a "y" is given without reading. */
export async function askForCount(count: number, refused: number, what: string): Promise<void> {
  if (refused > 0)
    tell(`${refused} line(s) are refused, and will be left out; --dry-run says why.`);
  tell(what);
  if ((await ask("To go on, type that number: ")) !== `${count}`)
    throw new Error("that is not the number. Nothing was changed.");
}
