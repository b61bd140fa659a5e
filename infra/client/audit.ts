import type * as z from "zod";
import { auditPageSchema } from "../../shared/api/audit.ts";
import type { ApiRequest } from "./api.ts";

type AuditPage = z.output<typeof auditPageSchema>;

export interface AuditFilter {
  /** Without it the whole deployment's trail is read, which takes a key for all tenants. */
  tenant?: string;
  /** Also reads the removed tenants that had the name, which takes a key for all tenants. */
  removedToo?: boolean;
  subject?: string;
  subjectId?: string;
  actor?: string;
  /** In RFC 3339. */
  since?: string;
  until?: string;
}

/** The pages of the audit trail, newest first. Any of them can be empty. */
export async function* auditPages(
  call: (request: ApiRequest<AuditPage>) => Promise<AuditPage>,
  { tenant, removedToo, ...filter }: AuditFilter,
  limit?: number,
): AsyncGenerator<AuditPage> {
  const isWhole = tenant === undefined || removedToo;
  const path = isWhole ? "/v1/audit" : `/v1/tenants/${encodeURIComponent(tenant)}/audit`;
  let after: string | undefined;
  do {
    const query = { ...filter, tenant: isWhole ? tenant : undefined, after, limit };
    const answer = auditPageSchema;
    const page = await call({ method: "GET", path, query, answer, repeatable: true });
    yield page;
    after = page.next;
  } while (after !== undefined);
}
