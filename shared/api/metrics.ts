import * as z from "zod";
import { label } from "./fields.ts";

export const METRICS_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** A range of tenants by name, for a key that has more of them than one scrape takes. */
export const metricsQuery = z.strictObject({
  after: label.optional().describe("Only the tenants whose names sort after this."),
  through: label.optional().describe("Only the tenants whose names sort up to this, inclusive."),
});

export type TenantRange = z.output<typeof metricsQuery>;
