import type * as z from "zod";
import { ACCEPTED } from "../shared/api/accepts.ts";
import {
  type EventPage,
  eventPageSchema,
  eventQuery,
  PAGE_BYTES_HEADER,
  placeSchema,
  positionSchema,
} from "../shared/api/events.ts";
import { RequestError } from "../shared/api/problem.ts";
import { SOCKET_PATH } from "../shared/api/push.ts";
import { recordName } from "../shared/auth/commit/change-events.ts";
import { advanceCursor } from "../shared/auth/feed/feed.ts";
import { subscriberOf } from "../shared/auth/feed/subscribers.ts";
import { refusalOf } from "../shared/roles.ts";
import { slots } from "../shared/store/records.ts";
import { callerOf } from "./caller.ts";
import { bearerToken } from "./http.ts";
import { type Route, route } from "./route.ts";

function secretOf({ headers }: Request): string {
  return bearerToken(headers.get("authorization") ?? "") ?? "";
}

function writesTenant({ changes = [] }: EventPage): boolean {
  return changes.some(({ tenant, records }) =>
    records.includes(recordName(slots.tenants.at(tenant))),
  );
}

export const eventRoutes: Route[] = [
  route<z.output<typeof eventQuery>, unknown, EventPage>({
    id: "readEvents",
    method: "GET",
    path: "/v1/events",
    summary: "Read the revocation feed",
    access: "any",
    outlivesTenants: true,
    query: eventQuery,
    answer: eventPageSchema,
    async handle(core, { principal, request, query: { after, feed, mark, ...query } }) {
      // A bridge that can follow this feed takes its key for one that may check.
      const refusal = query.changes && refusalOf(principal, "verify");
      if (refusal) throw new RequestError("forbidden", refusal);
      const { headers } = request;
      const from = after === undefined ? undefined : { position: after, feed, mark };
      // These two are headers, because older functions refuse a parameter that they do not know.
      const fresh = headers.get("cache-control") === "no-cache";
      const maxBytes = Number(headers.get(PAGE_BYTES_HEADER)) || undefined;
      const asked = { from, ...query, fresh, maxBytes };
      let page = await core.poll(principal, asked);
      // A key is cached for a few seconds. A bridge that is pushed to reads only once, so a page on
      // which it could learn of a tenant's removal must go by the tenants that the key has now.
      if (principal.tenants && page.changes && (!from || writesTenant(page))) {
        const current = await core.callers.identify(secretOf(request), { fresh: true });
        if (current && `${current.tenants}` !== `${principal.tenants}`)
          page = await core.poll(current, asked);
      }
      // A key whose tenant has been removed may still read its last events, but nothing else.
      const preloads =
        principal.stored?.record.preload && principal.tenants?.length ? true : undefined;
      const accepts = page.changes && ACCEPTED;
      return { ...page, now: core.now(), push: core.push?.offer, preloads, accepts };
    },
  }),
  route({
    id: "openEventSocket",
    method: "GET",
    path: SOCKET_PATH,
    summary: "Open a WebSocket on which the feed of changes is pushed",
    access: "verify",
    outlivesTenants: true,
    status: 101,
    async handle({ push }, { principal, request }) {
      if (!push) throw new RequestError("not_found", "This host does not push the feed.");
      if (request.headers.get("upgrade")?.toLowerCase() !== "websocket")
        throw new RequestError("malformed", "This route takes only an upgrade to a WebSocket.");
      return push.accept(request, subscriberOf(callerOf(principal, request), secretOf(request)));
    },
  }),
  route({
    id: "setCursor",
    method: "PUT",
    path: "/v1/cursors/{name}",
    summary: "Record how far a relay has delivered the feed",
    access: "verify",
    outlivesTenants: true,
    body: placeSchema,
    answer: positionSchema,
    handle: async (core, { principal, param, body }) => ({
      position: await advanceCursor(core, principal, param("name"), body),
    }),
  }),
];
