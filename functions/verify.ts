import * as z from "zod";
import { ACCEPTED } from "../shared/api/accepts.ts";
import {
  allowSchema,
  batchAnswerSchema,
  batchQuery,
  batchSchema,
  type Check,
  checkSchema,
  type Verdict,
} from "../shared/api/checks.ts";
import { describeIssues } from "../shared/api/problem.ts";
import type { Malformed } from "../shared/auth/checks/checker.ts";
import { LIMITS } from "../shared/limits.ts";
import { decodeJson } from "../shared/wire/utf8.ts";
import { callerOf } from "./caller.ts";
import { json, NOT_JSON, parseBody, problem, readBytes } from "./http.ts";
import { type Route, route } from "./route.ts";

function toCheck(input: unknown): Check | Malformed {
  if (input === undefined) return { type: "malformed", detail: NOT_JSON };
  const { data, error } = checkSchema.safeParse(input);
  return error ? { type: "malformed", detail: describeIssues(error) } : data;
}

export function verdictResponse(verdict: Verdict): Response {
  if (verdict.result === "allow") return json(verdict);
  const { code, ...members } = verdict;
  return problem(code, members);
}

export const verifyRoutes: Route[] = [
  route({
    id: "verify",
    method: "POST",
    path: "/v1/verify",
    summary: "Check one peer",
    access: "verify",
    decides: true,
    rawBody: { mediaType: "application/json", schema: checkSchema },
    answer: allowSchema,
    async handle(core, { request, principal }) {
      const check = toCheck(decodeJson(await readBytes(request)));
      return verdictResponse(await core.checker.one(check, callerOf(principal, request)));
    },
  }),
  route({
    id: "verifyBatch",
    method: "POST",
    path: "/v1/batch",
    summary: "Check many peers, and answer each on its own, in order",
    access: "verify",
    rawBody: {
      mediaType: "application/json",
      schema: batchSchema.extend({ checks: z.array(checkSchema).min(1).max(LIMITS.batchChecks) }),
    },
    compresses: true,
    query: batchQuery,
    answer: batchAnswerSchema,
    async handle(core, { request, principal, query }) {
      const { checks, shadow } = await parseBody(batchSchema, request);
      const caller = callerOf(principal, request);
      const results = await core.checker[shadow ? "shadow" : "all"](
        checks.map(toCheck),
        caller,
        query.basis,
      );
      return { results, accepts: ACCEPTED };
    },
  }),
];
