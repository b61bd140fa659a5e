import { type Context, Hono } from "hono";
import type * as z from "zod";
import { label } from "../shared/api/fields.ts";
import { type ProblemCode, RequestError } from "../shared/api/problem.ts";
import { fromPeer } from "../shared/auth/activity/audit-log.ts";
import type { Checker } from "../shared/auth/checks/checker.ts";
import type { WriteContext } from "../shared/auth/commit/write-context.ts";
import type { Poll } from "../shared/auth/feed/polls.ts";
import type { Callers } from "../shared/auth/operators/callers.ts";
import type { HostKey } from "../shared/auth/operators/host-keys.ts";
import type { Principal } from "../shared/auth/operators/principal.ts";
import type { Services } from "../shared/auth/services.ts";
import { describeError, type Log, type LogEntry } from "../shared/log.ts";
import { ACCESS, type Access, refusalOf } from "../shared/roles.ts";
import {
  basicCredentials,
  bearerToken,
  compressedJson,
  json,
  parse,
  parseBody,
  problem,
} from "./http.ts";

/** What every function works with. */
export interface Core extends Services {
  callers: Callers;
  hostKeys(): HostKey[];
  checker: Checker;
  poll: Poll;
  /** Says why the store takes no writes, on a host that can tell. */
  writeFault?: () => Promise<string | undefined>;
  /** Whether such a host last found that it takes none. Unlike `writeFault`, it never tries one. */
  writesFail?: () => boolean;
}

/** The key check in front of a set of routes. `Parts` is all that their handlers are given. */
export interface RouteGuard<Parts> {
  callers: Pick<Callers, "identify">;
  log: Log;
  /** Called once the role has passed. Throws if the caller may not enter that tenant. */
  enter(principal: Principal, access: Access, tenant: string | undefined): Parts;
}

export interface Call<Query, Body> {
  principal: Principal;
  request: Request;
  query: Query;
  body: Body;
  /** A parameter of the path. */
  param(name: string): string;
  /** Writes the audit line of an admin change. */
  audit(action: string, fields: Omit<LogEntry, "event">): void;
}

/** Bytes, or JSON that the handler validates itself against `schema`. */
export interface RawBody {
  mediaType: string;
  schema?: z.ZodType;
}

/** One operation. The same description validates its requests and writes its OpenAPI entry. */
export interface Route<
  Query = unknown,
  Body = unknown,
  Answer = unknown,
  Parts = Core & WriteContext,
> {
  /**
   * The OpenAPI operation id, such as `listGroups`. No two routes share one. Generated clients name
   * their methods by it, so it never changes once it is released.
   */
  id: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** With parameters in braces, as OpenAPI writes them. */
  path: string;
  summary: string;
  /** The roles that may use it. */
  access: Access;
  /**
   * Where the key goes, for callers that cannot send a Bearer key. "basic" also accepts it as a
   * Basic password, and "header" accepts it only in X-Tollgate-Key.
   */
  keyIn?: "basic" | "header";
  /** Open to a key whose tenants have all been removed, so that their last events are relayed. */
  outlivesTenants?: true;
  /** Set on a route for gateways that must refuse one at once after its removal, as admin routes do. */
  needsFreshKey?: true;
  /** Answers in place of a problem document, for callers that would misread one. */
  onProblem?(code: ProblemCode): Response;
  /**
   * Set on a route that checks a peer. Each of its errors says in `result` whether it is a denial.
   */
  decides?: true;
  /**
   * Lets a large answer be compressed, as every GET's is. Never set it on a route that answers with
   * a secret beside text that others choose, since the size would show when the two match.
   */
  compresses?: true;
  /** Set by `taggedRoute`: the answer has an ETag. Writes to the same path can be conditional. */
  tagged?: true;
  /** Parameters of the path that are not labels. */
  params?: Record<string, z.ZodType<string>>;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  rawBody?: RawBody;
  status?: 101 | 200 | 201 | 204;
  answer?: z.ZodType<Answer>;
  answerMediaType?: string;
  handle(core: Parts, call: Call<Query, Body>): Promise<NoInfer<Answer> | Response>;
}

export function route<Query, Body, Answer = void>(definition: Route<Query, Body, Answer>): Route {
  return definition;
}

