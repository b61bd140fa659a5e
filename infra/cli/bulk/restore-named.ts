// Restores the credentials that a list names, and nothing else of the export.
import { existsSync } from "node:fs";
import { nameOf } from "../../../shared/api/credential-name.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { ApiError } from "../../client/api.ts";
import { type Subject, subjectKey } from "../../import/repeats.ts";
import { type TargetInput, targetEntryOf } from "../../import/targets/target-entry.ts";
import { Plan } from "../plan/plan.ts";
import { reportOf } from "../plan/report.ts";
import { tellPlan } from "../plan/show.ts";
import { findTenant } from "../remote.ts";
import { printable, tell } from "../terminal/output.ts";
import { askForCount, requireTerminal } from "./confirmation.ts";
import { rulesByGroup } from "./idle-users.ts";
import { requestsOf, sendBulk } from "./requests.ts";
import type { RestoreFlags } from "./restore.ts";
import { isGroup, type ParsedLine, parsedLines, subjectOf } from "./restore-lines.ts";
import { type Failure, HEADING_IS_A_NAME, type Selection, selectFile } from "./selection.ts";
import { summarised } from "./summary.ts";

type Options = RestoreFlags & { tenant: string; only: string };

/** The list is a file, as for `credential revoke --file`, or else names with commas between them. */
function select({ only, tenant }: Options): Promise<Selection> | Selection {
  if (only === "-" || existsSync(only) || /\/|\.(?:txt|csv|xlsx|json)$/i.test(only))
    return selectFile(only, { tenant }, "--only");
  const selection: Selection = { targets: [], headings: [], refusals: [] };
  for (const [at, name] of only.split(",").entries()) {
    const entry = targetEntryOf({ type: "any", name: name.trim() }, at + 1);
    if ("target" in entry) selection.targets.push({ where: name.trim(), target: entry.target });
    if ("refused" in entry)
      selection.refusals.push({ where: `--only, name ${at + 1}`, reason: entry.refused });
  }
  return selection;
}

/** The keys by which a target may find a line. The first that finds any counts. */
function keysOfTarget(target: TargetInput): string[] {
  if (target.type === "id") return [`id ${target.id}`];
  if (target.type !== "any") return [subjectKey(target)];
  const { name } = target;
  return [
    `id ${name}`,
    subjectKey({ type: "curve", publicKey: name }),
    subjectKey({ type: "password", username: name }),
    `name ${name.normalize()}`,
  ];
}

async function findLines(
  path: string,
  options: Options,
): Promise<{ lines: ParsedLine[]; failures: Failure[] }> {
  const { targets, headings, refusals } = await select(options);
  const keys = [...targets, ...headings].flatMap(({ target }) => keysOfTarget(target));
  const found = new Map<string, ParsedLine[]>(keys.map((key) => [key, []]));
  const isCredential = ({ text }: { text: string }): boolean =>
    text.startsWith('{"kind":"credential"');
  for await (const line of parsedLines(path, options.tenant, isCredential)) {
    const { record } = line;
    if (!record) continue;
    for (const key of [`id ${record.id}`, subjectKey(record as Subject), `name ${nameOf(record)}`])
      found.get(key)?.push(line);
  }
  const linesOf = (target: TargetInput): ParsedLine[] =>
    keysOfTarget(target)
      .map((key) => found.get(key) ?? [])
      .find((some) => some.length > 0) ?? [];

  const [lines, failures] = [new Set<ParsedLine>(), [...refusals]];
  for (const { where, target } of headings)
    if (linesOf(target).length > 0) failures.push({ where, reason: HEADING_IS_A_NAME });
  for (const { where, target } of targets) {
    const [line, other] = linesOf(target);
    if (line && !other) lines.add(line);
    else {
      const reason = other
        ? "several certificates have this name; give the id, or the issuer and serial number"
        : `the export has no such credential in tenant "${options.tenant}"`;
      failures.push({ where, reason });
    }
  }
  return { lines: [...lines], failures };
}

/** A list brings back no group, so a device whose group has gone comes back without those rights. */
async function noteLostGroups(path: string, lines: ParsedLine[], options: Options): Promise<void> {
  const lost = new Set(lines.flatMap(({ record }) => record?.groups ?? []));
  if (lost.size > 0) for (const name of (await rulesByGroup(options)).keys()) lost.delete(name);
  if (lost.size === 0) return;
  for await (const { record } of parsedLines(path, options.tenant, isGroup)) {
    if (!record?.rules || !lost.has(`${record.name}`)) continue;
    tell(
      printable(
        `note: the group ${record.name} has been removed since the export, and gives these devices no right. A restore without --only brings it back`,
      ),
    );
  }
}

/** Sends the lines. With `marks`, the functions make only the changes that those stand for. */
async function* send(
  lines: ParsedLine[],
  options: Options,
  marks?: Map<ParsedLine, string>,
): AsyncGenerator<[ParsedLine, BulkResult]> {
  const { revive } = options;
  const weigh = ({ text }: ParsedLine): { bytes: number; heavy: boolean } => ({
    bytes: Buffer.byteLength(text) + 20,
    heavy: false,
  });
  for await (const some of requestsOf(lines, weigh)) {
    const body = {
      format: some[0]?.format,
      records: some.map(({ record }) => record),
      ...(revive && { revive, replaceRevoked: true }),
      marks: marks && some.map((line) => marks.get(line) ?? ""),
    };
    const asked = { ...options, overwrite: options.overwrite || revive };
    const results = await sendBulk(asked, "/v1/restore", body).catch((error: unknown) => {
      if (!(revive && error instanceof ApiError && error.code === "malformed")) throw error;
      throw new Error("these functions cannot undo a revocation; upgrade them", { cause: error });
    });
    for (const [at, result] of results.entries()) yield [some[at] as ParsedLine, result];
  }
}

/** Shows what would come back, and asks. Returns the marks of what the operator agreed to. */
async function confirm(
  lines: ParsedLine[],
  failed: number,
  options: Options,
): Promise<Map<ParsedLine, string>> {
  const [plan, marks] = [new Plan(), new Map<ParsedLine, string>()];
  let refused = failed;
  for await (const [line, result] of send(lines, { ...options, dryRun: true })) {
    plan.add(options.tenant, result.change);
    if (result.mark) marks.set(line, result.mark);
    if (result.outcome === "refused") refused++;
  }
  if (marks.size === 0) return marks;
  tellPlan(await reportOf(plan, options));
  const what = `This puts ${marks.size} credential(s) of tenant "${options.tenant}" back as they were exported, with the secrets of that time.`;
  await askForCount(marks.size, refused, what);
  return marks;
}

export async function restoreNamed(path: string, options: Options): Promise<void> {
  const mustAsk = options.revive && !options.dryRun && !options.yes;
  if (mustAsk) requireTerminal({ file: options.only }, "this can let revoked devices back in");
  if (!(await findTenant(options, options.tenant)))
    throw new Error(
      `there is no tenant "${options.tenant}"; a restore without --only brings it back. Nothing was changed.`,
    );
  const { lines, failures } = await findLines(path, options);
  await noteLostGroups(path, lines, options);
  const marks = mustAsk ? await confirm(lines, failures.length, options) : undefined;
  await summarised(lines.length + failures.length, options, async ({ tally }) => {
    for (const { where, reason } of failures) tally(where, { outcome: "refused", detail: reason });
    for await (const [line, result] of send(lines, options, marks))
      tally(`line ${line.line}`, result, { subject: subjectOf(line), tenant: options.tenant });
  });
}
