import type { Allow, Verdict } from "../../shared/api/checks.ts";
import { fromPeer } from "../../shared/auth/activity/audit-log.ts";
import type { LoginCheck, TokenLoginCheck } from "../../shared/auth/checks/login.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { LogEntry } from "../../shared/log.ts";
import { basicCredentials, bearerToken, json, problem } from "../http.ts";
import { verifiedCertificate } from "./certificate-header.ts";
import type { HookRoute } from "./hook.ts";

/** The answer for any failure. It gives no detail, because a proxy may pass it on to the client. */
function unavailable(): Response {
  return problem("unavailable", { result: "unavailable" });
}

function challenge(): Response {
  const response = json({ result: "deny" }, 401);
  response.headers.set("www-authenticate", 'Basic realm="Tollgate", charset="UTF-8", Bearer');
  return response;
}

/** A certificate's refusal. A 401 would have to name a scheme, and no password would help. */
function forbidden(): Response {
  return json({ result: "deny" }, 403);
}

function undecided({ code, ...members }: Extract<Verdict, { result: "unavailable" }>): Response {
  return code === "throttled" ? problem(code, members) : unavailable();
}

function admitted({ username, tenant, credentialId, clientId }: Allow): Response {
  const response = json({ result: "allow" });
  const identity = { user: username, tenant, "credential-id": credentialId, "client-id": clientId };
  for (const [name, value = ""] of Object.entries(identity))
    response.headers.set(`x-tollgate-${name}`, value.replace(/[^!-$&-~]+/gu, encodeURIComponent));
  return response;
}

/**
 * The client's address is in `X-Tollgate-Address`, which no proxy appends to. Without that header
 * it is the first entry of `X-Forwarded-For`, since a cloud in front of Tollgate appends the proxy's.
 * The remaining entries still meet the deny list, in case the client wrote the one that was taken.
 */
function peerOf(headers: Headers): { address: string; via: string } {
  const forwarded = headers.get("x-forwarded-for") ?? "";
  const address = headers.get("x-tollgate-address");
  if (address !== null) return { address, via: forwarded };
  const [first, ...rest] = forwarded.split(",");
  return { address: first?.trim() || forwarded, via: rest.join(",") };
}

/**
 * The checks of which one must pass. A password in Latin-1 makes two: it may have been set as text,
 * or imported as the hash of those very bytes.
 */
function checksOf({ headers }: Request, tenant: string): (LoginCheck | TokenLoginCheck)[] {
  const context = { tenant, ...peerOf(headers), protocol: "forward" };
  const authorization = headers.get("authorization") ?? "";
  if (authorization.length > 2 * LIMITS.tokenBytes) return [];
  const [basic, token] = [basicCredentials(authorization), bearerToken(authorization)];
  if (!basic)
    return token === undefined ? [] : [{ type: "token", token, logsIn: true, ...context }];
  const { username, password, asSent } = basic;
  return [password, asSent]
    .filter((it) => it !== undefined)
    .map((it) => ({ type: "login", username, password: it, anyName: true, ...context }));
}

export const forwardRoutes: HookRoute[] = [
  {
    id: "forwardAuth",
    method: "GET",
    path: "/v1/hooks/{tenant}/forward",
    summary: "nginx, Caddy and Traefik: check a request's Basic or Bearer credentials",
    access: "verify",
    keyIn: "header",
    // A 401 for the proxy's own bad key would ask the client for another password.
    onProblem: unavailable,
    async handle({ checker }, { request, principal, param }) {
      let verdict: Verdict | undefined;
      for (const check of checksOf(request, param("tenant"))) {
        const next = await checker.one(check, principal);
        // One reading's denial is no denial while the other's verdict is unknown.
        if (next.result !== "deny" || !verdict) verdict = next;
        if (next.result === "allow") break;
      }
      if (!verdict || verdict.result === "deny") return challenge();
      return verdict.result === "allow" ? admitted(verdict) : undecided(verdict);
    },
  },
  {
    id: "forwardClientCertificate",
    method: "GET",
    // It is not under the other path, to which some proxies append the client's own.
    path: "/v1/hooks/{tenant}/client-certificate",
    summary: "nginx and Traefik: check the TLS certificate that the proxy has verified",
    access: "verify",
    keyIn: "header",
    onProblem: unavailable,
    async handle({ checker, log }, { request: { headers }, principal, param }) {
      const [tenant, protocol, peer] = [param("tenant"), "forward", peerOf(headers)];
      function refuse(reason: string, fields: Omit<LogEntry, "event">): Response {
        const from = { address: fromPeer(peer.address), keyId: principal.id };
        log.info({ event: "refused", tenant, protocol, reason, ...fields, ...from });
        return forbidden();
      }
      const given = verifiedCertificate(headers);
      if ("problem" in given) return refuse("malformed", { detail: given.problem });
      const check = { type: "certificate", ...given, ...peer, protocol } as const;
      const verdict = await checker.one(check, { ...principal, home: tenant });
      if (verdict.result === "deny") return forbidden();
      if (verdict.result === "unavailable") return undecided(verdict);
      // A certificate names no tenant, and may belong to another.
      const { username, credentialId } = verdict;
      return verdict.tenant === tenant
        ? admitted(verdict)
        : refuse("another_tenant", { username, credentialId });
    },
  },
];
