const INVISIBLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Default_Ignorable_Code_Point}\u2800]|[^\S ]|^ | $/gu;

/** Shows each character that is invisible, or that reorders text, as a code such as ‹U+202E›. */
export function visible(text: string): string {
  return text.replace(INVISIBLE, (it) => {
    const code = (it.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return `‹U+${code.padStart(4, "0")}›`;
  });
}

export const SECONDS_IN = { year: 365 * 86_400, day: 86_400, hour: 3600, minute: 60, second: 1 };

export type Unit = keyof typeof SECONDS_IN;

const UNITS = Object.entries(SECONDS_IN);

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Formats a duration in the largest unit that gives it exactly, such as "2 days". */
export function duration(seconds: number): string {
  const [unit, size] = UNITS.find(([, it]) => seconds % it === 0) ?? ["second", 1];
  return plural(seconds / size, unit);
}

export function relative(time: string): string {
  const ahead = (Date.parse(time) - Date.now()) / 1000;
  const [unit, size] = UNITS.find(([, it]) => Math.abs(ahead) >= it) ?? ["second", 1];
  if (size === 1) return ahead > 5 ? "in under a minute" : "just now";
  const span = plural(Math.round(Math.abs(ahead) / size), unit);
  return ahead > 0 ? `in ${span}` : `${span} ago`;
}

export function exact(time: string): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" });
}

/** Formats a time as the value of a `datetime-local` input. */
export function toLocalInput(time: string | undefined): string {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

export function fromLocalInput(text: string): string | undefined {
  return text ? new Date(text).toISOString() : undefined;
}
