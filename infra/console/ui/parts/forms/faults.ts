// Turns a refusal into sentences that stand beside a form's fields.
import { ApiError } from "../../api.ts";
import { duration, plural, SECONDS_IN, type Unit } from "../../format.ts";
import { listOf } from "./lists.ts";

/** What is wrong with one field, by the field's name. */
export class FieldError extends Error {
  readonly field: string;

  constructor(field: string, message: string) {
    super(message);
    this.field = field;
  }
}

/** What a form knows of one of its fields. */
export interface Described {
  name: string;
  label: string;
  /** Other names that the API has for it, with spaces between them. */
  api?: string;
  /** What a duration is typed in. The API counts in seconds. */
  unit?: Unit;
  isList?: boolean;
  /** Set if spaces at its ends belong to the value. */
  exact?: boolean;
}

export interface Faults {
  byField: Record<string, string>;
  /** What belongs to no field. */
  general?: string;
}

function amount(limit: number, of: string, unit?: Unit): string {
  if (of === "array") return plural(limit, "item");
  if (of === "string") return plural(limit, "character");
  if (!unit) return limit.toLocaleString("en");
  const inUnit = plural(limit / SECONDS_IN[unit], unit);
  return limit === 0 || inUnit === duration(limit) ? inUnit : `${inUnit} (${duration(limit)})`;
}

/** Rewords what the API's validator says. Tollgate's own messages are plain already. */
function reworded(message: string, unit?: Unit): string {
  const [, of = "", side, limit] = /expected (\w+) to \w+ ([<>])=(-?\d+)/.exec(message) ?? [];
  if (side) return `use at ${side === "<" ? "most" : "least"} ${amount(Number(limit), of, unit)}`;
  if (/expected (int|number),/.test(message)) return "use a whole number";
  if (/received undefined/.test(message)) return "fill this in";
  return /^Invalid (input|option|string)/.test(message)
    ? "this is not in the form asked for"
    : message;
}

function sentence(text: string): string {
  return text.replace(/^./, (it) => it.toUpperCase()).replace(/[^.]$/, "$&.");
}

/** Names the item of a list that `path` leads to in the request, and its line if there are several. */
function itemAt(path: string[], sent: unknown, typed: string): string {
  const item = path.reduce((at, key) => (at as Record<string, unknown> | undefined)?.[key], sent);
  if (typeof item !== "string") return "";
  const lines = typed.trimEnd().split("\n");
  const line = lines.findIndex((it) => listOf(it).includes(item)) + 1;
  const shown = `“${item.length > 80 ? `${item.slice(0, 80)}…` : item}”: `;
  return line > 0 && lines.length > 1 ? `Line ${line}, ${shown}` : shown;
}

export function faultsOf(error: Error, fields: Described[], typed: FormData): Faults {
  const called = (name: string): Described | undefined =>
    fields.find((it) => it.name === name || it.api?.split(" ").includes(name));
  if (error instanceof FieldError && called(error.field))
    return { byField: { [called(error.field)?.name ?? ""]: error.message } };
  if (!(error instanceof ApiError)) return { byField: {}, general: error.message };

  const code = error.problem?.code;
  const named = code === "taken" && (called("taken") ?? called("name") ?? called("username"));
  if (named) return { byField: { [named.name]: sentence(error.message) } };
  if (code !== "malformed") return { byField: {}, general: error.message };

  const byField: Faults["byField"] = {};
  const general: string[] = [];
  // The API writes "PATH: MESSAGE" for each fault, and joins them with semicolons.
  for (const issue of error.message.split(/; (?=[\w.]+: )/)) {
    const [, at = "", message = issue] = /^([\w.]+): (.*)$/s.exec(issue) ?? [];
    const path = at.split(".");
    let field = path.map(called).findLast(Boolean);
    const labelled = (field ? message : issue).replace(/\b(jwks\w*|[a-z]+[A-Z]\w+)\b/g, (word) => {
      const meant = called(word);
      field ??= meant;
      return meant ? `“${meant.label}”` : word;
    });
    if (!field) {
      general.push(sentence(at ? `${path[0]}: ${reworded(message)}` : issue));
      continue;
    }
    const { name, unit, isList } = field;
    const item = isList ? itemAt(path, error.sent, `${typed.get(name)}`) : "";
    const said = sentence(item + reworded(labelled, unit));
    byField[name] = byField[name] ? `${byField[name]} ${said}` : said;
  }
  return { byField, general: general.join(" ") || undefined };
}
