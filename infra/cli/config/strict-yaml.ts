// Reads YAML, and refuses the forms that would silently mean something else than they seem to.
import {
  type Alias,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type ParsedNode,
  parseDocument,
  type Scalar,
  type YAMLError,
  type YAMLMap,
} from "yaml";
import type { Fault, Path, Place } from "./faults.ts";

/** How much text aliases may add. A few lines of them can stand for more than any memory holds. */
const ALIASED_CHARS = 32 * 1024 * 1024;
/** What a value counts for towards that, besides its text. */
const CHARS_PER_VALUE = 32;
const DEPTH = 32;

const QUOTE = "put it in quotes";

const SYNTAX: Partial<Record<YAMLError["code"], string>> = {
  MULTIPLE_DOCS: "a second document starts here; keep all tenants in one, or apply two files",
  TAB_AS_INDENT: "indent with spaces, not with tabs",
  BAD_ALIAS: `text that starts with * or & has a meaning in YAML; ${QUOTE}`,
  TAG_RESOLVE_FAILED: `text that starts with ! has a meaning in YAML; ${QUOTE}`,
  NON_STRING_KEY: "a key must be plain text",
  BLOCK_AS_IMPLICIT_KEY: `check the indentation here; if this is text that holds ": ", ${QUOTE}`,
};

export interface Yaml {
  /** It is `undefined` if the text is so broken that its values would only mislead. */
  value: unknown;
  faults: Fault[];
  /** Where the value at a path starts, or else the nearest that holds it. A block goes by its key. */
  placeOf(path: Path, part?: "key"): Place;
}

/** Whether a comment could be the rest of the unquoted text before it, which is at this path. */
export type MayBeText = (path: Path, comment: string) => boolean;

interface Walk {
  text: string;
  mayBeText: MayBeText;
  refuse(offset: number, message: string): void;
  /** The finished values that have an anchor, so that none can hold itself. */
  anchors: Map<string, { node: ParsedNode; value: unknown; chars: number }>;
  targets: Map<Alias, ParsedNode>;
  chars: number;
  aliasedChars: number;
}

