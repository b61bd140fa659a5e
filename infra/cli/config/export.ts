// `tollgate export --format config`: writes the configuration in a form that is stable under diff.
import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Document, Scalar, type YAMLMap } from "yaml";
import type { Rule } from "../../../shared/api/groups.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { settingsOf } from "../authority/records.ts";
import type { RemoteOptions } from "../remote.ts";
import { printRecord } from "../terminal/output.ts";
import { type Held, readTenants, tenantNames } from "./deployment.ts";
import { jsonSchemaText, SCHEMA_FILE } from "./schema.ts";
import { issuerSettings, plain, tenantSettings } from "./settings.ts";

/** Leaves out what is not set. */
function fieldsOf(settings: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(settings).map(([name, it]) => [name, plain(it)]));
}

function inOrder<T>(all: Iterable<[string, T]>, show: (it: T) => unknown): object | undefined {
  const sorted = [...all].sort(([a], [b]) => (a < b ? -1 : 1));
  return sorted.length > 0 ? new Map(sorted.map(([name, it]) => [name, show(it)])) : undefined;
}

/** Patterns are always quoted, so that whoever edits one can type any character in it. */
function ruleLine({ level, pattern }: Rule): object {
  const text = new Scalar(pattern);
  text.type = pattern.includes("\\") ? "QUOTE_SINGLE" : "QUOTE_DOUBLE";
  return { [level]: text };
}

/** A built-in group is left out while it is as it came, and is `[]` once it has been removed. */
function groupsOf({ groups }: Held): [string, Rule[]][] {
  return [...new Set([...groups.keys(), ...BUILT_IN.keys()])]
    .map((name): [string, Rule[]] => [name, groups.get(name)?.rules ?? []])
    .filter(([name, rules]) => !sameJson(rules, BUILT_IN.get(name)));
}

function tenantOf(held: Held): object {
  if (!held.settings) throw new Error(`There is no tenant "${held.name}".`);
  return {
    ...fieldsOf(tenantSettings(held.settings)),
    groups: inOrder(groupsOf(held), (rules) => rules.map(ruleLine)),
    issuers: inOrder(held.issuers, (it) => fieldsOf(issuerSettings(it))),
    authorities: inOrder(held.authorities, (it) => {
      const { certificates, ...rest } = settingsOf(it);
      return { ...fieldsOf(rest), certificates };
    }),
  };
}

function configText(all: Held[]): string {
  const tenants = inOrder(
    all.map((held) => [held.name, held]),
    tenantOf,
  );
  // With `compat`, words such as `no` are quoted for the tools that still read YAML 1.1.
  const document = new Document({ tenants }, { aliasDuplicateObjects: false, compat: "yaml-1.1" });
  const { items } = document.get("tenants") as YAMLMap<Scalar>;
  for (const { key } of items.slice(1)) key.spaceBefore = true;
  return `# yaml-language-server: $schema=${SCHEMA_FILE}\n${document.toString({ lineWidth: 0 })}`;
}

/** A failed write leaves the earlier file whole. */
function replaceFile(path: string, text: string): void {
  if (statSync(path, { throwIfNoEntry: false })?.isFile() === false)
    throw new Error(`${path} is not a plain file; to write to a pipe, name none and redirect`);
  if (existsSync(path) && readFileSync(path, "utf8") === text) return;
  const draft = `${path}.${crypto.randomUUID()}`;
  try {
    writeFileSync(draft, text, { flag: "wx", flush: true });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

export async function exportConfig(
  path: string | undefined,
  options: RemoteOptions & { tenant?: string },
): Promise<void> {
  const names = options.tenant ? [options.tenant] : await tenantNames(options);
  if (names.length === 0) throw new Error("this key covers no tenant that exists");
  const text = configText(await readTenants(options, names));
  if (path === undefined || path === "-") return void process.stdout.write(text);
  const schema = join(dirname(path), SCHEMA_FILE);
  replaceFile(path, text);
  replaceFile(schema, jsonSchemaText());
  printRecord({ exported: path, schema, tenants: names.length }, options);
}
