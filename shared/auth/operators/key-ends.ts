// A key's `notAfter` is when it stops working. Its `plannedEnd` is the end that it was given, which
// a rotation's grace does not shorten, and which the key that replaces it inherits.
import { RequestError } from "../../api/problem.ts";
import { iso } from "../../time.ts";

/**
 * Throws if a caller whose key was given an end would make a key that lasts longer. The caller sees
 * the new key's secret, or in a restore chooses it, and so would have outlived its own end.
 */
export function requireNoLonger(end: number | undefined, callersEnd: number | undefined): void {
  if (callersEnd === undefined || (end !== undefined && end <= callersEnd)) return;
  throw new RequestError(
    "forbidden",
    `notAfter: your own key ends at ${iso(callersEnd)}, so it cannot make a key that lasts longer`,
  );
}

/** Throws unless this caller may give a new key this end, or none. */
export function requireFitEnd(
  end: number | undefined,
  callersEnd: number | undefined,
  now: number,
): void {
  if (end !== undefined && end <= now)
    throw new RequestError("malformed", `notAfter: ${iso(end)} has passed, so give a later time`);
  requireNoLonger(end, callersEnd);
}
