// Moves users from the groups that an earlier import gave them to those of their rights now.
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import type { Rule } from "../../../shared/api/groups.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { groupsFor, type Note } from "../../import/rights/topic-rules.ts";
import { plannedChange } from "../plan/plan.ts";
import { someOf } from "./idle-users.ts";
import { groupsByName } from "./memberships.ts";
import type { PatternDefaults } from "./pattern-defaults.ts";
import type { Holder } from "./rights-holders.ts";
import { type RightsEntry, type Run, refused } from "./rights-run.ts";

/** One entry's rights for one of the credentials that it is for. */
export interface Assignment {
  entry: RightsEntry;
  holder: Holder;
  /** It is set as soon as it is known. */
  result?: BulkResult;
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

function moveOf(assignment: Assignment, note: Note, defaults: PatternDefaults): Move {
  const {
    holder,
    entry: { rights },
  } = assignment;
  const wanted = groupsByName(rights.kind, groupsFor(rights, { username: holder.username }, note));
  const held = holder.groups.filter((name) => isImportedGroup(name, rights.kind));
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
export async function assign(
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
export function resultOf({ rights }: RightsEntry, own: Assignment[]): BulkResult {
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
