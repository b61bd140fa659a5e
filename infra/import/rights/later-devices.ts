// What an acl_file gives to a device that is added after its import, whose name is not known yet.
import { isDeepStrictEqual } from "node:util";
import type { Rule } from "../../../shared/api/groups.ts";
import { NAME } from "../../../shared/auth/rules/patterns.ts";
import { BRIDGE_STATE, groupsFor, intersectFilters, type UserRights } from "./topic-rules.ts";

/** Any plain name, and the only ones that the conversion treats apart. */
const NAMES = ["a", ...BRIDGE_STATE.split("/").filter((level) => /^\w/.test(level))];

const unheard = (): void => {};

/** Whether a user's own lines deny something that the `pattern` lines grant. */
export function deniesPatternGrant(user: UserRights, others: UserRights): boolean {
  const { username = "" } = user;
  const [all, patterns] = [user, others].map((it) => it.stepsFor({ username }, unheard));
  return (["publish", "subscribe"] as const).some((action) => {
    const shared = patterns?.[action] ?? [];
    const grants = shared.flatMap((it) =>
      it.allow ? it.filter.replaceAll(NAME, () => username) : [],
    );
    return all?.[action].some(
      ({ allow, filter, line }) =>
        !allow &&
        !shared.some((it) => it.line === line) &&
        grants.some(
          (it) => intersectFilters(filter, it, username, { forDenial: true }) !== undefined,
        ),
    );
  });
}

/** The rules of the groups that suit any later device, unless they depend on its name. */
export function laterGroups(others: UserRights): Rule[][] | undefined {
  const [groups = [], ...rest] = NAMES.map((username) => groupsFor(others, { username }, unheard));
  return rest.every((it) => isDeepStrictEqual(it, groups)) ? groups : undefined;
}
