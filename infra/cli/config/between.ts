// Settings that admit only what both the old and the new ones admit. A record has them while the
// others change, so that its old width never meets their new width, nor the reverse.
import type { AuthoritySettings } from "../../../shared/api/authorities.ts";
import type { TenantRules } from "../../../shared/api/tenants.ts";
import { isSameCa, readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { parseRange } from "../../../shared/auth/tenants/addresses.ts";

/** Those of the ranges that lie within one of the others. */
function within(ranges: string[], others: string[]): string[] {
  const outer = others.flatMap((it) => [parseRange(it) ?? []]);
  return ranges.filter((text) => {
    const [address, bits = 0] = parseRange(text) ?? [];
    return outer.some(
      ([network, prefix = 0]) =>
        network &&
        address?.kind() === network.kind() &&
        bits >= prefix &&
        address.match(network, prefix),
    );
  });
}

const allWithin = (ranges: string[], others: string[]): boolean =>
  within(ranges, others).length === ranges.length;

const union = (a: string[], b: string[]): string[] => [...new Set([...a, ...b])];

function allowedByBoth(old: string[], wanted: string[]): string[] | "nobody" {
  if (old.length === 0 || wanted.length === 0) return union(old, wanted);
  if (allWithin(wanted, old)) return wanted;
  if (allWithin(old, wanted)) return old;
  const common = union(within(old, wanted), within(wanted, old));
  return common.length > 0 ? common : "nobody";
}

function deniedByEither(old: string[], wanted: string[]): string[] {
  if (allWithin(old, wanted)) return wanted;
  return allWithin(wanted, old) ? old : union(old, wanted);
}

/**
 * A group's removal would take it out of the defaults, and so change the tenant under the run. Those
 * that are `removed` therefore leave the defaults here.
 */
export function tenantBetween(
  old: TenantRules,
  wanted: TenantRules,
  removed: string[],
): TenantRules {
  const [allow, deny] = [
    allowedByBoth(old.allow, wanted.allow),
    deniedByEither(old.deny, wanted.deny),
  ];
  const weaker = (old.minSeclevel ?? 0) < (wanted.minSeclevel ?? 0);
  const longer = (old.leaseSeconds ?? 0) > (wanted.leaseSeconds ?? 0);
  return {
    ...old,
    // An empty list would admit everybody.
    ...(allow === "nobody" ? { deny: union(deny, old.allow) } : { allow, deny }),
    minSeclevel: (weaker ? wanted : old).minSeclevel,
    leaseSeconds: (longer ? wanted : old).leaseSeconds,
    curveAllowAny: (old.curveAllowAny ? wanted : old).curveAllowAny,
    defaultGroups: old.defaultGroups?.filter((name) => !removed.includes(name)),
  };
}

/** An authority needs a CA. If none stays, the new ones come at once, so that the old go first. */
export function authorityBetween(
  old: AuthoritySettings,
  wanted: AuthoritySettings,
): AuthoritySettings {
  const later = readCaCertificates(wanted.certificates);
  const staying = readCaCertificates(old.certificates).flatMap((ca) => {
    const renewed = later.find((it) => isSameCa(it, ca));
    return renewed ? (renewed.notAfter <= ca.notAfter ? renewed : ca).pem : [];
  });
  return {
    ...old,
    certificates: staying.length > 0 ? staying : wanted.certificates,
    closed: old.closed || wanted.closed,
  };
}
