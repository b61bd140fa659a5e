import type { Hono } from "hono";
import { RequestError } from "../shared/api/problem.ts";
import { ACCESS } from "../shared/roles.ts";
import { activityRoutes } from "./activity.ts";
import { auditRoutes } from "./admin/audit.ts";
import { authorityRoutes } from "./admin/authorities.ts";
import { barringRoutes } from "./admin/barring.ts";
import { certificateIssuerRoutes } from "./admin/certificate-issuers.ts";
import { credentialRoutes } from "./admin/credentials.ts";
import { damageRoutes } from "./admin/damage.ts";
import { gatewayRoutes } from "./admin/gateways.ts";
import { groupRoutes } from "./admin/groups.ts";
import { issuerRoutes } from "./admin/issuers.ts";
import { keyRoutes } from "./admin/keys.ts";
import { tenantRoutes } from "./admin/tenants.ts";
import { transferRoutes } from "./admin/transfer.ts";
import { capRoutes } from "./cap.ts";
import { appFor, createCore, type Host } from "./core.ts";
import { credidRoutes } from "./credid/route.ts";
import { eventRoutes } from "./events.ts";
import { hookRoutes } from "./hooks/routes.ts";
import { json, problem } from "./http.ts";
import { openApiRoute } from "./openapi.ts";
import { preloadRoutes } from "./preload.ts";
import { authenticate, type Core, type Env, type Route } from "./route.ts";
import { verifyRoutes } from "./verify.ts";
import { ztnRoutes } from "./ztn.ts";

export { createCore, type Host };

const FUNCTIONS: Route[][] = [
  verifyRoutes,
  capRoutes,
  ztnRoutes,
  credidRoutes,
  hookRoutes,
  eventRoutes,
  preloadRoutes,
  tenantRoutes,
  credentialRoutes,
  groupRoutes,
  issuerRoutes,
  certificateIssuerRoutes,
  authorityRoutes,
  barringRoutes,
  keyRoutes,
  gatewayRoutes,
  transferRoutes,
  damageRoutes,
  auditRoutes,
  activityRoutes,
];

const sectionOf = (path: string): string => path.split("/", 3).join("/");
const ADMIN_SECTIONS = new Set(
  FUNCTIONS.flat().flatMap(({ access, path }) =>
    ACCESS[access].forGateways ? [] : sectionOf(path),
  ),
);

/** Whether a URL is an admin route, so that a host can keep capacity for operators under load. */
export function isAdminUrl(url: string): boolean {
  return ADMIN_SECTIONS.has(/^\w+:\/\/[^/]*(\/[^/]*\/[^/?]*)/.exec(url)?.[1] ?? "");
}

/** Every route, on a core that the caller may share with another app. */
export function wholeApp(core: Core, isReady = () => true): Hono<Env> {
  const routes = FUNCTIONS.flat();
  return appFor(core, [...routes, openApiRoute(routes)])
    .get("/healthz", () =>
      isReady() ? json({ status: "ok" }) : problem("unavailable", { detail: "Starting." }),
    )
    .notFound(async (c) => {
      await authenticate(core, c, { access: "any" });
      throw new RequestError("not_found", "There is no such route. /openapi.json lists them.");
    });
}

/** All of Tollgate's functions, as one app that any host can serve. */
export function createApp(host: Host): Hono<Env> {
  return wholeApp(createCore(host), host.isReady);
}
