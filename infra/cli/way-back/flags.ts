import { Option } from "commander";
import { checked } from "../options/options.ts";

/** The restrictions that Mosquitto's files cannot hold, and that an operator may do without. */
const IGNORABLE = ["addresses", "end-dates", "client-ids"] as const;

export type Ignorable = (typeof IGNORABLE)[number];

export function ignoreOption(): Option {
  const choices = IGNORABLE.join(", ");
  const parse = checked((text) => IGNORABLE.includes(text as Ignorable), `use one of ${choices}`);
  return new Option(
    "--ignore <what>",
    `for mosquitto: write the files although they cannot hold ${choices} (repeatable)`,
  ).argParser((text, earlier: string[] = []) => [...earlier, parse(text)]);
}
