// What the command and the console say before a tenant is removed. It imports only types.
import type { TenantRemoval } from "./tenant-removal.ts";

/** Adds up the pages. */
export async function wholeRemoval(
  pageAfter: (after: string | undefined) => Promise<TenantRemoval>,
): Promise<TenantRemoval> {
  const all = await pageAfter(undefined);
  while (all.next !== undefined) {
    const page = await pageAfter(all.next);
    all.groups.push(...page.groups);
    all.keys.push(...page.keys);
    all.reservations.push(...page.reservations);
    if (page.unreadable) all.unreadable = [...(all.unreadable ?? []), ...page.unreadable];
    all.next = page.next;
  }
  return all;
}

export function obstacleOf({ blockedBy }: TenantRemoval): string | undefined {
  if (blockedBy.length === 0) return undefined;
  const what = blockedBy.join(", ").replace(/, (?=\w+$)/, " and ");
  return `It still has ${what}. Remove those first.`;
}

export function lossOfCaller({ caller }: TenantRemoval): string | undefined {
  if (caller === "unaffected") return undefined;
  return caller === "locked_out"
    ? "This locks you out. Your own key is for this tenant alone, and stops working for good."
    : "Your own key loses this tenant for good, so you cannot create it again.";
}

/** What goes with the tenant, as headings and the names under each. None of the lists is empty. */
export function lossesOf(removal: TenantRemoval): [heading: string, names: string[]][] {
  const { groups, keys, reservations, unreadable = [] } = removal;
  const keysThat = (end: boolean): string[] =>
    keys
      .filter(({ gateway, ends }) => !gateway && ends === end)
      .map(({ id, name = id, role }) => `${name} (${role})`);
  const losses: [string, string[]][] = [
    ["Gateways that lose it for good", [...new Set(keys.flatMap((it) => it.gateway ?? []))]],
    ["Keys that stop working", keysThat(true)],
    ["Keys that keep only their other tenants", keysThat(false)],
    ["Groups that are deleted", groups],
    ["Certificate issuers that it gives up", reservations],
    ["Records that cannot be read, and may name it too", unreadable],
  ];
  return losses.filter(([, names]) => names.length > 0);
}
