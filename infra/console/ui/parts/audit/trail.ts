import type { AuditItem } from "../../../../../shared/api/audit.ts";
import { get, type Page } from "../../api.ts";

/** So that a rare match in a long trail cannot keep a page waiting for minutes. */
const MOST_REQUESTS = 10;

/** Reads a page of the audit trail. The API's pages can be short, so it reads on to fill this one. */
export async function getTrail(path: string): Promise<Page<AuditItem>> {
  const [base = "", query] = path.split("?");
  const given = Object.fromEntries(new URLSearchParams(query));
  const all: Page<AuditItem> = { items: [], next: given.after };
  for (let asked = 0; asked < MOST_REQUESTS; asked++) {
    const limit = Number(given.limit) - all.items.length;
    const page = await get<Page<AuditItem>>(base, { ...given, limit, after: all.next });
    all.items.push(...page.items);
    all.next = page.next;
    if (page.unreadable) all.unreadable = [...(all.unreadable ?? []), ...page.unreadable];
    if (!page.next || page.items.length >= limit) break;
  }
  return all;
}
