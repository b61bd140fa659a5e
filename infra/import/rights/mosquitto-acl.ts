import { type Entry, Unreadable } from "../entry.ts";
import { contentLines } from "../text.ts";
import { filledIn, requireFilter, type Step, type UserRights } from "./topic-rules.ts";

interface AclLine {
  access: string;
  filter: string;
  line: number;
}

const ACCESS = ["read", "write", "readwrite", "deny"];
const NARROW_FILTERS =
  "an acl_file grants every subscription, and only holds back what the user may not read; the plugin refuses one with nothing readable under it, and a hook one that covers any unreadable topic";

/** Trims only spaces and tabs. To Mosquitto, other white space is part of a name or a topic. */
function trimmed(text: string): string {
  return text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "");
}

function firstWord(text: string): [word: string, rest: string] {
  const at = text.indexOf(" ");
  return at < 0 ? [text, ""] : [text.slice(0, at), trimmed(text.slice(at))];
}

function aclLine(text: string, line: number): AclLine {
  const [word, rest] = firstWord(text);
  const [access, filter] = rest ? [word, rest] : ["readwrite", word];
  if (!ACCESS.includes(access) || /^(?:read|write|readwrite|deny)\s/.test(word)) {
    throw new Unreadable(
      line,
      "write read, write, readwrite or deny, then a plain space, and then the topic",
    );
  }
  requireFilter(filter, line);
  return { access, filter, line };
}

/**
 * Explains a placeholder that Mosquitto takes for plain text. VerneMQ's `%m` stops the import, since
 * its files look like Mosquitto's, and only the operator knows which level was meant.
 */
function placeholderNotes(keyword: string, { filter, line }: AclLine): Entry[] {
  if (keyword === "pattern" && filter.split("/").includes("%m")) {
    throw new Unreadable(
      line,
      "%m is VerneMQ's mountpoint, which Tollgate does not have; write the mountpoint's name in its place, or nothing for the default one",
    );
  }
  const plain = keyword === "pattern" ? /\$\{\w+\}/ : /\$\{\w+\}|(?<![^/])%[ucm](?![^/])/;
  const [found] = plain.exec(filter) ?? [];
  const note = `${found} is plain text here, as in Mosquitto; only %u and %c are filled in, and only on a pattern line`;
  return found ? [{ note, line }] : [];
}

/** The steps for one kind of access. Denials come first, wherever they are in the file. */
function stepsOf(lines: AclLine[], wanted: "read" | "write"): Step[] {
  return [
    ...lines.filter(({ access }) => access === "deny"),
    ...lines.filter(({ access }) => access.includes(wanted)),
  ].map(({ access, filter, line }) => ({ filter, allow: access !== "deny", line }));
}

/**
 * A user's rights from its own `topic` lines and the file's `pattern` lines. Mosquitto consults the
 * patterns only if none of the user's own lines matches, and never for a name with a wildcard.
 */
function rightsFrom(own: AclLine[], patterns: AclLine[], username?: string): UserRights {
  return {
    kind: "acl",
    username,
    stepsFor(user, note) {
      const applying = /[+#]/.test(user.username) ? [] : patterns;
      const steps = (wanted: "read" | "write"): Step[] => [
        ...stepsOf(own, wanted),
        ...stepsOf(applying, wanted).flatMap((step) =>
          filledIn(step, { username: user.username }, note),
        ),
      ];
      return { publish: steps("write"), subscribe: steps("read") };
    },
  };
}

/** Reads Mosquitto's `acl_file`: the rights of each user that it names, and of all the others. */
export function readAclFile(text: string): Entry[] {
  const users = new Map<string, { line: number; lines: AclLine[] }>();
  const patterns: AclLine[] = [];
  const anonymous: AclLine[] = [];
  const notes: Entry[] = [{ note: NARROW_FILTERS, line: 1 }];
  let current = anonymous;
  for (const [content, line] of contentLines(text)) {
    const [keyword, rest] = firstWord(trimmed(content));
    if (!["user", "topic", "pattern"].includes(keyword) || !rest) {
      throw new Unreadable(
        line,
        "a line of an acl_file is user, topic or pattern, then a space and a value; start a comment with #",
      );
    }
    if (/[^\S ]|\p{Cf}/u.test(rest))
      notes.push({
        note: "an invisible character here is part of the text, as in Mosquitto",
        line,
      });
    if (keyword === "user") {
      const user = users.get(rest.normalize()) ?? { line, lines: [] };
      users.set(rest.normalize(), user);
      current = user.lines;
    } else {
      const rule = aclLine(rest, line);
      notes.push(...placeholderNotes(keyword, rule));
      (keyword === "topic" ? current : patterns).push(rule);
    }
  }
  return [
    ...notes,
    ...anonymous.map(({ line }) => ({
      note: "this is for clients without a name, which Tollgate does not admit; it is left out",
      line,
    })),
    ...Array.from(users, ([name, { line, lines }]) => ({
      rights: rightsFrom(lines, patterns, name),
      line,
    })),
    { rights: rightsFrom([], patterns), line: patterns[0]?.line ?? 1 },
  ];
}
