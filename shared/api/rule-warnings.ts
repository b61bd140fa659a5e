// Finds the patterns that cannot match the topics that they seem to name. They are warned of and not
// refused, because stored rules keep their meaning, and in other resources such text can be meant.
import type { Group, GroupAnswer, Rule, RuleWarning } from "./groups.ts";
import { ACTION_PREFIX, CLIENT_ID } from "./topic-syntax.ts";

/** Control characters are not among these, since no pattern can hold one. */
const INVISIBLE = /[\p{Cf}\p{Default_Ignorable_Code_Point}\u2800]|(?! )\p{Z}/u;
/** The other forms of `#`, `+`, `/`, `*` and `~` that keyboards and word processors give. */
const LOOKALIKE = /[＃＋／＊～♯∕⁄∗˜]/;
/** How brokers' own files name the user or the client, and near misses of Tollgate's way. */
const FOREIGN_PLACEHOLDER = /%[uc](?![0-9a-f])|[$+]?\{(?:iot:)?(?:client[_-]?id|user(?:name)?)\}/i;
/** A first word that says what the rule is for, and so is no part of a topic. */
const ACTION_WORD =
  /^(?:\+[A-Za-z]+ |\+[Pp]ub|\+[Ss]ub|-?(?:[Pp]ublish|[Ss]ubscribe|pub|sub|read|write|readwrite|deny|none|topic|pattern):? )/;
/** A Credid query, in which `+` and `#` are plain characters. */
const QUERY = /^[A-Z]+(?: [A-Z]+)* : /;

export const isCredidQuery = (pattern: string): boolean => QUERY.test(pattern);

function codePointOf(character: string): string {
  return `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;
}

/** Describes a character of the filter that is easily overlooked, and so was probably not meant. */
export function strayCharacter(filter: string): string | undefined {
  const only = "so it matches only topics that have one there";
  const [odd] = INVISIBLE.exec(filter) ?? LOOKALIKE.exec(filter) ?? [];
  if (odd) {
    const kind = INVISIBLE.test(odd) ? "invisible" : "lookalike";
    return `it holds the ${kind} character ${codePointOf(odd)}, ${only}`;
  }
  // Beside a wildcard, a space also makes that a plain character.
  const effect = /[+#] | [+#]/.test(filter) ? "which keeps + or # from being a wildcard" : only;
  if (filter.startsWith(" ")) return `it starts with a space, ${effect}`;
  if (filter.endsWith(" ")) return `it ends with a space, ${effect}`;
  if (/ \/|\/ /.test(filter) && !QUERY.test(filter)) return `it has a space beside a /, ${effect}`;
  if (/^["'`“‘„]/.test(filter)) return "quotation marks are part of the topic";
  return undefined;
}

function misplacedWildcard(filter: string): string | undefined {
  const levels = filter.split("/");
  if (levels.slice(0, -1).includes("#"))
    return "# is a wildcard only as the last level; write + for one level, or * for any text";
  if (levels.some((level) => level.length > 1 && /[+#]/.test(level)))
    return "+ and # are wildcards only as a whole level; write * for any text";
  return undefined;
}

function misreading(filter: string): string | undefined {
  if (QUERY.test(filter)) return undefined;
  if (ACTION_WORD.test(filter))
    return 'its first word is part of the topic; a rule for one action starts with "+publish " or "+subscribe "';
  const [placeholder] = FOREIGN_PLACEHOLDER.exec(filter) ?? [];
  if (placeholder)
    return `${placeholder} is not filled in; write ~ for the user's name, or ${CLIENT_ID} for the client id`;
  if (/^\\?\$share\//.test(filter))
    return "a shared subscription is judged by the topics after its group's name, so leave out $share and that name";
  if (/(?:^|\/)\$[A-Za-z]/.test(filter))
    return "$ stands for a word; write \\$ for a level that starts with $";
  return misplacedWildcard(filter);
}

/** Why a pattern cannot match the topics that it seems to name, if that is so. */
function flawOf(pattern: string): string | undefined {
  const filter = pattern.replace(ACTION_PREFIX, "").replaceAll(CLIENT_ID, "~");
  if (filter === "") return "no topic follows its action";
  return strayCharacter(filter) ?? misreading(filter);
}

/** A warning about a rule, as a sentence. */
export function warningOf({ pattern, level }: Rule): string | undefined {
  const flaw = flawOf(pattern);
  const outcome = level === "none" ? "bars none of them" : "grants none of them";
  return (
    flaw && `This rule cannot match the topics that it seems to name, and ${outcome}: ${flaw}.`
  );
}

export function warningsOf(rules: Rule[]): RuleWarning[] {
  return rules.flatMap((rule) => {
    const message = warningOf(rule);
    return message ? [{ pattern: rule.pattern, message }] : [];
  });
}

export function withWarnings(group: Group): GroupAnswer {
  const warnings = warningsOf(group.rules);
  return warnings.length > 0 ? { ...group, warnings } : group;
}
