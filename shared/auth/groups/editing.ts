import type { Group, Level, Rule } from "../../api/groups.ts";
import { RequestError } from "../../api/problem.ts";
import { sameJson } from "../../canonical-json.ts";
import { LIMITS } from "../../limits.ts";
import { type Change, put, readIfAble, versionOf } from "../../store/access.ts";
import { type GroupRecord, slots } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { Unreadable } from "../../store/unreadable.ts";
import type { Precondition } from "../commit/precondition.ts";
import { commitAs, type WriteContext } from "../commit/write-context.ts";
import { requireAffordable } from "../rules/affordable.ts";
import { openTenant } from "../tenants/tenants.ts";
import { endDefault } from "./defaults.ts";
import { existing, groupOrDefault } from "./groups.ts";
import { lostEpoch } from "./lost-epoch.ts";

type Revise = (rules: Rule[] | undefined) => Rule[] | undefined | "unchanged";

export interface GroupOptions extends Pick<GroupRecord, "restored"> {
  /** Set by a change that needs none of the old rules: which unreadable records it may replace. */
  replaces?: "damaged" | "any";
  precondition?: Precondition<Group>;
}

/**
 * Plans the writes that give a group the rules which `revise` returns, or remove the group if it
 * returns `undefined`. A removal raises the group's epoch. Each membership names an epoch, so that
 * one write ends them all, however many there are.
 */
export async function groupChange(
  reader: Store,
  tenant: string,
  name: string,
  revise: Revise,
  { restored, replaces, precondition }: GroupOptions = {},
): Promise<Change<Group | undefined>> {
  const slot = slots.groups(tenant).at(name);
  const [open, stored] = await Promise.all([openTenant(reader, tenant), readIfAble(reader, slot)]);
  if (stored instanceof Unreadable && replaces !== "any" && (stored.isNewer || !replaces))
    throw stored;
  const current =
    stored instanceof Unreadable
      ? { name, epoch: await lostEpoch(reader, open, name), rules: undefined }
      : groupOrDefault(name, stored);
  precondition?.(stored instanceof Unreadable ? stored : existing(current));
  const rules = revise(current.rules);
  if (rules === "unchanged" || (rules && sameJson(rules, current.rules)))
    return { writes: [], result: existing(current) };
  if (rules && rules.length > LIMITS.rulesPerGroup) {
    throw new RequestError("conflict", `A group may have ${LIMITS.rulesPerGroup} rules.`);
  }
  const record = { name, epoch: current.epoch + (rules ? 0 : 1), rules, restored };
  const ending = rules
    ? []
    : [
        put(slots.groupEpochs(tenant, open.id).at(name), {
          epoch: record.epoch,
          id: crypto.randomUUID(),
        }),
        ...(await endDefault(reader, tenant, name)),
      ];
  return {
    writes: [...open.conditions, put(slot, record, versionOf(stored)), ...ending],
    result: existing(record),
  };
}

/**
 * Commits a change to a group's rules, and refuses new patterns that are too costly to match.
 * Returns the group, if there is one afterwards.
 */
export function changeGroup(
  context: WriteContext,
  tenant: string,
  name: string,
  revise: Revise,
  options?: GroupOptions,
): Promise<Group | undefined> {
  // Only new patterns are judged, so a costly rule that is stored can still be tightened or removed.
  const affordably: Revise = (before) => {
    const after = revise(before);
    const known = new Set(before?.map(({ pattern }) => pattern));
    if (Array.isArray(after)) requireAffordable(after.filter(({ pattern }) => !known.has(pattern)));
    return after;
  };
  return commitAs(context, tenant, () =>
    groupChange(context.store, tenant, name, affordably, options),
  );
}

/** Adds a rule, or changes its level in place. A level of `null` removes the rule. */
export function setRule(
  context: WriteContext,
  tenant: string,
  name: string,
  { pattern, level }: { pattern: string; level: Level | null },
  precondition?: Precondition<Group>,
): Promise<Group | undefined> {
  const revise: Revise = (rules = []) => {
    const at = rules.findIndex((rule) => rule.pattern === pattern);
    if (level) return at < 0 ? [...rules, { pattern, level }] : rules.with(at, { pattern, level });
    if (at < 0) return "unchanged";
    return rules.length > 1 ? rules.toSpliced(at, 1) : undefined;
  };
  return changeGroup(context, tenant, name, revise, { precondition });
}
