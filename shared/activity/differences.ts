import { Buffer } from "node:buffer";
import { DIFFERENCES, type ListedDifference } from "../api/shadow.ts";
import { ACTIVITY } from "./limits.ts";

/** Something that Tollgate would have answered otherwise than a broker in shadow mode did. */
export type Difference = Omit<ListedDifference, "at">;

export interface Differences {
  /** Newest first. */
  items: (Difference & { at: number })[];
  /** When one was last seen for which there was no room. */
  unlistedAt?: number;
}

/** Alike differences share a row, which shows the last one's address and client id. */
export function keyOfDifference(it: Difference): string {
  return [it.gateway, it.username, it.action, it.topic, it.tollgate, it.reason].join("\n");
}

/** Merges lists into one of bounded size, in which no one device can push out the others. */
export function mergeDifferences(
  lists: (Differences | undefined)[],
  now: number,
): Differences | undefined {
  const since = now - ACTIVITY.refusalsMs;
  const all = lists.flatMap((it) => it?.items ?? []).filter(({ at }) => at > since);
  const [keys, perDevice] = [new Set<string>(), new Map<string | undefined, number>()];
  let unlistedAt = Math.max(since, ...lists.map((it) => it?.unlistedAt ?? since));
  let bytes = 0;
  const items: Differences["items"] = [];
  for (const it of all.reverse().sort((a, b) => b.at - a.at)) {
    const [key, rows] = [keyOfDifference(it), perDevice.get(it.username) ?? 0];
    if (keys.has(key)) continue;
    keys.add(key);
    const isFull = items.length === DIFFERENCES || bytes >= ACTIVITY.differenceBytes;
    if (isFull || rows === ACTIVITY.differencesPerDevice) {
      unlistedAt = Math.max(unlistedAt, it.at);
      continue;
    }
    items.push(it);
    perDevice.set(it.username, rows + 1);
    bytes += Buffer.byteLength(JSON.stringify(it));
  }
  if (items.length === 0) return undefined;
  return { items, unlistedAt: unlistedAt > since ? unlistedAt : undefined };
}
