// Names whoever gets less from the files than from Tollgate.
import { EXIT } from "../terminal/exit.ts";
import { cell, printable, printRecord, tell } from "../terminal/output.ts";
import type { Loss } from "./acl.ts";
import { LEFT_OUT, type LeftOut } from "./users.ts";

const NAMES_SHOWN = 20;

const NARROWED: Record<Loss | "grace" | "damaged-group", string> = {
  "client-id":
    "a rule names the client id, which an acl_file reads more widely; see --ignore client-ids",
  pattern: "a rule matches topics that no line of an acl_file can",
  denial: "a denial takes away part of a rule, since in an acl_file it beats every grant",
  grace: "only the new password works, though the old one's grace is running",
  "damaged-group": "no topic, since a group cannot be read",
};

export interface Report {
  users: number;
  leftOut: { name: string; reason: LeftOut }[];
  narrowed: { name: string; reason: keyof typeof NARROWED; rule?: string }[];
  /** The issuers, whose tokens log nobody in at Mosquitto. */
  issuers: string[];
}

function tellNames(findings: { name: string; why: string }[]): void {
  const names = new Map<string, string[]>();
  for (const { name, why } of findings) {
    if (!names.has(why)) names.set(why, []);
    names.get(why)?.push(name);
  }
  for (const [why, all] of names) {
    const more = all.length - NAMES_SHOWN;
    const rest = more > 0 ? ` and ${more} more, which --json lists` : "";
    tell(`${printable(why)}:\n  ${cell(all.slice(0, NAMES_SHOWN))}${rest}`);
  }
}

/** The exit code is 1 if a device that Tollgate admits would lose anything. */
export function showReport(folder: string, report: Report, options: { json?: boolean }): void {
  const { users, leftOut, narrowed, issuers } = report;
  const isLost = leftOut.some(({ reason }) => !("isRefused" in LEFT_OUT[reason]));
  if (isLost || narrowed.length + issuers.length > 0) process.exitCode = EXIT.denied;
  if (options.json) {
    printRecord({ exported: folder, ...report }, options);
    return;
  }
  tellNames([
    ...leftOut.map(({ name, reason }) => ({ name, why: `Left out (${LEFT_OUT[reason].text})` })),
    ...issuers.map((name) => ({ name, why: "Left out (an issuer of tokens)" })),
    ...narrowed.map(({ name, reason, rule }) => ({
      name,
      why: `Narrowed (${NARROWED[reason]})${rule ? ` in "${rule}"` : ""}`,
    })),
  ]);
  const counts = { leftOut: leftOut.length, narrowed: new Set(narrowed.map((it) => it.name)).size };
  printRecord({ exported: folder, users, ...counts }, options);
}
