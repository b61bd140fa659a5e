// A group needs no rules to have members, so a misspelt name would be saved without a word.
import { distance } from "fastest-levenshtein";
import { pageOf } from "../../shared/api/fields.ts";
import { GROUP_NAME, isImportedGroup } from "../../shared/api/group-name.ts";
import { groupSchema } from "../../shared/api/groups.ts";
import { LIMITS } from "../../shared/limits.ts";
import { memberCounts } from "./member-counts.ts";
import { call, find, type TenantOptions } from "./remote.ts";
import { tell } from "./terminal/output.ts";

const named = groupSchema.pick({ name: true });

/** The question that names the likeliest of the `known`, with a space before it, if one is near. */
export function didYouMean(name: string, known: Iterable<string>): string {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, "");
  let [nearest, least] = ["", Math.min(2, Math.ceil(name.length / 3)) + 1];
  for (const other of known) {
    // An imported group's name is long, and may have been copied only in part.
    const isCut = isImportedGroup(other) && name.length > 7 && other.startsWith(name);
    const edits = isCut ? 0 : distance(plain(name), plain(other));
    if (other !== name && edits < least) [nearest, least] = [other, edits];
  }
  return nearest && ` Did you mean "${nearest}"?`;
}

async function namesWithRules(options: TenantOptions): Promise<string[]> {
  const path = `/v1/tenants/${options.tenant}/groups`;
  const names: string[] = [];
  let after: string | undefined;
  do {
    const query = { after, limit: LIMITS.pageMax };
    const page = await call(options, { method: "GET", path, query, answer: pageOf(named) });
    names.push(...page.items.map(({ name }) => name));
    after = page.next;
  } while (after !== undefined);
  return names;
}

/** The groups that have rules, and those that one request finds members of. */
async function knownGroups(
  options: TenantOptions,
): Promise<Record<"ruled" | "joined", Set<string>>> {
  const [ruled, counts] = await Promise.all([namesWithRules(options), memberCounts(options, 1)]);
  return { ruled: new Set(ruled), joined: new Set(counts?.byGroup.keys()) };
}

/** As `didYouMean`, among the tenant's groups. It is only advice, so it never fails. */
export async function nearGroup(name: string, options: TenantOptions): Promise<string> {
  const known = await knownGroups(options).catch(() => undefined);
  return didYouMean(name, [...(known?.ruled ?? []), ...(known?.joined ?? [])]);
}

/** How many groups are looked up singly, and how many are warned of. A file can name thousands. */
const FEW = 10;

async function allHaveRules(names: string[], options: TenantOptions): Promise<boolean> {
  for (const name of names)
    if (!(await find(options, `/v1/tenants/${options.tenant}/groups/${name}`, named))) return false;
  return true;
}

async function warn(names: string[], options: TenantOptions): Promise<void> {
  if (names.length <= FEW && (await allHaveRules(names, options))) return;
  const { ruled, joined } = await knownGroups(options);
  let warned = 0;
  for (const name of names) {
    if (ruled.has(name)) continue;
    // One that has members already is most likely meant, unless it is near one that has rules.
    const isUsed = joined.has(name);
    const question = didYouMean(name, isUsed ? ruled : [...ruled, ...joined]);
    if (isUsed && !question) continue;
    if (++warned > FEW) return tell('More groups have no rules; "tollgate group list" names them.');
    tell(`Warning: no group "${name}" has rules, so it gives no rights.${question}`);
  }
}

/**
 * Warns of each name that looks misspelt. Call it before anyone joins them. A bad name or a failed
 * request is left for the command itself to meet.
 */
export async function warnOfMisspelt(
  names: string[] | undefined,
  options: TenantOptions,
): Promise<void> {
  const valid = [...new Set(names)].filter((name) => GROUP_NAME.test(name));
  await warn(valid, options).catch(() => undefined);
}
