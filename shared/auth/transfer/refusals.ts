// The grounds on which an import or a restore turns down one row, and how it answers that row.
import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, BulkResult } from "../../api/transfer.ts";
import { canonicalJson } from "../../canonical-json.ts";
import type { TenantId } from "../../store/records.ts";
import { Unreadable } from "../../store/unreadable.ts";

/** Turns one row's error into its result. An error that concerns the whole request is rethrown. */
export function asRefusedRow(error: unknown): BulkResult {
  if (error instanceof Unreadable) return { outcome: "refused", detail: error.message };
  if (error instanceof RequestError && error.code !== "bad_key" && error.code !== "unavailable")
    return { outcome: "refused", detail: error.message };
  throw error;
}

/** Throws unless the export came from this very tenant, or `revive` is set. */
export function requireSameTenant(
  exported: TenantId,
  { name, id }: { name: string; id: TenantId },
  { revive }: BulkOptions,
): void {
  if (revive || exported === id) return;
  throw new RequestError(
    "conflict",
    `it belongs to another tenant that was named "${name}"; use --revive to put it in this one`,
  );
}

/** The names of the fields in which two records differ. */
export function differences(a: object, b: object): string[] {
  const text = (of: object, key: string): string => canonicalJson(Reflect.get(of, key));
  return Object.keys({ ...a, ...b }).filter((key) => text(a, key) !== text(b, key));
}

/** Throws unless `overwrite` is set. `fields` are those in which the stored record differs. */
export function requireOverwrite(fields: string[], { overwrite }: BulkOptions): void {
  if (overwrite) return;
  const named = fields.map((field) => (field === "hash" ? "password" : field)).join(", ");
  throw new RequestError(
    "taken",
    `it exists, and differs in ${named}; use --overwrite to replace it`,
  );
}
