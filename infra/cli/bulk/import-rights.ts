// Imports brokers' topic rights as groups. Each group is named after a digest of its rules, so it
// is complete before anyone joins it and never changes under its members. One write then moves a
// user from the old rights to the new, so an interrupted import leaves no user with a mixture.
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import type { Source } from "../../import/entry.ts";
import type { Note } from "../../import/rights/topic-rules.ts";
import { printable, tell } from "../terminal/output.ts";
import { grantsNothing, tellIdle } from "./idle-users.ts";
import { groupChanger, openImportedGroups } from "./memberships.ts";
import { coverLaterDevices, isOfPatterns, withDefaults } from "./pattern-defaults.ts";
import { type Foreseen, listHolders } from "./rights-holders.ts";
import { holderFinder, withoutTheirUser } from "./rights-matching.ts";
import { type Assignment, assign, resultOf } from "./rights-moves.ts";
import { type RightsEntry, type RightsOptions, type Run, refused } from "./rights-run.ts";
import type { Job } from "./summary.ts";

/** Returns the notes of each file, which print each remark once. */
function noteTeller(): (path: string) => Note {
  const told = new Set<string>();
  return (path) => (line, text) => {
    const message = `${path}, line ${line}: ${text}`;
    if (!told.has(message)) tell(printable(message));
    told.add(message);
  };
}

/** Gives users the rights that brokers' files hold. It runs after the users have been imported. */
export async function importRights(
  sources: Source[],
  foreseen: Foreseen,
  options: RightsOptions,
  { plan, tally, stage }: Job,
): Promise<void> {
  const all: RightsEntry[] = [];
  for (const { path, entries } of sources) {
    for (const entry of entries) if ("rights" in entry) all.push({ path, ...entry });
  }
  const { holders, othersGroups } = await listHolders(foreseen, options, stage);
  const groups = await openImportedGroups(options, plan);
  const run: Run = {
    options,
    plan,
    groups,
    change: groupChanger(options),
    left: new Set(),
    noteFor: noteTeller(),
  };

  const holdersOf = holderFinder(all, holders, await withoutTheirUser(options, all), run.noteFor);
  const planned = all.map((entry) => {
    const found = holdersOf(entry);
    if (typeof found === "string") return { entry, own: [], refusal: refused(found) };
    if (!found) return { entry, own: [], isStale: true };
    return { entry, own: found.map((holder): Assignment => ({ entry, holder })) };
  });
  const defaults = await coverLaterDevices(run, planned);
  const assignments = planned.flatMap(({ own }) => own);
  const progress = stage("Users given their rights", assignments.length);
  try {
    for (const some of chunks(assignments, LIMITS.bulkItems)) {
      await assign(run, some, defaults);
      progress.add(some.length);
    }
  } finally {
    // If it breaks off, the summary still counts the entries that were finished.
    for (const { entry, own, refusal, isStale } of planned) {
      if (!own.every(({ result }) => result)) continue;
      let result = refusal ?? resultOf(entry, own);
      if (isOfPatterns(entry)) result = withDefaults(result, defaults);
      tally(`${entry.path}, line ${entry.line}`, isStale ? undefined : result);
    }
  }

  const idle = holders.filter((it) => !it.revoked && grantsNothing(it.groups, groups.rules));
  const names = idle.map(({ username }) => username);
  tellIdle(
    idle.length,
    names,
    "Give them rights in the file, or put them in a group that has rules.",
  );
  for (const holder of holders) for (const name of holder.groups) run.left.delete(name);
  for (const name of [...othersGroups, ...defaults.after]) run.left.delete(name);
  for (const name of run.left) await groups.remove(name);
}
