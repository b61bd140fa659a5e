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
import { rotationRoutes } from "./admin/rotations.ts";
import { tenantRoutes } from "./admin/tenants.ts";
import { transferRoutes } from "./admin/transfer.ts";
import { capRoutes } from "./cap.ts";
import { appFor, createCore, type Host } from "./core.ts";
import { credidRoutes } from "./credid/route.ts";
import { eventRoutes } from "./events.ts";
import { hookRoutes } from "./hooks/routes.ts";
import { json, problem } from "./http.ts";
import { metricsRoutes } from "./metrics.ts";
import { openApiRoute } from "./openapi.ts";
import { preloadRoutes } from "./preload.ts";
import { authenticate, type Core, type Env, type Section } from "./route.ts";
import { verifyRoutes } from "./verify.ts";
import { ztnRoutes } from "./ztn.ts";

export { createCore, type Host };

/** Every route, under its tag in the OpenAPI document. */
export const SECTIONS: Section[] = [
  {
    tag: "checks",
    about: "Ask whether a peer may come in.",
    routes: [...verifyRoutes, ...capRoutes, ...ztnRoutes, ...credidRoutes],
  },
  {
    tag: "hooks",
    about: "What brokers and proxies call, each in its own form.",
    routes: hookRoutes,
  },
  { tag: "feed", about: "Follow revocations and other changes.", routes: eventRoutes },
  { tag: "tenants", about: "Tenants and their settings.", routes: tenantRoutes },
  {
    tag: "credentials",
    about: "What devices and users log in with.",
    routes: [...credentialRoutes, ...rotationRoutes],
  },
  { tag: "groups", about: "Rules about topics.", routes: groupRoutes },
  { tag: "issuers", about: "Whose tokens a tenant trusts.", routes: issuerRoutes },
  {
    tag: "authorities",
    about: "Whose certificates a tenant trusts, and which of them are barred.",
    routes: [...certificateIssuerRoutes, ...authorityRoutes, ...barringRoutes],
  },
  { tag: "keys", about: "The keys to this API.", routes: keyRoutes },
  {
    tag: "preloading",
    about: "What gateways hold, so that they can admit devices while offline.",
    routes: [...preloadRoutes, ...gatewayRoutes],
  },
  { tag: "transfer", about: "Import, export and restore.", routes: transferRoutes },
  { tag: "damage", about: "Find and repair records that cannot be read.", routes: damageRoutes },
  { tag: "audit", about: "Who changed what.", routes: auditRoutes },
  {
    tag: "activity",
    about: "Logins, refusals, the state of gateways, and metrics.",
    routes: [...activityRoutes, ...metricsRoutes],
  },
];

const ROUTES = SECTIONS.flatMap(({ routes }) => routes);

const sectionOf = (path: string): string => path.split("/", 3).join("/");
const ADMIN_SECTIONS = new Set(
  ROUTES.flatMap(({ access, path }) => (ACCESS[access].forGateways ? [] : sectionOf(path))),
);

/** Whether a URL is an admin route, so that a host can keep capacity for operators under load. */
export function isAdminUrl(url: string): boolean {
  return ADMIN_SECTIONS.has(/^\w+:\/\/[^/]*(\/[^/]*\/[^/?]*)/.exec(url)?.[1] ?? "");
}

/** Every route, on a core that the caller may share with another app. */
export function wholeApp(core: Core, isReady = () => true): Hono<Env> {
  return appFor(core, [...ROUTES, openApiRoute(SECTIONS)])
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
