// A restriction bars every Unicode spelling of a topic, and a line of an acl_file only its own.

const MOST_SPELLINGS = 32;
/** No later character has a canonical decomposition. */
const LAST_DECOMPOSED = 0x2fa1d;
/** Three characters of ASCII have a second spelling, such as the Kelvin sign for K. */
const MAY_VARY = /\P{ASCII}|[K;`]/u;

let composed: Map<string, string[]> | undefined;

/** The single characters that decompose to this text. */
function charactersFor(decomposed: string): string[] {
  if (!composed) {
    composed = new Map();
    for (let code = 0x80; code <= LAST_DECOMPOSED; code++) {
      const character = String.fromCodePoint(code);
      const parts = character.normalize("NFD");
      if (parts !== character) composed.set(parts, [...(composed.get(parts) ?? []), character]);
    }
  }
  return composed.get(decomposed) ?? [];
}

/** All the texts that have the same NFC as this one, or nothing if they are too many to list. */
export function spellingsOf(text: string): string[] | undefined {
  if (!MAY_VARY.test(text)) return [text];
  // Marks that follow each other can also change places.
  if (/\p{M}{2}/u.test(text.normalize("NFD"))) return undefined;
  const parts = [...text.normalize("NFD")];
  /** The spellings of the first n parts, at index n. */
  const ofFirst = [[""]];
  for (const [at, part] of parts.entries()) {
    const found = ofFirst.flatMap((starts, from) => {
      const endings = charactersFor(parts.slice(from, at + 1).join(""));
      return [...(from === at ? [part] : []), ...endings].flatMap((ending) =>
        starts.map((start) => start + ending),
      );
    });
    if (found.length > MOST_SPELLINGS) return undefined;
    ofFirst.push(found);
  }
  return ofFirst.at(-1);
}

/** Every way to take one text from each list, joined by slashes, or nothing if they are too many. */
export function combinations(levels: string[][]): string[] | undefined {
  if (levels.reduce((count, { length }) => count * length, 1) > MOST_SPELLINGS) return undefined;
  return levels.reduce((starts, level) => starts.flatMap((it) => level.map((to) => `${it}/${to}`)));
}
