import type * as z from "zod";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import {
  type BulkResult,
  bulkAnswerSchema,
  EXPORT_FORMAT,
  type Exported,
  exportPageSchema,
  type groupChangesSchema,
  type importRowSchema,
  type importSchema,
  type restoreSchema,
  unreadableLineSchema,
} from "../../../shared/api/transfer.ts";
import { pages, requireAllRead, type Send } from "./calls.ts";

export type { BulkResult, PlannedChange };

export interface Planning {
  /** Gives each result its `change`, with the values before and after. Version 0.3.0 gives none. */
  plan?: boolean;
}

export type ExportLine = Exported;
export type ImportRow = z.input<typeof importRowSchema>;
export type GroupChange = z.input<typeof groupChangesSchema>["credentials"][number];
export type ImportOptions = Planning & Omit<z.input<typeof importSchema>, "credentials">;
export type RestoreOptions = Planning & Partial<Omit<z.input<typeof restoreSchema>, "records">>;

/**
 * Each is one request of up to 500 items, and gives a result for each, in order. If it rejects, some
 * may have been changed: call it again.
 */
export interface BulkWrites {
  /** Adds credentials, each with a password or a hash that another product has made. */
  import(rows: ImportRow[], options?: ImportOptions): Promise<BulkResult[]>;
  /** Moves credentials into and out of groups. */
  changeGroups(
    changes: GroupChange[],
    options?: Planning & { dryRun?: boolean },
  ): Promise<BulkResult[]>;
}

export interface Backups {
  /** Everything, hashes included. `audit: false` leaves out the audit trail, and so does a `tenant`. */
  export(options?: { tenant?: string; audit?: boolean }): AsyncGenerator<ExportLine>;
  /**
   * Puts back up to 500 lines of an export, and gives a result for each, in order. A whole export
   * needs an order in which no revoked device is admitted meanwhile, which `tollgate restore` keeps.
   */
  restore(lines: ExportLine[], options?: RestoreOptions): Promise<BulkResult[]>;
}

async function write(
  send: Send,
  to: string,
  { plan, ...json }: Planning & Record<string, unknown>,
): Promise<BulkResult[]> {
  return (await send("POST", to, bulkAnswerSchema, { json, query: { plan } })).results;
}

/** `base` is the tenant's path. */
export function bulkWrites(send: Send, base: string): BulkWrites {
  return {
    import: (credentials, options) => write(send, `${base}/import`, { ...options, credentials }),
    changeGroups: (credentials, options) =>
      write(send, `${base}/group-changes`, { ...options, credentials }),
  };
}

export function backups(send: Send): Backups {
  return {
    async *export({ tenant, audit } = {}) {
      // 0.3.0 has no audit trail, and refuses the parameter.
      const query = {
        format: EXPORT_FORMAT,
        partial: true,
        tenant,
        audit: audit === false ? audit : undefined,
      };
      const unreadable: string[] = [];
      for await (const { format, records } of pages(send, "/v1/export", exportPageSchema, query)) {
        if (format > EXPORT_FORMAT)
          throw new Error(`the export has format ${format}, which needs a newer client`);
        for (const line of records) {
          if (line.kind === "unreadable") unreadable.push(unreadableLineSchema.parse(line).record);
          else yield line as ExportLine;
        }
      }
      requireAllRead(unreadable);
    },
    restore: (records, { format = EXPORT_FORMAT, ...options } = {}) =>
      write(send, "/v1/restore", { format, ...options, records }),
  };
}
