/** Text from a server or a user must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function cell(value: unknown): string {
  if (Array.isArray(value)) return value.map(cell).join(", ");
  if (typeof value === "object" && value !== null) {
    return Object.keys(value).length === 0 ? "" : printable(JSON.stringify(value));
  }
  return printable(String(value ?? ""));
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** For the person watching. Standard output is kept for results. */
export function tell(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function aligned(rows: unknown[][]): string {
  const cells = rows.map((row) => row.map(cell));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [at, text] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, text.length);
  }
  const line = (row: string[]): string =>
    row.map((text, at) => text.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}

function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2).split("\n").map(printable).join("\n"));
}

export function printRecord(record: object, { json }: { json?: boolean }): void {
  if (json) printJson(record);
  else print(aligned(Object.entries(record).filter(([, value]) => cell(value) !== "")));
}

export function printList<T>(
  items: T[],
  columns: Record<string, (item: T) => unknown>,
  { json }: { json?: boolean },
): void {
  const row = (item: T): unknown[] => Object.values(columns).map((column) => column(item));
  if (json) printJson(items);
  else print(aligned([Object.keys(columns), ...items.map(row)]));
}
