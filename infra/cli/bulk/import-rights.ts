import { hash } from "node:crypto";
import type { Rule } from "../../../shared/api/groups.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import type { Source } from "../../import/entry.ts";
import { laterGroups } from "../../import/rights/later-devices.ts";
import { groupsFor, type Note, type UserRights } from "../../import/rights/topic-rules.ts";
import { type Plan, plannedChange } from "../plan/plan.ts";
import type { TenantOptions } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { grantsNothing, someOf, tellIdle } from "./idle-users.ts";
import { groupChanger, type ImportedGroups, openImportedGroups } from "./memberships.ts";
import {
  keptPatternDefaults,
  type PatternDefaults,
  setPatternDefaults,
} from "./pattern-defaults.ts";
import { type BulkFlags, requestsOf, sendBulk } from "./requests.ts";
import { type Foreseen, type Holder, holdersByUser, listHolders } from "./rights-holders.ts";
import type { Job } from "./summary.ts";

// Imports brokers' topic rights as groups. Each group is named after a digest of its rules, so it
// is complete before anyone joins it and never changes under its members. One write then moves a
// user from the old rights to the new, so an interrupted import leaves no user with a mixture.

type Options = TenantOptions & BulkFlags & { revive?: boolean; defaultGroups?: boolean };
type RightsEntry = { path: string; line: number; rights: UserRights };

/** One entry's rights for one of the credentials that it is for. */
interface Assignment {
  entry: RightsEntry;
  holder: Holder;
  /** It is set as soon as it is known. */
  result?: BulkResult;
}

interface Run {
  options: Options;
  plan: Plan;
  groups: ImportedGroups;
  change: ReturnType<typeof groupChanger>;
  /** The groups that users have left. */
  left: Set<string>;
  noteFor(path: string): Note;
}

const DIGEST_CHARS = 24;

const refused = (detail: string): BulkResult => ({ outcome: "refused", detail });

function groupName(kind: string, rules: Rule[]): string {
  return `${kind}-${hash("sha256", JSON.stringify(rules)).slice(0, DIGEST_CHARS)}`;
}

/** The groups that an assignment comes to, and how the holder's own differ from them. */
interface Move {
  assignment: Assignment;
  wanted: Map<string, Rule[]>;
  addGroups: string[];
  removeGroups: string[];
  /** The name that a certificate needs, to log in as the user whose rights it gets. */
  clientId?: string;
  /** Whether an earlier import gave the holder rights of this kind. A default is not that. */
  replaces: boolean;
}

function groupsByName(kind: string, groups: Rule[][]): Map<string, Rule[]> {
  return new Map(groups.map((rules) => [groupName(kind, rules), rules]));
}

function moveOf(assignment: Assignment, note: Note, defaults: PatternDefaults): Move {
  const {
    holder,
    entry: { rights },
  } = assignment;
  const wanted = groupsByName(rights.kind, groupsFor(rights, { username: holder.username }, note));
  const imported = new RegExp(`^${rights.kind}-[0-9a-f]{${DIGEST_CHARS}}$`);
  const held = holder.groups.filter((name) => imported.test(name));
  if (held.length < holder.groups.length)
    note(
      1,
      "some users are in other groups too, and keep what those grant, whatever this file denies",
    );
  const { commonName, hasClientId } = holder.certificate ?? {};
  const clientId = hasClientId || wanted.size === 0 ? undefined : commonName;
  if (clientId)
    note(
      1,
      "certificates with no client id get their common name as one, and log in under that name",
    );
  // A new user gets its own lines unasked, though it has joined the patterns' group meanwhile.
  const isNewcomer =
    holder.isAsCreated &&
    rights.username !== undefined &&
    !defaults.refusal &&
    held.every((name) => defaults.before.includes(name));
  return {
    assignment,
    wanted,
    clientId,
    addGroups: [...wanted.keys()].filter((name) => !held.includes(name)),
    removeGroups: held.filter((name) => !wanted.has(name)),
    replaces: held.length > 0 && !isNewcomer,
  };
}

function groupsAfter({ assignment: { holder }, addGroups, removeGroups }: Move): string[] {
  return [...holder.groups.filter((name) => !removeGroups.includes(name)), ...addGroups];
}

/** What the functions would refuse. A dry run cannot ask them of a user that it has not made. */
function refusalOf(move: Move): BulkResult | undefined {
  if (move.assignment.holder.revoked) return refused("it has been revoked, which is final");
  if (groupsAfter(move).length <= LIMITS.groupsPerCredential) return undefined;
  return refused(`A credential may be in ${LIMITS.groupsPerCredential} groups.`);
}

function plannedMove(move: Move): PlannedChange | undefined {
  const { id, name, groups: before } = move.assignment.holder;
  const groups = groupsAfter(move);
  const change = plannedChange(
    "credential",
    { id, name, fields: { groups: before } },
    { id, name, fields: { groups, clientId: move.clientId } },
  );
  return change && { ...change, groups };
}

