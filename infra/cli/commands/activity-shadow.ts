import { MORE_DIFFERENCES, shadowText } from "../../../shared/activity/shadow-words.ts";
import type { Gateway, TenantActivity } from "../../../shared/api/activity.ts";
import { print, printable, printList } from "../terminal/output.ts";

/** Prints the sites that are in shadow mode, and the differences that any have found. */
export function printShadow(activity: TenantActivity, gateways: Gateway[]): void {
  const { differences = [], unlistedDifferenceAt } = activity;
  const sites = gateways.flatMap(({ name, shadow }) =>
    shadow ? printable(`${name} is ${shadowText(shadow)}.`) : [],
  );
  if (sites.length > 0) print(`\n${sites.join("\n")}`);
  if (differences.length === 0) {
    if (sites.length > 0) print("No differences have been seen.");
    return;
  }
  print("\nIn shadow mode, Tollgate would have answered these otherwise:");
  printList(
    differences,
    {
      "LAST SEEN": (it) => it.at,
      NAME: (it) => it.username ?? "(none)",
      ACTION: (it) => it.action,
      TOPIC: (it) => it.topic,
      FILES: (it) => (it.tollgate === "allow" ? "deny" : "allow"),
      TOLLGATE: (it) => it.tollgate,
      REASON: (it) => it.reason,
      ADDRESS: (it) => it.address,
      GATEWAY: (it) => it.gateway,
    },
    {},
  );
  if (unlistedDifferenceAt) print(MORE_DIFFERENCES);
}

type Row = Pick<Gateway, "shadow">;

/** A column for a table of gateways, if any of them is in shadow mode. */
export function guardedColumn(gateways: Row[]): Record<string, (it: Row) => string | undefined> {
  if (!gateways.some((it) => it.shadow)) return {};
  return { MODE: (it) => it.shadow && "shadow (not guarded)" };
}
