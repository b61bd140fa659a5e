import { type Command, Option } from "commander";
import { iso } from "../../../shared/time.ts";
import type { ReadOptions } from "../../import/entry.ts";
import { readTime, zoneOf } from "../../import/tables/dates.ts";
import { tell } from "../terminal/output.ts";
import { checked, durationArgument } from "./options.ts";

export type TimeOptions = Pick<ReadOptions, "timeZone" | "dateOrder">;

export function withTimeFlags(command: Command): Command {
  return command
    .option(
      "--time-zone <zone>",
      "of times that state none (default: UTC)",
      checked(
        (text) => !!zoneOf(text),
        "Use UTC, an offset such as +02:00, or a place such as Europe/Berlin.",
      ),
    )
    .addOption(
      new Option("--date-order <order>", "of dates like 5/6/2040").choices(["dmy", "mdy"]),
    );
}

const UNITS = { s: "second", m: "minute", h: "hour", d: "day", w: "week" };
const LAST_TIME = Date.UTC(9999, 11, 31);

/** The time that a span such as 14d leads to from now, if the text is one. */
function afterSpan(flag: string, text: string, spans: "ahead" | "back"): string | undefined {
  const [, count, unit] = /^(\d{1,9})([smhdw])$/.exec(text) ?? [];
  if (!count) return undefined;
  const spanMs = 1000 * durationArgument(text);
  if (spans === "back") return iso(Math.max(0, Date.now() - spanMs));
  const time = Date.now() + spanMs;
  if (time > LAST_TIME) throw new Error(`${flag} is too far ahead`);
  // The unit is spelt out, since m is easily taken for months.
  const words = `${count} ${UNITS[unit as keyof typeof UNITS]}${count === "1" ? "" : "s"}`;
  tell(`${flag} is ${iso(time)} (${words} from now)`);
  return iso(time);
}

/**
 * Converts a flag's time to RFC 3339, and tells the user of any assumption, such as its zone. A span
 * counts from now: ahead, or for a flag that looks into the past, back.
 */
export function timeOf(
  flag: string,
  text: string | undefined,
  options: TimeOptions,
  spans: "ahead" | "back" = "ahead",
): string | undefined {
  if (text === undefined) return undefined;
  const spanned = afterSpan(flag, text, spans);
  if (spanned) return spanned;
  const reading = readTime(text, options);
  if ("unclear" in reading) {
    const span = /^\+?\d+ ?[a-z]+$/i.test(text)
      ? ", or as a span: a number with s, m, h, d or w"
      : "";
    throw new Error(`${flag} ${reading.unclear}${span}`);
  }
  if (reading.assumed.length > 0)
    tell(`${flag} is ${reading.time} (${reading.assumed.join("; ")})`);
  return reading.time;
}
