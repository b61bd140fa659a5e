import * as z from "zod";
import {
  allowSchema,
  UNAVAILABLE,
  type Verdict,
  verdictSchema,
} from "../../../shared/api/checks.ts";
import {
  type CredidAnswer,
  type CredidCall,
  credidAnswerSchema,
} from "../../../shared/api/credid.ts";
import { faultReporter, type Log } from "../../../shared/log.ts";
import { ApiError } from "../../client/api.ts";
import { path, type Send } from "./calls.ts";

export type { CredidAnswer, CredidCall };

/** For a program that passes on a protocol's messages without reading them. */
export interface Protocols {
  /** Answers a CAP request, in Avro. The verdict is the `statusCode` inside the answer. */
  cap(kind: "basic" | "certificate", request: Uint8Array): Promise<Uint8Array>;
  /** Answers one Credid query. Pass the answer's `login` with the connection's next. */
  credid(call: CredidCall): Promise<CredidAnswer>;
  /** Checks the token in a ztn frame. Like `verify`, it never rejects. */
  ztn(
    frame: Uint8Array,
    options?: { tenant?: string; address?: string; maxTokenBytes?: number },
  ): Promise<Verdict>;
}

const LOGIN = { priority: "login", mixesSecrets: true, byDeadline: true } as const;
const BYTES = { ...LOGIN, headers: { "content-type": "application/octet-stream" } };

/** The verdict that a problem document holds. Not every problem is one: a bad key is not. */
function verdictIn(error: unknown): Verdict | undefined {
  if (!(error instanceof ApiError)) return undefined;
  if (error.code === "too_large") return { result: "deny", code: "malformed" };
  const verdict = verdictSchema.safeParse(error.members).data;
  return verdict?.result === "allow" ? undefined : verdict;
}

export function protocols(send: Send, log: Log): Protocols {
  const report = faultReporter(log, "functions_unavailable");
  return {
    cap: (kind, request) =>
      send("POST", path`/v1/cap/${kind}`, z.instanceof(Uint8Array), {
        ...BYTES,
        body: new Uint8Array(request),
        answerType: "application/octet-stream",
      }),
    credid: (json) => send("POST", "/v1/credid", credidAnswerSchema, { ...LOGIN, json }),
    async ztn(frame, query) {
      try {
        const body = new Uint8Array(frame);
        return await send("POST", "/v1/ztn", allowSchema, { ...BYTES, body, query });
      } catch (error) {
        const verdict = verdictIn(error);
        if (!verdict) report(error);
        return verdict ?? UNAVAILABLE;
      }
    },
  };
}
