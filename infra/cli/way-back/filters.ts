// Tollgate's rules as MQTT filters. A rule can say more than a filter, so a grant becomes filters
// that cover no more than it does, and a restriction becomes filters that cover no less.
import {
  ANY,
  CLIENT,
  type CompiledRule,
  LEVEL,
  NAME,
  WORD,
} from "../../../shared/auth/rules/patterns.ts";
import type { Rights } from "../../../shared/auth/rules/rights.ts";
import type { TopicRights } from "../../../shared/auth/rules/topic-rights.ts";
import { intersectFilters } from "../../import/rights/topic-rules.ts";
import { combinations, spellingsOf } from "./spellings.ts";

/** Mosquitto does not start with a longer filter in its acl_file. */
const MOST_LEVELS = 200;
/** What no topic can hold. */
const NEVER_IN_A_TOPIC = /[+#\p{Noncharacter_Code_Point}]/u;

export interface Cover {
  /** Absent if there is none. */
  filter?: string;
  /** Whether it covers the very topics that the rule matches. */
  isExact: boolean;
}

const NO_TOPIC: Cover = { isExact: true };

function filledIn(symbols: string, { name, clientId = ANY }: Rights): string {
  return symbols.replaceAll(NAME, () => name).replaceAll(CLIENT, () => clientId);
}

const isWild = (level = ""): boolean => level === "+" || level === "#";

/** Mosquitto trims a line, and so reads another filter than one with a space at an end. */
export function fitsALine(filter: string): boolean {
  return !/^ | $/.test(filter) && filter.split("/").length <= MOST_LEVELS;
}

/** The widest filter all of whose topics the rule matches. */
export function within({ symbols }: CompiledRule, rights: TopicRights): Cover {
  const text = filledIn(symbols, rights);
  if (NEVER_IN_A_TOPIC.test(text)) return NO_TOPIC;
  // A name that starts with a mark joins the letter before it. The rule then fails in NFC.
  const { normalized = rights } = rights;
  if (text.normalize() !== filledIn(symbols.normalize(), normalized)) return { isExact: false };
  const levels = text.split("/");
  const written = levels.map((level, at) => {
    if (level === ANY && at === levels.length - 1) return "+/#";
    return level === ANY || level === LEVEL ? "+" : level;
  });
  const filter = written.join("/");
  if (filter.includes(ANY) || filter.includes(WORD) || !fitsALine(filter))
    return { isExact: false };
  return { filter, isExact: !levels.slice(0, -1).includes(ANY) };
}

/** The narrowest filter that covers all that the rule matches. */
export function around({ symbols }: CompiledRule, rights: Rights): Cover {
  const text = filledIn(symbols, rights);
  if (NEVER_IN_A_TOPIC.test(text)) return NO_TOPIC;
  const levels = text.split("/");
  const open = levels.findIndex((level) => level.includes(ANY));
  const written = (open < 0 ? levels : levels.slice(0, open)).map((level) =>
    level === LEVEL || level.includes(WORD) ? "+" : level,
  );
  const isVague = text.includes(WORD) || (symbols.includes(CLIENT) && !rights.clientId);
  const isExact = !isVague && (open < 0 || levels.slice(open).join("/") === ANY);
  return { filter: [...written, ...(open < 0 ? [] : ["+/#"])].join("/"), isExact };
}

/** The topics that two filters share. */
export function overlap(first: string, second: string): string | undefined {
  return intersectFilters(first, second, "") || undefined;
}

/**
 * The filters for the topics of a grant that a restriction bars, in all their spellings. One that
 * starts with `*` also reaches topics that start with `$`, as no filter does.
 */
export function barredIn(
  grant: string,
  restriction: string,
  reachesDollar: boolean,
): { filters: string[]; isExact: boolean } {
  const granted = grant.split("/");
  const levels = restriction.split("/").map((level, at) => {
    const own = granted[at] ?? "";
    const meetsDollar = at === 0 && reachesDollar && level === "+" && own.startsWith("$");
    return meetsDollar || level.normalize() === own.normalize() ? (granted[at] ?? level) : level;
  });
  const shared = overlap(grant, levels.join("/"))?.split("/");
  if (!shared) return { filters: [], isExact: true };

  const isOpen = (at: number): boolean => at >= granted.length || isWild(granted[at]);
  const spelt = shared.map((level, at) => (isOpen(at) ? spellingsOf(level) : [level]));
  const exact = spelt.every((it) => it !== undefined) ? combinations(spelt) : undefined;
  if (exact?.every(fitsALine)) return { filters: exact, isExact: true };
  const widened = shared.map((level, at) =>
    spelt[at]?.length === 1 && !(isOpen(at) && /^ | $/.test(level)) ? level : "+",
  );
  return { filters: [fitsALine(widened.join("/")) ? widened.join("/") : grant], isExact: false };
}
