import type { AuditItem } from "../../../../../shared/api/audit.ts";
import { getFull, type Page } from "../../api.ts";

/** So that a rare match in a long trail cannot keep a page waiting for minutes. */
const MOST_REQUESTS = 10;

/** Reads a page of the audit trail. The API's pages can be short, so it reads on to fill this one. */
export function getTrail(path: string): Promise<Page<AuditItem>> {
  return getFull(path, MOST_REQUESTS);
}
