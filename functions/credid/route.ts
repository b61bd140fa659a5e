import { type Outcome, outcomeOf } from "../../shared/api/checks.ts";
import {
  type CredidAnswer,
  type CredidCall,
  credidAnswerSchema,
  credidCallSchema,
} from "../../shared/api/credid.ts";
import { RequestError } from "../../shared/api/problem.ts";
import { fromPeer } from "../../shared/auth/activity/audit-log.ts";
import type { WriteContext } from "../../shared/auth/commit/write-context.ts";
import { covers, type Principal } from "../../shared/auth/operators/principal.ts";
import { canLogIn, resumeLogin, signLogin } from "../../shared/auth/self-service/logins.ts";
import { requirePermission, userAuthority } from "../../shared/auth/self-service/permission.ts";
import { describeError } from "../../shared/log.ts";
import {
  CREDID_UNAVAILABLE,
  decodeQuery,
  failure,
  NOT_CONNECTED,
  type Query,
  queryText,
  success,
  triesToLogIn,
  withOwnName,
} from "../../shared/wire/credid.ts";
import { callerOf } from "../caller.ts";
import { type Core, type Route, route } from "../route.ts";
import { QUERIES } from "./queries.ts";

const AUTH_REPLIES: Record<Outcome, string> = {
  allow: success(),
  rejected: failure(),
  disabled: failure(),
  outside_validity: failure(),
  not_authorized: failure(),
  needs_encryption: failure(),
  malformed: failure("malformed"),
  throttled: failure("throttled : try again later"),
  unavailable: CREDID_UNAVAILABLE,
};

type Answer = CredidAnswer & { username?: string };

async function logIn(
  core: Core,
  { tenant, address }: CredidCall,
  { user: username = "", password = "", token }: Query["parameters"],
  principal: Principal,
): Promise<Answer> {
  const context = { tenant, username, address, protocol: "credid" };
  const {
    verdict,
    credential: user,
    generation,
  } = await core.checker.fromStore(
    token === undefined
      ? { type: "password", password, ...context }
      : { type: "temporary", token, ...context },
    principal,
  );
  const isAllowed = canLogIn(user) && generation !== undefined;
  const login = isAllowed ? await signLogin(core, { user, generation }) : undefined;
  return { reply: AUTH_REPLIES[outcomeOf(verdict)], login };
}

async function answer(
  core: Core & WriteContext,
  call: CredidCall,
  written: Query,
  principal: Principal,
): Promise<Answer> {
  const { command } = written;
  if (command === "AUTH" || command === "AUTH TOKEN") {
    const named = written.parameters.user?.includes("\\a") && (await resumeLogin(core, call));
    const { parameters } = named ? withOwnName(written, named.user.username) : written;
    return logIn(core, call, parameters, principal);
  }
  const session = await resumeLogin(core, call);
  if (!session) return { reply: NOT_CONNECTED };
  const { username } = session.user;
  const query = withOwnName(written, username);
  if (query.parameters.user) query.parameters.user = query.parameters.user.normalize();
  const renewed = { username, login: await signLogin(core, session) };

  const request = {
    resource: queryText(query),
    holdsPattern: "pattern" in query.parameters,
    aboutSelf: command === "GEN TOKEN" || query.parameters.user === username,
  };
  try {
    await requirePermission(core.store, session.user, request);
    const authority = userAuthority(core, call, session.user, request);
    const reply = await QUERIES[command]({
      ...core,
      authority,
      query,
      session,
      tenant: call.tenant,
    });
    return { ...renewed, reply };
  } catch (error) {
    // A problem with the bridge's key must reach the user as an outage, not as a refusal.
    if (!(error instanceof RequestError) || error.code === "bad_key") throw error;
    const why =
      error.code === "not_authorized" ? "not permitted" : `${error.code} : ${error.message}`;
    return { ...renewed, reply: failure(why) };
  }
}

export const credidRoutes: Route[] = [
  route({
    id: "queryCredid",
    method: "POST",
    path: "/v1/credid",
    summary: "Answer one Credid query. Its rights are those of its login, not of the key.",
    access: "verify",
    body: credidCallSchema,
    answer: credidAnswerSchema,
    async handle(core, { principal, request, body: call }) {
      if (!covers(principal, call.tenant))
        throw new RequestError("key_out_of_scope", "Use another key.");
      const query = decodeQuery(call.query);
      const kept = triesToLogIn(call.query) ? undefined : call.login;
      const { reply, login, username }: Answer =
        "problem" in query
          ? { reply: failure(`malformed : ${query.problem}`), login: kept }
          : await answer(core, call, query, callerOf(principal, request)).catch(
              (error: unknown) => {
                core.log.error({
                  event: "request_failed",
                  route: "credid",
                  error: describeError(error),
                });
                return { reply: CREDID_UNAVAILABLE, login: kept };
              },
            );
      core.log.info({
        event: "credid",
        tenant: fromPeer(call.tenant),
        username,
        address: fromPeer(call.address),
        query: "problem" in query ? undefined : fromPeer(queryText(query, { masked: true })),
        outcome: reply.startsWith("success") ? "success" : reply,
        keyId: principal.id,
      });
      return { reply, login };
    },
  }),
];
