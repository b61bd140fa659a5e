import { Buffer } from "node:buffer";
import * as z from "zod";
import type { Check, Verdict } from "../../shared/api/checks.ts";
import { type ProblemCode, RequestError } from "../../shared/api/problem.ts";
import { fromPeer } from "../../shared/auth/activity/audit-log.ts";
import type { Caller } from "../../shared/auth/activity/recorder.ts";
import type { ClientIdBinding } from "../../shared/auth/checks/client-id.ts";
import type { LoginCheck, TokenLoginCheck } from "../../shared/auth/checks/login.ts";
import type { TopicCheck } from "../../shared/auth/checks/topic.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Log } from "../../shared/log.ts";
import { decodePassword } from "../../shared/wire/password-bytes.ts";
import { decodeJson, decodeUtf8 } from "../../shared/wire/utf8.ts";
import { parse, readBytes } from "../http.ts";
import type { Route, RouteOn } from "../route.ts";

/** It names no tenant, so the path's goes with it as the caller's `home`. */
type CertificateCheck = Extract<Check, { type: "certificate" }>;

export type HookCheck = (LoginCheck | TokenLoginCheck | TopicCheck | CertificateCheck) &
  ClientIdBinding;

/**
 * All that a hook works with. The functions supply it from the store, and a bridge from its uplink.
 */
export interface HookParts {
  checker: { one(check: HookCheck, principal: Caller): Promise<Verdict> };
  log: Log;
}

export type HookRoute = RouteOn<HookParts>;

/** The two answers other than a yes that a broker can be given. */
export type No = "deny" | "unavailable";

/** How one broker is answered. Whatever goes wrong, the answer is `no`. */
export interface Broker {
  name: string;
  yes(expiresAt: string | undefined): Response;
  no(kind: No, code: ProblemCode): Response;
}

export const topic = z.string().max(LIMITS.resourceChars);

export const bindingQuery = z.strictObject({
  clientId: z
    .literal("bound")
    .optional()
    .describe("Admit only the credential's clientId, or else its name."),
});

const deviceFrom = z
  .literal("clientId")
  .optional()
  .describe("Take the user name `unused` for the device that a client id in Google's form names.");

/** For the two paths of a broker that can follow such client ids. Both must be given the same. */
export const namingLoginQuery = bindingQuery.extend({ deviceFrom });
export const namingTopicQuery = z.object({ deviceFrom });

/** Undoes a form's escapes. Each character of `text` is a byte. */
function unescaped(text: string): Uint8Array {
  const byteOf = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(text.replaceAll("+", " ").replace(/%([0-9a-f]{2})/gi, byteOf), "latin1");
}

/**
 * Decodes a form. Unlike URLSearchParams, it refuses repeated fields and bad escapes, and repairs
 * nothing: a password may be any bytes, and all else must be UTF-8.
 */
function decodeForm(bytes: Uint8Array): object | undefined {
  const text = Buffer.from(bytes).toString("latin1");
  if (/%(?![0-9a-f]{2})/i.test(text)) return undefined;
  const fields = new Map<string, string>();
  for (const pair of text.split("&")) {
    const [, left = "", right = ""] = /^([^=]*)=?(.*)$/s.exec(pair) ?? [];
    const name = decodeUtf8(unescaped(left));
    const value = (name === "password" ? decodePassword : decodeUtf8)(unescaped(right));
    if (name === undefined || value === undefined || fields.has(name)) return undefined;
    fields.set(name, value);
  }
  return Object.fromEntries(fields);
}

async function readFields(request: Request): Promise<unknown> {
  const bytes = await readBytes(request);
  const isForm = /x-www-form-urlencoded/i.test(request.headers.get("content-type") ?? "");
  const fields = isForm ? decodeForm(bytes) : decodeJson(bytes);
  if (fields === undefined)
    throw new RequestError("malformed", "The body must be JSON or a form, in UTF-8.");
  return fields;
}

/** What a broker's request may say of its device, for the log. */
const peerFields = z.object({ username: z.string().optional(), ip: z.string().optional() });

type Question = ClientIdBinding &
  (Omit<LoginCheck, "tenant" | "protocol"> | Omit<TopicCheck, "tenant" | "protocol">);

/**
 * One path of a broker's hook. `ask` gives the check to make, or the reason to refuse without one.
 */
export function hook<Fields, Query = unknown>(
  broker: Broker,
  definition: {
    path: string;
    summary: string;
    query?: z.ZodType<Query>;
    fields: z.ZodType<Fields>;
    ask(fields: Fields, query: Query): Question | string;
  },
): HookRoute {
  const { path, summary, query, fields, ask } = definition;
  const route: Route<Query, unknown, unknown, HookParts> = {
    id: broker.name + path.replace(/^./, (first) => first.toUpperCase()),
    method: "POST",
    path: `/v1/hooks/{tenant}/${broker.name}/${path}`,
    summary,
    access: "verify",
    keyIn: "basic",
    query,
    rawBody: { mediaType: "application/json", schema: fields },
    onProblem: (code) =>
      broker.no(code === "malformed" || code === "too_large" ? "deny" : "unavailable", code),
    async handle({ checker, log }, call) {
      const context = { tenant: call.param("tenant"), protocol: broker.name };
      const given = parse(fields, await readFields(call.request));
      const question = ask(given, call.query);
      if (typeof question === "string") {
        const { username, ip } = peerFields.parse(given);
        const peer = { username: fromPeer(username), address: fromPeer(ip) };
        log.info({
          event: "refused",
          ...context,
          reason: question,
          ...peer,
          keyId: call.principal.id,
        });
        return broker.no("deny", "not_authorized");
      }
      const verdict = await checker.one({ ...question, ...context }, call.principal);
      return verdict.result === "allow"
        ? broker.yes(verdict.expiresAt)
        : broker.no(verdict.result, verdict.code);
    },
  };
  return route;
}
