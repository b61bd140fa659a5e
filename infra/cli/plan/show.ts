// Prints a plan for people. Subjects that change alike share one paragraph.

import {
  actionVerbOf,
  changeTexts,
  subjectNoun,
  subjectTypeOf,
  valueText,
} from "../../../shared/api/audit-words.ts";
import { describeError } from "../../../shared/log.ts";
import type { RemoteOptions } from "../remote.ts";
import { print, printable, tell } from "../terminal/output.ts";
import type { Entry, Plan } from "./plan.ts";
import { type PlanReport, type ReportedChange, reportOf } from "./report.ts";

const SIGNS = new Map([
  ["create", "+"],
  ["remove", "-"],
]);
const VERBS = new Map([
  ["create", "add"],
  ["update", "change"],
]);

/** A line names this many new subjects or members, and this many subjects that exist. */
const [FEW, MANY] = [10, 500];
/** How many paragraphs a real run prints afterwards. */
const PARAGRAPHS_OF_A_RUN = 20;

const PARTIAL =
  "This is not all: the tenant has far more devices than the file, a record cannot be read, or the functions are too old to say what changes.";

interface Paragraph {
  tenant: string | undefined;
  names: string[];
  lines(names: string[]): string[];
}

function counted(type: string, names: string[], most: number): string {
  const noun = subjectNoun(type);
  if (names.length === 1) return `${noun} ${valueText(names)}`;
  return `${names.length} ${noun.replace(/ty$/, "tie")}s: ${valueText(names, most)}`;
}

function detailsOf(change: ReportedChange): string[] {
  const { rights, members } = change;
  const lines = changeTexts(change).map((it) => `    ${it}`);
  if (members?.names.length === 0) return [...lines, "    members: none"];
  if (members) {
    const count = `${members.more ? "over " : ""}${members.names.length}`;
    lines.push(`    members (${count}): ${valueText(members.names, FEW)}`);
  }
  if (rights?.gained.length) lines.push(`  ! rights gained: ${valueText(rights.gained)}`);
  if (rights?.lost.length) lines.push(`  ! rights lost: ${valueText(rights.lost)}`);
  return lines;
}

function paragraphsOf({ changes, missing }: PlanReport): Paragraph[] {
  const alike = new Map<string, Paragraph>();
  function add(key: string, name: string, paragraph: () => Omit<Paragraph, "names">): void {
    if (!alike.get(key)?.names.push(name)) alike.set(key, { ...paragraph(), names: [name] });
  }
  for (const change of changes) {
    const { tenant, action, subject, rights, members } = change;
    const [type, verb] = [subjectTypeOf(change), actionVerbOf(change)];
    const [head, most] = [
      `${SIGNS.get(verb) ?? "~"} ${VERBS.get(verb) ?? verb}`,
      verb === "create" ? FEW : MANY,
    ];
    add(JSON.stringify([tenant, action, change.changes, rights, members]), subject, () => ({
      tenant,
      lines: (names) => [`${head} ${counted(type, names, most)}`, ...detailsOf(change)],
    }));
  }
  for (const { tenant, type, subject } of missing) {
    add(`${tenant} ${type}`, subject, () => ({
      tenant,
      lines: (names) => [`? not in the file, and left in Tollgate: ${counted(type, names, MANY)}`],
    }));
  }
  return [...alike.values()];
}

function write(paragraphs: Paragraph[], line: (text: string) => void): void {
  const byTenant = new Map<string | undefined, Paragraph[]>();
  for (const it of paragraphs)
    if (!byTenant.get(it.tenant)?.push(it)) byTenant.set(it.tenant, [it]);
  for (const [tenant, own] of byTenant) {
    line(tenant === undefined ? "The deployment:" : printable(`Tenant ${tenant}:`));
    for (const { names, lines } of own) for (const it of lines(names)) line(printable(`  ${it}`));
  }
}

export function printPlan(report: PlanReport): void {
  write(paragraphsOf(report), print);
  if (report.partial) print(PARTIAL);
}

/** Prints a plan that is yet to be carried out, unless JSON is wanted. Returns it for that. */
export async function showPlan(plan: Plan, options: RemoteOptions): Promise<PlanReport> {
  const report = await reportOf(plan, options);
  if (!options.json) printPlan(report);
  return report;
}

/** Shows a plan to someone who is about to be asked, whatever standard output is for. */
export function tellPlan(report: PlanReport): void {
  write(paragraphsOf(report), tell);
  if (report.partial) tell(PARTIAL);
}

/** After a real run, tells of what it did to things that were there already. */
export async function showRun(
  plan: Plan,
  options: RemoteOptions,
  hasUpdated = false,
): Promise<PlanReport | undefined> {
  const isWanted = (it: Entry): boolean => actionVerbOf(it) !== "create";
  const isDull = plan.missing.length === 0 && ![...plan.entries].some(isWanted);
  if (isDull && !hasUpdated && !options.json) return undefined;
  // The work is done, so a failure to describe it is no failure of the command.
  const report = await reportOf(plan, options).catch((error: unknown) => {
    tell(`The changes were made, but cannot be shown: ${printable(describeError(error))}`);
    return undefined;
  });
  if (!report || options.json) return report;
  const all = paragraphsOf({ ...report, changes: report.changes.filter(isWanted) });
  write(all.slice(0, PARAGRAPHS_OF_A_RUN), tell);
  if (all.length > PARAGRAPHS_OF_A_RUN || (hasUpdated && report.partial))
    tell('Not every change is shown here. "tollgate audit" lists them all.');
  return report;
}

/** Shows the plan of a command that has ended, as a preview or as what it did. */
export function showOutcome(
  plan: Plan,
  options: RemoteOptions & { dryRun?: boolean },
  hasUpdated?: boolean,
): Promise<PlanReport | undefined> {
  return options.dryRun ? showPlan(plan, options) : showRun(plan, options, hasUpdated);
}