/** Routes that belong together. `tag` names them in the OpenAPI document. */
export interface Section {
  tag: string;
  about: string;
  routes: Route[];
}

export type RouteOn<Parts> = Route<unknown, unknown, unknown, Parts>;

function keyOf(c: Context, keyIn: Route["keyIn"]): string | undefined {
  if (keyIn === "header") return c.req.header("x-tollgate-key");
  const authorization = c.req.header("authorization") ?? "";
  return bearerToken(authorization) ?? (keyIn && basicCredentials(authorization)?.password);
}

export async function authenticate(
  { callers }: Pick<RouteGuard<unknown>, "callers">,
  c: Context,
  route: Pick<Route, "access" | "keyIn" | "outlivesTenants" | "needsFreshKey">,
): Promise<Principal> {
  const secret = keyOf(c, route.keyIn);
  const fresh = route.needsFreshKey ?? !ACCESS[route.access].forGateways;
  const principal = secret && (await callers.identify(secret, { fresh }));
  if (!principal)
    throw new RequestError("bad_key", "Send a valid key as Authorization: Bearer KEY.");
  if (principal.tenants?.length === 0 && !route.outlivesTenants)
    throw new RequestError("bad_key", "This key ended when its tenant was removed.");
  return principal;
}

async function run<Parts>(
  guard: RouteGuard<Parts>,
  route: RouteOn<Parts>,
  c: Context,
): Promise<Response> {
  const principal = await authenticate(guard, c, route);
  const refusal = refusalOf(principal, route.access);
  if (refusal) throw new RequestError("forbidden", refusal);
  const parts = guard.enter(principal, route.access, c.req.param("tenant"));
  const request = c.req.raw;
  const answer = await route.handle(parts, {
    principal,
    request,
    query: route.query && parse(route.query, c.req.query()),
    body: route.body && (await parseBody(route.body, request)),
    param(name) {
      const { data, error } = (route.params?.[name] ?? label).safeParse(c.req.param(name));
      if (error) throw new RequestError("malformed", `${name}: ${error.issues[0]?.message}`);
      return data;
    },
    audit: (action, fields) =>
      guard.log.info({ event: "admin", action, ...fields, keyId: principal.id }),
  });
  if (answer instanceof Response) return answer;
  if (route.method === "GET" || route.compresses) return compressedJson(answer, request);
  return route.status === 204 ? new Response(null, { status: 204 }) : json(answer, route.status);
}

export type Env = { Variables: { route?: Omit<Route, "handle"> } };

export function errorResponse(log: Log, error: unknown, c: Context<Env>): Response {
  const route = c.get("route");
  // The log gets the route's pattern, because the path is text that the caller chose.
  const where = route && `${route.method} ${route.path}`;
  const turnedDown = error instanceof RequestError ? error : undefined;
  const code = turnedDown?.code ?? "unavailable";
  if (!turnedDown)
    log.error({ event: "request_failed", route: where, error: describeError(error) });
  if (code === "bad_key" || code === "forbidden") {
    log.warn({ event: "key_refused", route: where, reason: code });
  }
  if (route?.onProblem) {
    // Log the reason, because this kind of caller will not show it to anyone.
    if (turnedDown && code !== "bad_key")
      log.warn({ event: "refused", route: where, detail: fromPeer(turnedDown.message) });
    return route.onProblem(code);
  }
  const result = code === "malformed" || code === "too_large" ? "deny" : "unavailable";
  // Only operators learn which record it was.
  const isDamage = error instanceof Error && error.name === "UnreadableRecord";
  const named = isDamage && route !== undefined && !ACCESS[route.access].forGateways;
  const detail = named ? `${error.message}; see "tollgate damage list"` : turnedDown?.message;
  return problem(code, { detail, result: route?.decides && result });
}

/** One function: a Hono app that serves these routes, each behind its key check. */
export function subApp<Parts>(guard: RouteGuard<Parts>, routes: RouteOn<Parts>[]): Hono<Env> {
  const app = new Hono<Env>();
  for (const route of routes) {
    app.on(route.method, route.path.replace(/\{(\w+)\}/g, ":$1"), (c) => {
      c.set("route", route);
      return run(guard, route, c);
    });
  }
  return app;
}
