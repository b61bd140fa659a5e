import { type Rule, topicTrialResultSchema } from "../../shared/api/groups.ts";
import { CLIENT_ID } from "../../shared/api/topic-syntax.ts";
import { ApiError } from "../client/api.ts";
import { call, NO_ROUTE, type TenantOptions } from "./remote.ts";

/**
 * Throws if a rule names the client id and the functions do not know of that. Those of 0.3.0 would
 * store it as plain text, so that a restriction barred nothing. They also refuse a trial with an id.
 */
export async function requireClientIdSupport(
  options: TenantOptions,
  rules: Pick<Rule, "pattern">[],
): Promise<void> {
  if (!rules.some(({ pattern }) => pattern.includes(CLIENT_ID))) return;
  const path = `/v1/tenants/${options.tenant}/topic-trials`;
  const body = { level: "read", topic: "a", groups: [], clientId: "a" };
  try {
    await call(options, { method: "POST", path, body, answer: topicTrialResultSchema });
  } catch (error) {
    // The functions read the body first, so a tenant that is yet to be added hides nothing.
    if (error instanceof ApiError && error.code === "not_found" && error.message !== NO_ROUTE)
      return;
    if (!(error instanceof ApiError) || error.code !== "malformed") throw error;
    throw new Error("these functions cannot apply a rule that names the client id; upgrade them");
  }
}
