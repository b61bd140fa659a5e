// How every form reads a list: commas and line ends part its items, and spaces never do. An item in
// double quotes is kept as it is, with "" for a quote.

const ITEM = /\s*"((?:[^"]|"")*)"\s*(?=,|$)|[^,]+/g;

export function listOf(text: string): string[] {
  const items = text
    .split("\n")
    .flatMap((line) => [...line.matchAll(ITEM)])
    .map(([whole, quoted]) => quoted?.replaceAll('""', '"') ?? whole.trim());
  return [...new Set(items.filter(Boolean))];
}

/** The text that `listOf` reads back as these items. */
export function listText(items: string[], between = "\n"): string {
  return items
    .map((it) => (/^[\s"]|,|\s$/.test(it) ? `"${it.replaceAll('"', '""')}"` : it))
    .join(between);
}

export function without(items: string[], others: string[]): string[] {
  const left = new Set(others);
  return items.filter((it) => !left.has(it));
}

/** Makes in `theirs` the additions and removals that led from `base` to `mine`. */
export function mergeLists(base: string[], mine: string[], theirs: string[]): string[] {
  return [...new Set([...without(theirs, without(base, mine)), ...without(mine, base)])];
}
