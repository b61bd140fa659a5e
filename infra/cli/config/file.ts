// Reads a configuration file, and reports all its errors at once.
import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import type * as z from "zod";
import { readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { Unreadable } from "../../import/entry.ts";
import { decodeText, withoutFence } from "../../import/text.ts";
import { type Fault, type Path, placeText, type Remark, refuseFaults, tellAt } from "./faults.ts";
import { type Config, configSchema } from "./schema.ts";
import { readYaml, type Yaml } from "./strict-yaml.ts";

export interface ConfigFile extends Config {
  /** Prints these at their lines, and throws if there is one. */
  refuse(remarks: Remark[]): void;
  warn(remark: Remark): void;
}

const EXPECTED: Record<string, string> = {
  array: "a list, such as [a, b] or lines that start with -",
  boolean: "true or false",
  int: "a whole number",
  number: "a whole number",
  string: "text",
};
const MAPPING = "a mapping, with lines such as name: value";

/** In a pattern, `# ` may be a wildcard. Other text is cut only where no comment's words follow. */
function mayBeText([, , section]: Path, comment: string): boolean {
  return section === "groups" || (section === "issuers" && !/^# +\S/.test(comment));
}

/** Zod's words for a wrong type name JavaScript's types. */
function inYamlWords(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== "invalid_type") return undefined;
  const { expected, input, path = [] } = issue;
  const wanted = EXPECTED[expected] ?? MAPPING;
  if (input === undefined) return `"${String(path.at(-1))}" is missing`;
  if (expected === "string")
    return "YAML does not read this as text; put it in quotes, or give the text that is missing";
  const empty = expected === "array" ? "[]" : wanted === MAPPING && "{}";
  if (input === null) return `this has no value; give ${wanted}${empty ? `, or ${empty}` : ""}`;
  return `give ${wanted}`;
}

function faultsOf(issue: z.core.$ZodIssue, { placeOf }: Yaml): Fault[] {
  if (issue.code !== "unrecognized_keys") {
    const isName = issue.code === "invalid_format" && [2, 4].includes(issue.path.length);
    return [{ ...placeOf(issue.path, isName ? "key" : undefined), message: issue.message }];
  }
  const hint = issue.message.startsWith("Unrecognized") ? "" : `; ${issue.message}`;
  return issue.keys.map((key) => ({
    ...placeOf([...issue.path, key], "key"),
    // A file that was given by mistake may have a secret where a key would be.
    message: `unknown key${/^[A-Za-z_-]{1,24}$/.test(key) ? ` "${key}"` : ""}${hint}`,
  }));
}

function entriesOf(value: unknown): [string, unknown][] {
  return typeof value === "object" && value !== null ? Object.entries(value) : [];
}

function fieldOf(value: unknown, name: string): unknown {
  return entriesOf(value).find(([key]) => key === name)?.[1];
}

function caKeyOf(pem: unknown): string | undefined {
  try {
    return readCaCertificates([String(pem)])[0]?.keyId;
  } catch {
    return undefined;
  }
}

/**
 * Finds what the file gives twice. It reads the values as they were written, so that a repeat is
 * reported along with the errors that keep the schema from accepting them.
 */
function repeatsIn(value: unknown, { placeOf }: Yaml): Fault[] {
  const faults: Fault[] = [];
  const first = new Map<string, Path>();
  function once(scope: Path, it: unknown, path: Path, what: string): void {
    if (typeof it !== "string") return;
    const id = JSON.stringify([scope, it]);
    const earlier = first.get(id);
    if (!earlier) first.set(id, path);
    else faults.push({ ...placeOf(path), message: `line ${placeOf(earlier).line} has ${what}` });
  }
  function inLists(record: unknown, path: Path): void {
    for (const [field, list] of entriesOf(record)) {
      for (const [at, it] of Array.isArray(list) ? list.entries() : [])
        once([...path, field], it, [...path, field, at], "this already");
    }
  }
  for (const [tenant, settings] of entriesOf(fieldOf(value, "tenants"))) {
    const each = (section: string): [Path, unknown][] =>
      entriesOf(fieldOf(settings, section)).map(([name, it]) => [
        ["tenants", tenant, section, name],
        it,
      ]);
    inLists(settings, ["tenants", tenant]);
    for (const [path, rules] of each("groups")) {
      for (const [at, rule] of entriesOf(rules))
        for (const [level, it] of entriesOf(rule))
          once(path, it, [...path, Number(at), level], "this pattern already");
    }
    for (const [path, issuer] of each("issuers")) {
      inLists(issuer, path);
      once([tenant], fieldOf(issuer, "issuer"), [...path, "issuer"], "this issuer already");
    }
    for (const [path, authority] of each("authorities")) {
      inLists(authority, path);
      const keys = entriesOf(fieldOf(authority, "certificates")).map(([, pem]) => caKeyOf(pem));
      for (const key of new Set(keys)) {
        const at = [...path, "certificates", keys.indexOf(key)];
        once([], key, at, "this CA's key, which only one authority can trust");
      }
    }
  }
  return faults;
}

async function textOf(path: string, name: string): Promise<string> {
  try {
    return decodeText(path === "-" ? await buffer(process.stdin) : readFileSync(path), undefined);
  } catch (error) {
    if (error instanceof Unreadable) {
      const message = "this line is not UTF-8 or UTF-16 text; save the file as UTF-8";
      refuseFaults(name, [{ line: error.line, column: 1, message }]);
    }
    throw new Error(`cannot read ${name} (${(error as NodeJS.ErrnoException).code})`);
  }
}

export async function readConfig(path: string): Promise<ConfigFile> {
  const name = path === "-" ? "standard input" : path;
  const text = await textOf(path, name);
  if (text.startsWith('{"tollgate":"export"'))
    throw new Error(`${name} is a backup, which "tollgate restore" reads. Nothing was changed.`);
  const yaml = readYaml(withoutFence(text), mayBeText);
  if (yaml.value === undefined) refuseFaults(name, yaml.faults);
  const { data, error } = await configSchema.safeParseAsync(yaml.value, { error: inYamlWords });
  // What YAML has misread is no use to judge.
  const misread = new Set(yaml.faults.map(placeText));
  const others = [
    ...repeatsIn(yaml.value, yaml),
    ...(error?.issues ?? []).flatMap((issue) => faultsOf(issue, yaml)),
  ];
  refuseFaults(name, [...yaml.faults, ...others.filter((it) => !misread.has(placeText(it)))]);
  const placed = ({ path, message }: Remark): Fault => ({ ...yaml.placeOf(path), message });
  return {
    ...(data as Config),
    refuse: (remarks) => refuseFaults(name, remarks.map(placed)),
    warn: ({ path, message }) => tellAt(name, placed({ path, message: `warning: ${message}` })),
  };
}
