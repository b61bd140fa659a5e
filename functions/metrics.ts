import { METRICS_MEDIA_TYPE, metricsQuery } from "../shared/api/metrics.ts";
import { attendeesOf } from "../shared/auth/feed/presence.ts";
import { scrape } from "../shared/auth/metrics/scrape.ts";
import { compressedText } from "./http.ts";
import { type Route, route } from "./route.ts";

export const metricsRoutes: Route[] = [
  route({
    id: "getMetrics",
    method: "GET",
    path: "/v1/metrics",
    summary: "Give Prometheus the gauges of this key's tenants",
    access: "read",
    query: metricsQuery,
    answerMediaType: "text/plain",
    async handle(core, { principal, query, request }) {
      const attendees = async () => attendeesOf(core, (await core.push?.present()) ?? []);
      const text = await scrape({ ...core, attendees }, principal, query);
      return compressedText(METRICS_MEDIA_TYPE, text, request);
    },
  }),
];
