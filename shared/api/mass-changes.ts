// How a client changes many credentials. It imports no schema, so that the console can load it too.
import type { Backoff } from "../backoff.ts";
import { LIMITS } from "../limits.ts";

/** Each can have an audit line, and one invocation's log has room for those of a batch of checks. */
export const TARGETS_PER_REQUEST: number = LIMITS.batchChecks;

const RETRY_MS = [200, 1000];

/** The retries of one request, by which a job of minutes outlasts a short failure. */
export const JOB_RETRIES: Backoff = {
  pauseMs: (pauses) => RETRY_MS[pauses] ?? 0,
  attempts: RETRY_MS.length + 1,
};

/** What has been done to a credential that was given this status. */
export const STATUS_GIVEN = { active: "resumed", suspended: "suspended", revoked: "revoked" };
