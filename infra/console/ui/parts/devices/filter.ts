// The filter of the list of devices, as the address holds it and as the API takes it.
import { useMemo } from "preact/hooks";
import { CREDENTIAL_STATES } from "../../../../../shared/api/credential-filter.ts";
import { GROUP_NAME, GROUP_NAME_REMEDY } from "../../../../../shared/api/group-name.ts";
import { ALL_KINDS } from "../../../../../shared/kinds/registry/descriptions.ts";
import type { Query } from "../../api.ts";
import { plural } from "../../format.ts";
import { revision } from "../../state.ts";

/** `expires` is a number of days from now. */
export type Filter = Partial<Record<"q" | "status" | "kind" | "group" | "expires", string>>;

export const STATUSES: string[] = [...CREDENTIAL_STATES];
export const KIND_NAMES: string[] = ALL_KINDS.map(({ type }) => type);

const DAY_MS = 86_400_000;

function oneOf(values: string[]): (value: string) => string | false {
  return (value) => !values.includes(value) && `use one of ${values.join(", ")}`;
}

/** What an address may hold. Each gives the remedy for a bad value. */
const CHECKS = new Map<string, (value: string) => string | false>([
  ["q", () => false],
  ["after", () => false],
  ["status", oneOf(STATUSES)],
  ["kind", oneOf(KIND_NAMES)],
  ["group", (it) => !GROUP_NAME.test(it) && GROUP_NAME_REMEDY],
  ["expires", (it) => !/^[1-9]\d{0,3}$/.test(it) && "use a number of days from 1 to 9999"],
]);

/**
 * Reads the filter in an address. Whatever it cannot use is a fault, since to pass over a misspelt
 * condition would match more devices than were meant.
 */
export function readFilter(pairs: [string, string][]): { filter: Filter; faults: string[] } {
  const faults = pairs.flatMap(([name, value], at) => {
    const check = CHECKS.get(name);
    if (!check) return `There is no filter called "${name}".`;
    if (pairs.findIndex(([it]) => it === name) < at) return `"${name}" is given more than once.`;
    const remedy = check(value);
    return remedy ? `"${value}" is not valid for "${name}": ${remedy}.` : [];
  });
  const { q, status, kind, group, expires } = Object.fromEntries(pairs);
  return { filter: { q: q || undefined, status, kind, group, expires }, faults };
}

export function queryOf({ q, expires, ...others }: Filter, now: number): Query {
  const after = (days: number): string => new Date(now + days * DAY_MS).toISOString();
  const ends = expires && { endsAfter: after(0), endsBefore: after(Number(expires)) };
  return { prefix: q, ...others, ...ends };
}

/** A filter's query. Its times stand still until a change is made, so that it is asked only once. */
export function useQuery(filter: Filter): Query {
  return useMemo(() => queryOf(filter, Date.now()), [JSON.stringify(filter), revision.use()]);
}

/** A filter's conditions in words. There are none if it matches every device. */
export function conditionsOf({ q, status, kind, group, expires }: Filter): string[] {
  return [
    q && `name starts with "${q}"`,
    status && `status is ${status}`,
    kind && `kind is ${kind}`,
    group && `in the group ${group}`,
    expires && `expires within ${plural(Number(expires), "day")}`,
  ].flatMap((it) => it || []);
}