/** Carries out as many assignments as one request holds, and gives each its result. */
async function assign(
  { options, plan, groups, change, left, noteFor }: Run,
  some: Assignment[],
  defaults: PatternDefaults,
): Promise<void> {
  const differs = (it: Move): boolean => it.addGroups.length + it.removeGroups.length > 0;
  const moves = some.map((it) => moveOf(it, noteFor(it.entry.path), defaults));
  const undecided = (): Move[] => moves.filter(({ assignment }) => !assignment.result);
  for (const move of moves) {
    if (differs(move) && move.replaces && !options.overwrite)
      move.assignment.result = refused(
        "the rights differ from those imported before; use --overwrite to replace them",
      );
    else if (differs(move) || move.clientId) move.assignment.result = refusalOf(move);
  }
  const faults = await groups.prepare(new Map(undecided().flatMap((it) => [...it.wanted])));
  for (const move of undecided()) {
    const [fault] = [...move.wanted.keys()].flatMap((name) => faults.get(name) ?? []);
    if (fault) move.assignment.result = refused(fault);
    else if (!differs(move) && !move.clientId) move.assignment.result = { outcome: "unchanged" };
  }
  const sent = undecided();
  const changes = sent.map(({ assignment: { holder }, addGroups, removeGroups, clientId }) => ({
    id: holder.id,
    clientId,
    addGroups,
    removeGroups,
  }));
  const results = options.dryRun
    ? changes.map((): BulkResult => ({ outcome: "updated" }))
    : await change(changes);
  for (const [at, move] of sent.entries()) {
    const { assignment, removeGroups, replaces } = move;
    assignment.result = results[at] ?? refused("the functions gave no answer for it");
    if (assignment.result.outcome === "refused") continue;
    assignment.result = { outcome: replaces ? "updated" : "created" };
    plan.add(options.tenant, plannedMove(move));
    assignment.holder.groups = groupsAfter(move);
    for (const name of removeGroups) left.add(name);
  }
}

/** Sums up the assignments of one entry as one result. */
function resultOf({ rights }: RightsEntry, own: Assignment[]): BulkResult {
  const failed = own.filter(({ result }) => result?.outcome === "refused");
  const first = failed[0]?.result;
  if (!first)
    return (
      own.find(({ result }) => result?.outcome !== "unchanged")?.result ?? { outcome: "unchanged" }
    );
  if (rights.username !== undefined) return first;
  const names = someOf(failed.map(({ holder }) => holder.username));
  return refused(
    `for ${failed.length} that the file does not name, such as ${names}: ${first.detail}`,
  );
}

/** The entry of an acl_file's `pattern` lines, which is for every user that the file does not name. */
function isOfPatterns({ rights }: RightsEntry): boolean {
  return rights.kind === "acl" && rights.username === undefined;
}

/** Gives the devices that are yet to be added the rights of the `pattern` lines. */
async function coverLaterDevices(
  { options, plan, groups, left, noteFor }: Run,
  planned: { entry: RightsEntry; own: Assignment[]; refusal?: BulkResult }[],
): Promise<PatternDefaults> {
  const { entry } = planned.find((it) => isOfPatterns(it.entry) && !it.refusal) ?? {};
  if (!entry || options.defaultGroups === false) return keptPatternDefaults(options);
  const absent = planned.filter((it) => it.entry.path === entry.path && it.own.length === 0);
  const later = laterGroups(
    entry.rights,
    absent.map((it) => it.entry.rights),
  );
  const wanted = typeof later === "string" ? later : groupsByName("acl", later);
  const defaults = await setPatternDefaults(wanted, groups, options);
  const { obstacle, change, before, after } = defaults;
  const note = (text: string): void => noteFor(entry.path)(entry.line, text);
  if (obstacle)
    note(`devices that are added later get nothing from the pattern lines, since ${obstacle}`);
  else if (change && after.length > 0)
    note("the pattern lines become a default of the tenant, for devices that are added later");
  plan.add(options.tenant, change);
  for (const name of before) left.add(name);
  return defaults;
}

/** The result of the `pattern` lines, which counts what became of the defaults too. */
function withDefaults(
  result: BulkResult,
  { refusal, change, before }: PatternDefaults,
): BulkResult {
  if (refusal && result.outcome !== "refused")
    return refused(`for devices that are added later: ${refusal}`);
  if (!change || result.outcome !== "unchanged") return result;
  return { outcome: before.length > 0 ? "updated" : "created" };
}

/**
 * Finds the entries whose own user could not be imported. A stored user of that name is then
 * someone else, and must not get the rights.
 */
async function withoutTheirUser(options: Options, all: RightsEntry[]): Promise<Set<RightsEntry>> {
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
function holderFinder(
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
  options: Options,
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
