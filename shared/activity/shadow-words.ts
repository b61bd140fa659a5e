// Shadow mode in words, which the console, the command and doctor share.
import type { Shadow } from "../api/shadow.ts";

export const NOT_GUARDED = "not guarded: Mosquitto is in shadow mode, so its own files decide";

export const MORE_DIFFERENCES = "There are more than are listed. The bridge's log has them.";

/** What the differences cannot be relied on to show, one fact to an item. */
export function shadowGaps({ missed, unseen }: Shadow): string[] {
  const count = `${missed.toLocaleString("en")} ${missed === 1 ? "login or topic" : "logins or topics"}`;
  return [
    missed > 0 ? `incomplete: ${count} could not be compared` : [],
    unseen.length > 0 ? `this broker does not show ${unseen.join(", ").replaceAll("_", " ")}` : [],
  ].flat();
}

export function shadowText(shadow: Shadow): string {
  return [NOT_GUARDED, ...shadowGaps(shadow)].join("; ");
}
