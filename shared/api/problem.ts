import * as z from "zod";

/** Every error code, with its HTTP status and title. Programs rely on the codes. */
export const PROBLEMS = {
  malformed: [400, "The request is malformed"],
  bad_key: [401, "The API key is missing or not valid"],
  key_out_of_scope: [401, "The API key does not cover this tenant"],
  forbidden: [403, "The API key may not do this"],
  rejected: [403, "Authentication failed"],
  disabled: [403, "The credential is suspended or revoked"],
  outside_validity: [403, "The credential is expired or not yet valid"],
  not_authorized: [403, "The user has no such right"],
  needs_encryption: [403, "The connection's encryption is too weak"],
  not_found: [404, "Not found"],
  taken: [409, "Already taken"],
  conflict: [409, "The current state does not permit this"],
  unfinished: [409, "Only part of this is done; go on with it"],
  changed: [412, "The record is not as the request expects"],
  too_large: [413, "The request is too large"],
  throttled: [429, "Too many wrong passwords; try again later"],
  unavailable: [503, "Tollgate cannot answer now; try again"],
} as const;

export type ProblemCode = keyof typeof PROBLEMS;

export const problemSchema = z.object({
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string().optional(),
  result: z.enum(["deny", "unavailable"]).optional(),
});

/** A request that Tollgate understood well enough to turn down. The message is shown to its sender. */
export class RequestError extends Error {
  readonly code: ProblemCode;

  constructor(code: ProblemCode, detail: string) {
    super(detail);
    this.code = code;
  }
}

/** Names each faulty field. Zod's messages describe what was expected, and quote no value. */
export function describeIssues(error: z.ZodError): string {
  return error.issues
    .slice(0, 5)
    .map(({ path, message }) => (path.length > 0 ? `${path.join(".")}: ${message}` : message))
    .join("; ")
    .slice(0, 1000);
}
