import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type * as z from "zod";
import { serialNumber } from "../../shared/api/fields.ts";
import {
  type CredentialType,
  KINDS,
  type KindField,
} from "../../shared/kinds/registry/descriptions.ts";
import type { SCHEMAS } from "../../shared/kinds/registry/schemas.ts";
import { familyOfKind } from "../../shared/store/families.ts";
import { canonicalName, parseDistinguishedName } from "../../shared/wire/distinguished-name.ts";
import type { Entry, Row, Source } from "./entry.ts";
import { Fingerprints, fingerprint } from "./fingerprints.ts";

/** The fields that say which credential a row is for. */
export type Subject = z.input<(typeof SCHEMAS)[CredentialType]["target"]> & { username?: string };

/**
 * What happens to an entry whose credential is named more than once. It is refused, or is the
 * "same" as the entry that is sent, or is "replaced" by that entry, or is sent as "suspended"
 * because another entry is.
 */
export type Resolution = { refused: string } | "same" | "replaced" | "suspended";

/** One of several entries that name the same credential. */
interface Repeat {
  index: number;
  source: Source;
  line: number;
  /** A digest of the whole row. A refused entry has none. */
  digest?: string;
  suspended: boolean;
}

const issuerKeys = new LRUCache<string, string>({
  max: 1000,
  memoMethod(spelling) {
    const name = parseDistinguishedName(spelling);
    return name ? canonicalName(name) : spelling;
  },
});
const refusedSubjects = new WeakMap<Entry, Subject>();

/** A refused entry that remembers its credential, so that other rows for it can be refused too. */
export function refusalOf(subject: Subject, refused: string, line: number): Entry {
  const entry = { refused, line };
  refusedSubjects.set(entry, subject);
  return entry;
}

/** Gives the refusals of a file of `name<separator>secret` lines their names. */
export function withNames(entries: Entry[], text: string, separator: string): Entry[] {
  const lines = text.split("\n");
  return entries.map((entry) => {
    if (!("refused" in entry)) return entry;
    const username = lines[entry.line - 1]?.split(separator, 1)[0]?.trim() ?? "";
    return refusalOf({ type: "password", username }, entry.refused, entry.line);
  });
}

/** For the fields that can be spelt in several ways, the spelling by which they are compared. */
const CANONICAL: Partial<Record<KindField, (text: string) => string>> = {
  username: (text) => text.normalize(),
  serialNumber: (text) => serialNumber.safeParse(text).data ?? text,
  issuer: (text) => issuerKeys.memo(text),
};

/** The fields that tell this row's credential from every other of its kind. */
export function identityOf(subject: Row | Subject): [KindField, string][] {
  const fields: Partial<Record<KindField, string>> = subject;
  return KINDS[subject.type].identifiedBy.map((field) => [field, fields[field] ?? ""]);
}

/** The same text for every spelling of one credential. */
export function subjectKey(subject: Row | Subject): string {
  const parts = identityOf(subject).map(([field, text]) => CANONICAL[field]?.(text) ?? text);
  return `${familyOfKind(subject.type)}\0${parts.join("\0")}`;
}

function keyOf(entry: Entry): string | undefined {
  const subject = "row" in entry ? entry.row : refusedSubjects.get(entry);
  return subject && subjectKey(subject);
}

/** Every entry of an import, numbered the same in each walk. */
export function* walk(sources: Source[]): Generator<[entry: Entry, source: Source, index: number]> {
  let index = 0;
  for (const source of sources) for (const entry of source.entries) yield [entry, source, index++];
}

function placeOf({ source, line }: Repeat, from: Repeat): string {
  return source === from.source ? `line ${line}` : `${source.path}, line ${line}`;
}

function* resolveGroup(
  repeats: [Repeat, ...Repeat[]],
): Generator<[Repeat, Resolution, note?: string]> {
  const [first] = repeats;
  const wins = repeats.every(({ source }) => source === first.source)
    ? first.source.wins
    : undefined;
  const winner = (wins === "last" && repeats.at(-1)) || first;
  // An entry that makes the whole group unsafe to import: one that differs when none wins, or a
  // refused one, which may have been meant to block the device or replace its password.
  const obstacle =
    wins === "last"
      ? !winner.digest && winner
      : repeats.find(({ digest }) => !digest || (!wins && digest !== winner.digest));
  const suspendedRepeat = repeats.find(({ suspended }) => suspended);

  for (const repeat of repeats) {
    if (!repeat.digest) continue;
    if (obstacle) {
      const other = repeat.digest === obstacle.digest ? winner : obstacle;
      const how = other.digest ? "differs; keep one" : "is refused; mend or remove it";
      const refused = `the entry for the same credential on ${placeOf(other, repeat)} ${how}`;
      yield [repeat, { refused }];
    } else if (repeat === winner) {
      if (!suspendedRepeat || repeat.suspended) continue;
      yield [
        repeat,
        "suspended",
        `suspended, as the same credential is on ${placeOf(suspendedRepeat, repeat)}`,
      ];
    } else if (repeat.digest === winner.digest) {
      yield [repeat, "same"];
    } else {
      const note = `skipped: the same credential is on ${placeOf(winner, repeat)}, and the ${wins} entry wins`;
      yield [repeat, "replaced", note];
    }
  }
}

/**
 * Finds the entries that name one credential. It keeps eight bytes for each entry that it sees,
 * and only if two of those match does it walk the sources again, for the names themselves.
 */
export function repeatFinder(sources: Source[]): {
  see(entry: Entry): void;
  /** Whether any entry, even a refused one, names this credential. */
  has(subject: Subject): boolean;
  /** Returns the resolution of each entry that needs one, by the entry's index. */
  resolve(tell: (source: Source, line: number, note: string) => void): Map<number, Resolution>;
} {
  const seen = new Fingerprints();
  return {
    see(entry) {
      const key = keyOf(entry);
      if (key !== undefined) seen.add(key);
    },
    has: (subject) => seen.has(subjectKey(subject)),
    resolve(tell) {
      const repeated = seen.repeated();
      const groups = new Map<string, [Repeat, ...Repeat[]]>();
      for (const [entry, source, index] of walk(repeated.size > 0 ? sources : [])) {
        const key = keyOf(entry);
        if (key === undefined || !repeated.has(fingerprint(key))) continue;
        const row = "row" in entry ? entry.row : undefined;
        const digest = row && hash("sha256", JSON.stringify(row), "base64");
        const repeat = {
          index,
          source,
          line: entry.line,
          digest,
          suspended: row?.status === "suspended",
        };
        if (!groups.get(key)?.push(repeat)) groups.set(key, [repeat]);
      }
      const resolutions = new Map<number, Resolution>();
      for (const repeats of groups.values()) {
        for (const [{ index, source, line }, resolution, note] of resolveGroup(repeats)) {
          resolutions.set(index, resolution);
          if (note) tell(source, line, note);
        }
      }
      return resolutions;
    },
  };
}
