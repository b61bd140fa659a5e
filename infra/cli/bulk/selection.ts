import { statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import type * as z from "zod";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { pageOf } from "../../../shared/api/fields.ts";
import { groupSchema } from "../../../shared/api/groups.ts";
import { JOB_RETRIES } from "../../../shared/api/mass-changes.ts";
import { retryOnError } from "../../../shared/backoff.ts";
import { LIMITS } from "../../../shared/limits.ts";
import {
  type LocatedTargetEntry,
  readTargetFolder,
  readTargets,
  type TargetOptions,
} from "../../import/targets/read.ts";
import type { TargetInput } from "../../import/targets/target-entry.ts";
import { nearGroup } from "../misspelt-groups.ts";
import { readNamedFile } from "../options/options.ts";
import {
  call,
  find,
  type RemoteOptions,
  type Request,
  reportUnreadable,
  type TenantOptions,
} from "../remote.ts";
import { Unavailable } from "../terminal/exit.ts";
import { printable, tell } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";

export interface LocatedTarget {
  where: string;
  target: TargetInput;
}

export interface Failure {
  where: string;
  reason: string;
}

export const HEADING_IS_A_NAME =
  'this is taken for a heading or a title, but a credential has this name; start the file with the heading "username"';

/** The credentials that a bulk change is for. */
export interface Selection {
  targets: LocatedTarget[];
  /** Words that were taken for headings or titles, and so must be no credential's name. */
  headings: LocatedTarget[];
  refusals: Failure[];
}

/**
 * Makes a call, and retries if Tollgate is unavailable, so that a job of minutes outlasts one
 * failed request. The request must be safe to send twice.
 */
export function callWithRetries<T>(options: RemoteOptions, request: Request<T>): Promise<T> {
  return retryOnError(
    JOB_RETRIES,
    (error) => error instanceof Unavailable,
    () => call(options, request),
  );
}

/** The tenant's credentials, or a group's members, a page at a time. */
export async function* credentialPages<T>(
  options: TenantOptions,
  item: z.ZodType<T>,
  group?: string,
): AsyncGenerator<T[]> {
  let after: string | undefined;
  do {
    const page = await callWithRetries(options, {
      method: "GET",
      path: `/v1/tenants/${options.tenant}/credentials`,
      query: { group, after, limit: LIMITS.pageMax },
      answer: pageOf(item),
    });
    reportUnreadable("the list of credentials", page.unreadable);
    yield page.items;
    after = page.next;
  } while (after !== undefined);
}

async function entriesIn(
  path: string,
  options: TargetOptions,
  flag: string,
): Promise<LocatedTargetEntry[]> {
  if (path === "-") return readTargets("standard input", await buffer(process.stdin), options);
  return statSync(path, { throwIfNoEntry: false })?.isDirectory()
    ? readTargetFolder(path, options)
    : readTargets(path, readNamedFile(path, flag), options);
}

export async function selectFile(
  path: string,
  options: TargetOptions,
  flag = "--file",
): Promise<Selection> {
  const selection: Selection = { targets: [], headings: [], refusals: [] };
  for (const entry of await entriesIn(path, options, flag)) {
    const where = `${entry.path}, line ${entry.line}`;
    if ("note" in entry) tell(printable(`${where}: ${entry.note}`));
    else if ("refused" in entry) selection.refusals.push({ where, reason: entry.refused });
    else if ("target" in entry) selection.targets.push({ where, target: entry.target });
    else selection.headings.push({ where, target: { type: "any", name: entry.heading } });
  }
  if (selection.targets.length + selection.refusals.length === 0)
    throw new Error(`${flag} names no credentials, apart from any heading. Nothing was changed.`);
  return selection;
}

function locatedById(id: string): LocatedTarget {
  return { where: `credential ${id}`, target: { type: "id", id } };
}

export function selectIds(ids: string[]): Selection {
  return { targets: ids.map(locatedById), headings: [], refusals: [] };
}

export async function selectGroup(group: string, options: TenantOptions): Promise<Selection> {
  const { tenant } = options;
  const targets: LocatedTarget[] = [];
  const progress = showProgress("Members found");
  try {
    for await (const page of credentialPages(options, credentialSchema.pick({ id: true }), group)) {
      targets.push(...page.map(({ id }) => locatedById(id)));
      progress.add(page.length);
    }
  } catch (error) {
    tell("The group's members could not be listed, so nothing was changed.");
    throw error;
  } finally {
    progress.stop();
  }
  if (targets.length > 0) return { targets, headings: [], refusals: [] };

  // A group can have members before it has rules, so whether it exists is asked only when it has no
  // members, to choose the message.
  const path = `/v1/tenants/${tenant}/groups/${encodeURIComponent(group)}`;
  throw new Error(
    (await find(options, path, groupSchema))
      ? `group "${group}" has no members in tenant "${tenant}". Nothing was changed.`
      : `tenant "${tenant}" has no group "${group}", and no credential is in one of that name; see "tollgate group list". Nothing was changed.${await nearGroup(group, options)}`,
  );
}
