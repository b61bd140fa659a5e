import { presentedName } from "../../shared/api/credential-name.ts";
import { planQuery } from "../../shared/api/plan.ts";
import { RequestError } from "../../shared/api/problem.ts";
import {
  type BulkResult,
  bulkAnswerSchema,
  EXPORT_FORMAT,
  exportPageSchema,
  exportQuery,
  groupChangesSchema,
  importSchema,
  restoreSchema,
} from "../../shared/api/transfer.ts";
import { limitsCommits } from "../../shared/auth/commit/packing.ts";
import { byWayOf, inBulk } from "../../shared/auth/commit/write-context.ts";
import { getTenant } from "../../shared/auth/tenants/tenants.ts";
import type { Done, Progress } from "../../shared/auth/transfer/bulk.ts";
import { exportPage } from "../../shared/auth/transfer/export.ts";
import { changeGroups } from "../../shared/auth/transfer/group-changes.ts";
import { importCredentials } from "../../shared/auth/transfer/import.ts";
import { restoreRecords } from "../../shared/auth/transfer/restore.ts";
import type { Store } from "../../shared/store/store.ts";
import { type Route, route } from "../route.ts";

/**
 * The names of the created and updated rows, for the audit log. These rows passed validation, so
 * their names are plain text.
 */
function changes(rows: unknown[], done: Done): Record<string, string[]> {
  const named = (wanted: BulkResult["outcome"]): string[] =>
    done
      .filter(([, { outcome }]) => outcome === wanted)
      .map(([at]) => rows[at] as Record<string, string>)
      .map(
        (row) => row.id ?? row.name ?? presentedName(row) ?? row.serialNumber ?? row.issuer ?? "",
      );
  return { created: named("created"), updated: named("updated") };
}

/**
 * Logs what a bulk request has changed, even if it fails half way, because a repeat would find
 * those rows unchanged. Where commits are small, the request can also outlast its host's time
 * limit, so each commit is logged at once.
 */
async function audited(
  store: Store,
  log: (done: Done) => void,
  write: (progress: Progress) => Promise<BulkResult[]>,
): Promise<BulkResult[]> {
  const unlogged: Done = [];
  let hasChanged = false;
  try {
    const results = await write((done) => {
      unlogged.push(...done.filter(([, { outcome }]) => ["created", "updated"].includes(outcome)));
      if (unlogged.length === 0) return;
      hasChanged = true;
      if (limitsCommits(store)) log(unlogged.splice(0));
    });
    // A request that succeeds has a line even if it changed nothing.
    if (!hasChanged) log([]);
    return results;
  } finally {
    if (unlogged.length > 0) log(unlogged);
  }
}

export const transferRoutes: Route[] = [
  route({
    id: "importCredentials",
    method: "POST",
    path: "/v1/tenants/{tenant}/import",
    summary: "Add many credentials, with their own hashes, and answer each on its own",
    access: "admin",
    query: planQuery,
    body: importSchema,
    answer: bulkAnswerSchema,
    async handle(core, { param, query, body: { credentials, ...body }, audit }) {
      const options = { ...body, ...query };
      const tenant = param("tenant");
      // An import can be previewed before its tenant is added.
      if (!(options.dryRun && options.plan)) await getTenant(core.store, tenant);
      const log = (done: Done): void => {
        if (!options.dryRun) audit("credential.import", { tenant, ...changes(credentials, done) });
      };
      const results = await audited(core.store, log, (progress) =>
        importCredentials(inBulk(byWayOf("import", core)), tenant, credentials, options, progress),
      );
      return { results };
    },
  }),
  route({
    id: "changeGroups",
    method: "POST",
    path: "/v1/tenants/{tenant}/group-changes",
    summary: "Move many credentials into and out of groups, and answer each on its own",
    access: "admin",
    query: planQuery,
    body: groupChangesSchema,
    answer: bulkAnswerSchema,
    async handle(core, { param, query, body: { credentials, dryRun }, audit }) {
      const { name: tenant } = await getTenant(core.store, param("tenant"));
      const log = (done: Done): void => {
        const { updated } = changes(credentials, done);
        if (!dryRun) audit("credential.regroup", { tenant, updated });
      };
      const results = await audited(core.store, log, (progress) =>
        changeGroups(inBulk(core), tenant, credentials, { dryRun, ...query }, progress),
      );
      return { results };
    },
  }),
  route({
    id: "exportRecords",
    method: "GET",
    path: "/v1/export",
    summary: "Read a page of everything, hashes included",
    access: "export",
    query: exportQuery,
    answer: exportPageSchema,
    async handle({ store }, { query, request, audit }) {
      const { items, next, unreadable = [] } = await exportPage(store, query);
      // The command up to 0.3.0 would report success, and write over the last whole export.
      const isCommand = request.headers.get("user-agent")?.startsWith("tollgate/");
      if (unreadable.length > 0 && isCommand && !query.partial) {
        throw new RequestError(
          "unavailable",
          `The record ${unreadable[0]} cannot be read. A newer command can export all the rest.`,
        );
      }
      const records = [...items, ...unreadable.map((record) => ({ kind: "unreadable", record }))];
      audit("export", { records: items.length });
      // Version 0.1 of the command passes any record on to a restore, but accepts only format 1.
      return { format: query.format > 1 ? EXPORT_FORMAT : 1, records, next };
    },
  }),
  route({
    id: "restoreRecords",
    method: "POST",
    path: "/v1/restore",
    summary: "Put back records of an export, and answer each on its own",
    access: "root",
    query: planQuery,
    body: restoreSchema,
    answer: bulkAnswerSchema,
    async handle(core, { query, body: { format, records, ...options }, audit, principal }) {
      if (format < 1 || format > EXPORT_FORMAT) {
        throw new RequestError(
          "malformed",
          `The export has format ${format}, and this version reads up to ${EXPORT_FORMAT}: upgrade Tollgate.`,
        );
      }
      const { dryRun, overwrite, revive } = options;
      const log = (done: Done): void => {
        if (!dryRun) audit("restore", { overwrite, revive, ...changes(records, done) });
      };
      const results = await audited(core.store, log, (progress) =>
        restoreRecords(
          inBulk(byWayOf("restore", core)),
          records,
          { ...options, ...query, callersEnd: principal.plannedEnd },
          progress,
        ),
      );
      return { results };
    },
  }),
];