function trapIn(node: Scalar.Parsed, path: Path, { text, mayBeText }: Walk): string | undefined {
  if (node.type !== "PLAIN") return undefined;
  const [start, end] = node.range;
  const comment = /[ \t]*(#.*)/y;
  comment.lastIndex = end;
  const remark = comment.exec(text)?.[1];
  if (remark && start === end)
    return `this has no value, since # starts a comment; if # is part of the value, ${QUOTE}`;
  if (typeof node.value === "number" && String(node.value) !== node.source)
    return `YAML reads this as the number ${node.value}; write a number in plain digits, and text in quotes`;
  if (typeof node.value !== "string") return undefined;
  if (remark && mayBeText(path, remark))
    return "a # after a space starts a comment; put the value in quotes, to show where it ends";
  if (text.slice(start, end).includes("\n"))
    return "this text runs on into the next line; check that line's indentation and its - or :";
  return undefined;
}

function aliased(node: Alias.Parsed, walk: Walk): unknown {
  const anchor = walk.anchors.get(node.source);
  if (!anchor) {
    const message = `* starts an alias, and no anchor before it has this name; if it is text, ${QUOTE}`;
    return walk.refuse(node.range[0], message);
  }
  walk.targets.set(node, anchor.node);
  if (walk.aliasedChars > ALIASED_CHARS) return undefined;
  walk.chars += anchor.chars;
  walk.aliasedChars += anchor.chars;
  if (walk.aliasedChars > ALIASED_CHARS)
    walk.refuse(node.range[0], "the aliases up to here stand for too much text");
  return anchor.value;
}

function mapping(node: YAMLMap.Parsed, path: Path, walk: Walk): object {
  const entries = new Map<string, unknown>();
  for (const { key, value } of node.items) {
    const name = String(key);
    const held = value && convert(value, [...path, name], walk);
    if (name === "<<") walk.refuse(key.range[0], "<< is not supported; use an alias as a value");
    else if (entries.has(name)) walk.refuse(key.range[0], "this key is given twice");
    else entries.set(name, held);
  }
  return Object.fromEntries(entries);
}

function convert(node: ParsedNode, path: Path, walk: Walk): unknown {
  if (isAlias(node)) return aliased(node, walk);
  if (path.length > DEPTH) return walk.refuse(node.range[0], "this is nested too deeply");
  if (node.tag) walk.refuse(node.range[0], `tags are not supported; if ! is text, ${QUOTE}`);
  const before = walk.chars;
  walk.chars += CHARS_PER_VALUE;
  let value: unknown;
  if (isMap(node)) value = mapping(node, path, walk);
  else if (isSeq(node)) value = node.items.map((it, at) => convert(it, [...path, at], walk));
  else {
    const trap = trapIn(node, path, walk);
    if (trap) walk.refuse(node.range[0], trap);
    walk.chars += node.source.length;
    value = node.value;
  }
  if (node.anchor) walk.anchors.set(node.anchor, { node, value, chars: walk.chars - before });
  return value;
}

/** `&a b` is the text `b`. An anchor on text that no alias uses was probably meant as part of it. */
function refuseIdleAnchors({ anchors, targets, refuse }: Walk): void {
  const used = new Set(targets.values());
  for (const { node } of anchors.values()) {
    if (isScalar(node) && !used.has(node))
      refuse(node.range[0], `& starts an anchor, which nothing uses; if it is text, ${QUOTE}`);
  }
}

function offsetOf(root: ParsedNode, path: Path, { targets }: Walk, part?: "key"): number {
  let [node, offset] = [root, root.range[0]];
  for (const [depth, step] of path.entries()) {
    const holder = isAlias(node) ? targets.get(node) : node;
    const pair = isMap(holder) ? holder.items.find(({ key }) => String(key) === step) : undefined;
    const next = isSeq(holder) && typeof step === "number" ? holder.items[step] : pair?.value;
    const byKey = !isScalar(next) && !isAlias(next) ? true : part && depth === path.length - 1;
    offset = (pair && byKey ? pair.key : next)?.range[0] ?? offset;
    if (!next) break;
    node = next;
  }
  return offset;
}

/** The first of each line. Once the parser has lost its way, it finds fault with every token. */
function syntaxFaults(
  errors: YAMLError[],
  text: string,
  placeAt: (offset: number) => Place,
): Fault[] {
  const lines = text.split("\n");
  const lost = errors.findIndex(({ code }) => code === "UNEXPECTED_TOKEN");
  const byLine = new Map<number, Fault>();
  for (const { pos, code, message } of lost < 0 ? errors : errors.slice(0, lost + 1)) {
    const place = placeAt(pos[0]);
    // The library's messages may end with a piece of the file, which could be one of secrets.
    const words = lines[place.line - 1]?.includes("\u00a0")
      ? "this line has a no-break space, which YAML takes for a letter; use a plain one"
      : (SYNTAX[code] ?? message.replace(/: .*/s, ""));
    if (!byLine.has(place.line)) byLine.set(place.line, { ...place, message: words });
  }
  return [...byLine.values()];
}

export function readYaml(text: string, mayBeText: MayBeText): Yaml {
  const lineCounter = new LineCounter();
  // Keys are read as they are spelt, so `007:` names "007".
  const options = { lineCounter, prettyErrors: false, stringKeys: true, uniqueKeys: false };
  const { contents, errors, warnings, directives } = parseDocument(text, options);
  const faults: Fault[] = [];
  function placeAt(offset: number): Place {
    const { line, col } = lineCounter.linePos(offset);
    return { line: line || 1, column: col || 1 };
  }
  const walk: Walk = {
    ...{ text, mayBeText, anchors: new Map(), targets: new Map(), chars: 0, aliasedChars: 0 },
    refuse: (offset, message) => void faults.push({ ...placeAt(offset), message }),
  };
  faults.push(...syntaxFaults([...errors, ...warnings], text, placeAt));
  if (directives.yaml.version !== "1.2") walk.refuse(0, "only YAML 1.2 is read; remove %YAML");
  const isBlank = !contents || contents.range[0] === contents.range[1];
  if (isBlank && faults.length === 0) walk.refuse(0, "the file is empty");
  if (!contents || faults.length > 0)
    return { value: undefined, faults, placeOf: () => placeAt(0) };

  const value = convert(contents, [], walk);
  refuseIdleAnchors(walk);
  return {
    value: walk.aliasedChars > ALIASED_CHARS ? undefined : value,
    faults,
    placeOf: (path, part) => placeAt(offsetOf(contents, path, walk, part)),
  };
}
