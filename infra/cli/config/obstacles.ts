// What the functions would refuse part way through a run. It is found before the first write.
import { RequestError } from "../../../shared/api/problem.ts";
import { CLIENT_ID } from "../../../shared/api/topic-syntax.ts";
import { readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { requireAffordable } from "../../../shared/auth/rules/affordable.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { type Comparison, pathInFile } from "./differences.ts";
import type { Path, Remark } from "./faults.ts";
import type { Step } from "./order.ts";
import { TENANT } from "./records.ts";
import type { TenantConfig } from "./schema.ts";

/** Each place where a tenant of the file names a group for devices to join. */
export function groupsJoined(tenant: string, wanted: TenantConfig): [name: string, Path][] {
  const lists = [...wanted.authorities].map(([name, { groups }]): [string[], Path] => [
    groups,
    ["authorities", name, "groups"],
  ]);
  lists.push([wanted.defaultGroups ?? [], ["defaultGroups"]]);
  return lists.flatMap(([names, path]) =>
    names.map((name, at): [string, Path] => [name, ["tenants", tenant, ...path, at]]),
  );
}

/** As in the functions, a costly rule that is stored already may stay. */
function* costlyRules({ groups }: Comparison): Generator<Remark> {
  for (const group of groups) {
    for (const [at, rule] of (group.after ?? []).entries()) {
      if (group.before?.some(({ pattern }) => pattern === rule.pattern)) continue;
      try {
        requireAffordable([rule]);
      } catch (error) {
        if (!(error instanceof RequestError)) throw error;
        yield { path: [...pathInFile(group), at, rule.level], message: error.message };
      }
    }
  }
}

function* prunedInUse({ held, wanted, groups }: Comparison): Generator<Remark> {
  const removed = new Set(groups.filter(({ after }) => !after).map(({ name }) => name));
  for (const [name, path] of groupsJoined(held.name, wanted)) {
    if (removed.has(name))
      yield { path, message: `--prune would remove "${name}"; give its rules, or do not name it` };
  }
}

function* takenIssuers({ held, issuers }: Comparison): Generator<Remark> {
  const leaving = issuers.filter(({ after }) => !after).map(({ name }) => name);
  for (const it of issuers) {
    const holder = [...held.issuers.values()].find(({ issuer }) => issuer === it.after?.issuer);
    if (!holder || holder.name === it.name || leaving.includes(holder.name)) continue;
    yield {
      path: [...pathInFile(it), "issuer"],
      message: `this issuer is trusted as "${holder.name}"; keep that name, or take it out of the file and give --prune`,
    };
  }
}

function* fixedInAuthorities({ authorities }: Comparison, all: Comparison[]): Generator<Remark> {
  for (const it of authorities) {
    const { before, after } = it;
    if (before && after && before.nameFrom !== after.nameFrom) {
      const message = `this authority names its devices by ${before.nameFrom}, which cannot change`;
      yield { path: [...pathInFile(it), "nameFrom"], message };
    }
    for (const [at, { keyId }] of readCaCertificates(after?.certificates ?? []).entries()) {
      const holder = all
        .flatMap(({ held }) => [...held.authorities.values()])
        .find(({ certificates }) => certificates.some((ca) => ca.keyId === keyId));
      if (!holder || (holder.tenant === it.tenant && holder.name === it.name)) continue;
      yield {
        path: [...pathInFile(it), "certificates", at],
        message: `this CA is trusted as "${holder.name}" of "${holder.tenant}", which has its devices; keep it there, or remove it from there in a run of its own`,
      };
    }
  }
}

export function obstaclesIn(all: Comparison[]): Remark[] {
  return all.flatMap((it) => [
    ...costlyRules(it),
    ...prunedInUse(it),
    ...takenIssuers(it),
    ...fixedInAuthorities(it, all),
  ]);
}

/** To remove such a group ends its memberships for good, and to reset it may widen them. */
export function undecidedGroups({ held, undecided }: Comparison): Remark[] {
  const remedy = "so --prune cannot tell what you want; give the rules, or [] to remove the group";
  const names = undecided.map((name) => `"${name}"`).join(" and ");
  const message = `the file lacks the changed rules of the built-in ${names}, ${remedy}`;
  return undecided.length > 0 ? [{ path: ["tenants", held.name], message }] : [];
}

/** Two lists of addresses, which each fit, may be too long to hold at once. */
export function overlongInterims(steps: Step[]): Remark[] {
  return steps.flatMap((step) => {
    if (step.of !== TENANT || !step.isInterim) return [];
    const { allow, deny } = step.after as TenantConfig;
    const message = `the old and the new address rules together are over ${LIMITS.addressRules}; change them in a run that changes nothing else in this tenant`;
    return Math.max(allow.length, deny.length) > LIMITS.addressRules
      ? { path: pathInFile(step), message }
      : [];
  });
}

/** What the file asks for and the functions of 0.3.0 lack. They would store a client id as plain text. */
export function* beyondOldFunctions({ held, wanted }: Comparison): Generator<Remark> {
  const lacks = (what: string, ...path: Path): Remark => ({
    path: ["tenants", held.name, ...path],
    message: `these functions have no ${what}; upgrade them`,
  });
  if (wanted.defaultGroups?.length) yield lacks("default groups", "defaultGroups");
  if (wanted.keepHashes) yield lacks("keepHashes", "keepHashes");
  for (const name of wanted.authorities.keys()) yield lacks("authorities", "authorities", name);
  for (const [name, rules] of wanted.groups) {
    for (const [at, { pattern, level }] of rules.entries())
      if (pattern.includes(CLIENT_ID)) yield lacks(CLIENT_ID, "groups", name, at, level);
  }
}
