// The answers that a route's own definition does not give: its problems, and a hook's replies.
import * as z from "zod";
import { barCountsSchema, crlProgressSchema } from "../../shared/api/barring.ts";
import { PROBLEMS, problemSchema } from "../../shared/api/problem.ts";
import type { Route } from "../route.ts";

export interface Answer {
  description: string;
  /** JSON, unless it says otherwise. */
  mediaType?: string;
  schema?: z.ZodType;
  /** The schema's name, if several operations share it. */
  name?: string;
  headers?: Record<string, string>;
}

const retryAfter = z
  .int()
  .optional()
  .describe("Seconds until a throttled name can be tried again.");
const anyProblem = problemSchema.extend({ retryAfter });

/** The problem document of a status, with the codes that it can have. */
export function problemAnswer(status: number): Answer {
  const codes = Object.entries(PROBLEMS).filter(([, [its]]) => its === status);
  return {
    description: codes.map(([code, [, title]]) => `\`${code}\`: ${title}.`).join("\n\n"),
    mediaType: "application/problem+json",
    schema: anyProblem,
    name: "Problem",
    headers: status === 429 ? { "Retry-After": "Seconds to wait." } : undefined,
  };
}

/** The names of the problems' entries in the document, by status. */
export const PROBLEM_NAMES: Record<number, string> = {
  400: "Malformed",
  401: "BadKey",
  403: "Forbidden",
  404: "NotFound",
  409: "Conflict",
  412: "Changed",
  413: "TooLarge",
  429: "Throttled",
  503: "Unavailable",
};

/** The statuses with which a route can turn a request down. */
export function problemStatuses(route: Route, isConditional: boolean): number[] {
  const { method, path, decides, body, rawBody, status } = route;
  const can: Record<number, unknown> = {
    404: path.includes("{") || status === 101 || (method !== "GET" && !decides),
    409: method !== "GET" && !decides,
    412: isConditional,
    413: body ?? rawBody,
    429: decides,
  };
  return Object.keys(PROBLEM_NAMES)
    .map(Number)
    .filter((it) => !(it in can) || can[it]);
}

const unfinished = (members: z.ZodObject, name: string): Answer => ({
  ...problemAnswer(409),
  schema: anyProblem.extend(members.partial().shape),
  name,
});

const emqx = z.object({
  result: z.enum(["allow", "deny"]),
  reason: z.string().optional().describe("A problem's code, which tells an outage from a denial."),
  is_superuser: z.boolean().optional(),
  expire_at: z.int().optional(),
});

const mosquitto = {
  schema: z.object({ ok: z.boolean(), error: z.string().optional() }),
  name: "MosquittoAnswer",
};

const proxy = { schema: z.object({ result: z.enum(["allow", "deny"]) }), name: "ProxyAnswer" };
const identity = "Percent-encoded, and empty if there is none.";
const forward = {
  200: {
    ...proxy,
    description: "Allowed",
    headers: Object.fromEntries(
      ["User", "Tenant", "Credential-Id", "Client-Id"].map((it) => [`X-Tollgate-${it}`, identity]),
    ),
  },
  429: problemAnswer(429),
  503: { ...problemAnswer(503), description: "Any failure, a bad key included" },
};

/** By the start of the operation's id. */
const OWN_ANSWERS: Record<string, Record<number, Answer>> = {
  rabbitmq: {
    200: { description: "The verdict", mediaType: "text/plain", schema: z.enum(["allow", "deny"]) },
    ...Object.fromEntries([401, 403, 429, 503].map((status) => [status, problemAnswer(status)])),
  },
  emqx: { 200: { description: "The verdict, or a failure", schema: emqx, name: "EmqxAnswer" } },
  mosquitto: {
    200: { ...mosquitto, description: "Allowed" },
    403: { ...mosquitto, description: "Denied" },
    503: { ...mosquitto, description: "Any failure, a bad key included" },
  },
  forwardAuth: { ...forward, 401: { ...proxy, description: "Denied" } },
  forwardClientCertificate: { ...forward, 403: { ...proxy, description: "Denied" } },
  loadCrl: { 409: unfinished(crlProgressSchema, "CrlProblem") },
  barSerials: { 409: unfinished(barCountsSchema, "BarringProblem") },
};

/** The answers that take the place of a route's usual ones, or stand beside them. */
export function ownAnswers({ id }: Route): Record<number, Answer> {
  return Object.entries(OWN_ANSWERS).find(([start]) => id.startsWith(start))?.[1] ?? {};
}
