// What the command and the console say of keys. It imports nothing that the console's bundle lacks.
import type { ApiKey } from "./keys.ts";

/** How long before a key ends its operators are warned. */
export const KEY_WARNING_MS = 14 * 24 * 3600 * 1000;

type Ends = Pick<ApiKey, "notAfter" | "plannedEnd">;

/** Whether a rotation has brought the key's end forward. */
export function isReplaced({ notAfter, plannedEnd }: Ends): boolean {
  return notAfter !== plannedEnd;
}

/** What there is to say of a key that ends at this time, if anything. */
export function endWarning(
  notAfter: string | undefined,
  now: number,
): "ended" | "ends soon" | undefined {
  const leftMs = notAfter === undefined ? Number.POSITIVE_INFINITY : Date.parse(notAfter) - now;
  if (leftMs <= 0) return "ended";
  return leftMs <= KEY_WARNING_MS ? "ends soon" : undefined;
}

/** The end as a listing shows it, such as "2030-01-31T12:00:00.000Z (rotated, ends soon)". */
export function endText(key: Ends, now: number): string | undefined {
  const notes = [isReplaced(key) && "rotated", endWarning(key.notAfter, now)].filter(Boolean);
  return notes.length > 0 ? `${key.notAfter} (${notes.join(", ")})` : key.notAfter;
}
