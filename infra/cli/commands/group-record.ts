// What the commands on groups share.
import type { Condition } from "../../../shared/api/etags.ts";
import { type Group, groupSchema } from "../../../shared/api/groups.ts";
import { withWarnings } from "../../../shared/api/rule-warnings.ts";
import { call, type TenantOptions } from "../remote.ts";
import { printList, printRecord } from "../terminal/output.ts";
import { warnOfRules } from "../terminal/rule-warnings.ts";

export function groupPath({ tenant }: TenantOptions, name: string): string {
  return `/v1/tenants/${tenant}/groups/${name}`;
}

export function showGroup(group: Group, options: TenantOptions): void {
  if (options.json) printRecord(withWarnings(group), options);
  else printList(group.rules, { LEVEL: (it) => it.level, PATTERN: (it) => it.pattern }, options);
  warnOfRules(group.rules);
}

export async function patchGroup(
  name: string,
  body: object,
  options: TenantOptions,
  condition?: Condition,
): Promise<void> {
  const request = { method: "PATCH", path: groupPath(options, name), body, condition };
  showGroup(await call(options, { ...request, answer: groupSchema }), options);
}
