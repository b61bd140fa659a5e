// Finds the credentials that each entry of a file of rights is for.
import { requestsOf, sendBulk } from "./requests.ts";
import { type Holder, holdersByUser } from "./rights-holders.ts";
import type { RightsEntry, RightsOptions, Run } from "./rights-run.ts";

/**
 * Finds the entries whose own user could not be imported. A stored user of that name is then
 * someone else, and must not get the rights.
 */
export async function withoutTheirUser(
  options: RightsOptions,
  all: RightsEntry[],
): Promise<Set<RightsEntry>> {
  const found = new Set<RightsEntry>();
  const weigh = ({ rights }: RightsEntry): { bytes: number; heavy: boolean } => ({
    bytes: Buffer.byteLength(JSON.stringify(rights.row)),
    heavy: false,
  });
  for await (const some of requestsOf(
    all.filter(({ rights }) => rights.row),
    weigh,
  )) {
    const body = { credentials: some.map(({ rights }) => rights.row), revive: options.revive };
    const results = await sendBulk(
      { ...options, dryRun: true },
      `/v1/tenants/${options.tenant}/import`,
      body,
    );
    for (const [at, entry] of some.entries())
      if ((results[at]?.outcome ?? "refused") === "refused") found.add(entry);
  }
  return found;
}

/**
 * Returns a function that gives the credentials that an entry is for, or why it is refused. It gives
 * nothing for the rights of a user who has left, which brokers' files often keep.
 */
export function holderFinder(
  all: RightsEntry[],
  holders: Holder[],
  orphans: Set<RightsEntry>,
  noteFor: Run["noteFor"],
): (entry: RightsEntry) => Holder[] | string | undefined {
  const fileOf = new Map(all.map(({ path, rights }) => [rights.kind, path]));
  const kindsInSeveralFiles = new Set(
    all
      .filter(({ path, rights }) => fileOf.get(rights.kind) !== path)
      .map(({ rights }) => rights.kind),
  );
  const byFile = new Map(
    [...fileOf.values()].map((path) => {
      const file = all.filter((it) => it.path === path).map(({ rights }) => rights);
      return [path, holdersByUser(file, holders, noteFor(path))];
    }),
  );
  const named = all.filter(({ rights }) => rights.username !== undefined);
  const present = named.find(({ path, rights }) => byFile.get(path)?.has(rights.username));
  // With none of its users here, the file came before them, or into the wrong tenant.
  const isAstray = holders.length === 0 || (named.length > 1 && !present);
  return (entry) => {
    const { path, rights } = entry;
    if (kindsInSeveralFiles.has(rights.kind))
      return "the folder has several files of rights of this kind; import the one that is in use";
    if (orphans.has(entry)) return `${rights.username} was refused, and so gets no rights`;
    const found = byFile.get(path)?.get(rights.username);
    // A client of dynamic security with no password may have no certificate either, and no way in.
    const mayBeNobody = rights.username === undefined || (rights.kind === "dynsec" && !rights.row);
    if (found || mayBeNobody) return found ?? [];
    const remedy = "import the users or their certificates, and then this file again";
    if (isAstray) return `there is no user ${rights.username}; ${remedy}`;
    const note = `passed over, since there is no user ${rights.username}; if it is still wanted, ${remedy}`;
    noteFor(path)(entry.line, note);
    return undefined;
  };
}
