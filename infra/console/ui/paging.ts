import { here } from "./route.ts";

/**
 * The address of the page before each page. The API's cursors only lead forwards, so this is noted
 * whenever Next is followed.
 */
export const previous = new Map<string, string>();

/** The page before this one, or the first if that is not known. */
export function pageBefore(): string {
  return previous.get(here({})) ?? here({ after: undefined });
}
