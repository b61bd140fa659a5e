import { isDeepStrictEqual } from "node:util";
import type { Condition } from "../../../shared/api/etags.ts";
import {
  type IssuerSettings,
  issuerSchema,
  issuerSettingsSchema,
} from "../../../shared/api/issuers.ts";
import { describeIssues } from "../../../shared/api/problem.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { issuerState } from "../../../shared/auth/commit/audit-states.ts";
import { ApiError } from "../../client/api.ts";
import type { Entry } from "../../import/entry.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { listedFor } from "../plan/listing.ts";
import { plannedChange } from "../plan/plan.ts";
import { call, type TenantOptions } from "../remote.ts";
import type { BulkFlags } from "./requests.ts";
import type { Job } from "./summary.ts";

type Options = TenantOptions & BulkFlags;

type IssuerEntry = Extract<Entry, { issuer: object }>;

/** Imports a file's issuers, and adds to the plan those that it lacks. */
export async function importIssuers(
  issuers: { where: string; entry: IssuerEntry }[],
  options: Options,
  { plan, tally }: Job,
): Promise<void> {
  if (issuers.length === 0) return;
  /** Who holds each URL, as of the entries so far. A dry run cannot ask the functions that. */
  const holders = new Map<string, string>();
  for await (const { name, issuer } of listedFor(plan, options, "issuers", issuerSchema)) {
    holders.set(issuer, name);
    if (!issuers.some(({ entry }) => entry.name === name))
      plan.addMissing(options.tenant, "issuer", name);
  }
  for (const { where, entry } of issuers) {
    const { name, issuer } = entry;
    const holder = holders.get(issuer.issuer) ?? name;
    const result: BulkResult =
      holder === name
        ? await importIssuer(entry, options)
        : { outcome: "refused", detail: `That issuer is already trusted as "${holder}".` };
    tally(where, result);
    if (result.outcome === "refused") continue;
    for (const [url, its] of holders) if (its === name) holders.delete(url);
    holders.set(issuer.issuer, name);
  }
}

async function importIssuer({ name, issuer }: IssuerEntry, options: Options): Promise<BulkResult> {
  const { data: body, error } = issuerSettingsSchema.safeParse(issuer);
  if (error) return { outcome: "refused", detail: describeIssues(error) };
  const path = `/v1/tenants/${options.tenant}/issuers/${name}`;
  try {
    return await editRecord(editable(options, `the issuer "${name}"`, path, issuerSchema), {
      apply: (current, condition) => saveIssuer(options, { name, path, body, condition }, current),
      // An overwrite is meant for the settings that were there when it began.
      fits: (current, earlier) => isSameInFile(current, earlier ?? body),
    });
  } catch (error) {
    const isRefusal = error instanceof ApiError && [400, 409].includes(error.status);
    if (!isRefusal && !(error instanceof ChangedMeanwhile)) throw error;
    return { outcome: "refused", detail: error.message };
  }
}

/** Whether two issuers agree in all that a file can state. */
function isSameInFile(a: IssuerSettings, b: IssuerSettings): boolean {
  const fields = [
    "issuer",
    "audiences",
    "usernameClaim",
    "defaultUsername",
    "basePaths",
    "restrictedPaths",
  ] as const;
  return fields.every((field) => isDeepStrictEqual(a[field], b[field]));
}

async function saveIssuer(
  options: Options,
  {
    name,
    path,
    body,
    condition,
  }: { name: string; path: string; body: IssuerSettings; condition: Condition },
  current: IssuerSettings | undefined,
): Promise<BulkResult> {
  if (current && isSameInFile(current, body)) return { outcome: "unchanged" };
  if (current && !options.overwrite)
    return { outcome: "refused", detail: "it exists, and differs; use --overwrite to replace it" };
  if (current?.jwksUri && current.issuer !== body.issuer) {
    const detail = 'it has a jwksUri, and the file names another issuer; use "tollgate issuer set"';
    return { outcome: "refused", detail };
  }
  // The file has no way to state these settings, so an overwrite keeps them.
  const kept = {
    requiredScopes: current?.requiredScopes ?? [],
    audienceClaim: current?.audienceClaim,
    jwksUri: current?.jwksUri,
    jwks: current?.issuer === body.issuer ? current.jwks : undefined,
  };
  const request = { method: "PUT", path, body: { ...body, ...kept }, condition };
  if (!options.dryRun) await call(options, { ...request, answer: issuerSchema });
  const [before, after] = [current, request.body].map((it) => it && issuerState({ ...it, name }));
  return {
    outcome: current ? "updated" : "created",
    change: plannedChange("issuer", before, after),
  };
}
