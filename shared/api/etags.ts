// What the functions and their clients agree on about conditional writes.
import * as z from "zod";

const etag = z
  .string()
  .optional()
  .describe("Its ETag, quotes included, to send as If-Match. 0.3.0 has none.");

/** The schema of a record as a listing shows it. */
export function withEtag<Shape extends z.ZodRawShape>(
  record: z.ZodObject<Shape>,
): z.ZodObject<Shape & { etag: typeof etag }> {
  return z.object({ ...record.shape, etag });
}

/** A record with its ETag. It has none if it has been removed, or if the functions are 0.3.0's. */
export type Tagged<T> = T & { etag?: string };

/** What a write expects of its record. If that does not hold, it is refused with the code `changed`. */
export interface Condition {
  /** The record's `etag`, as it was read. */
  ifMatch?: string;
  /** Set if there must be no such record yet. */
  ifNew?: boolean;
}
