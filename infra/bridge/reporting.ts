import { ACTIVITY } from "../../shared/activity/limits.ts";
import { NEEDS_A_FOLDER } from "../../shared/activity/uplink-words.ts";
import type { Uplink } from "../../shared/api/gateway.ts";
import type { Log } from "../../shared/log.ts";
import { NEVER } from "../../shared/time.ts";
import type { Api } from "../client/api.ts";
import type { FeedReaders } from "./feed/feed.ts";
import type { Leases } from "./leases/leases.ts";
import { type Preload, type PreloadStats, preloadStats } from "./leases/site-records.ts";
import type { BridgeClock } from "./uplink/clock.ts";
import { dailyBytes } from "./uplink/daily-bytes.ts";
import { createReporter, type Reporter } from "./uplink/reporter.ts";
import type { Shadows } from "./uplink/shadow.ts";

/** How a bridge appears in activity. */
export interface ReportsAs {
  name: string;
  tenant: string;
  /** Set for a bridge that needs the feed only while it has sessions. */
  isQuiet?: boolean;
}

export interface UplinkParts extends Pick<FeedReaders, "follower" | "push"> {
  api: Pick<Api, "bytes">;
  clock: BridgeClock;
  leases?: Leases;
  shadows?: Shadows;
}

export interface ReportingParts extends UplinkParts {
  api: Api;
  log: Log;
}

function feedOf(
  { push, follower }: UplinkParts,
  isQuiet: boolean,
): Pick<Uplink, "feed" | "reason"> {
  const reason = push.without?.reason;
  if (!reason) return { feed: "pushed" };
  if (isQuiet && !follower.isNeeded) return { feed: "none", reason: "idle" };
  // The feed has only just come to be needed.
  return { feed: "polling", reason: reason === "idle" ? "connecting" : reason };
}

/** A bridge that has no place in the feed trusts no lease, and has nothing to catch up with. */
function behindOf({ follower, clock }: UplinkParts): Uplink["behind"] {
  const { lag, progress, isNeeded } = follower;
  if (!lag.isBehind || !isNeeded || !progress) return undefined;
  const seconds = Math.max(0, Math.round((clock.now() - progress.caughtUpAt) / 1000));
  return { entries: lag.entries, seconds: progress.caughtUpAt ? seconds : undefined };
}

/** A member that could not log in anyway is no loss, and so is not counted as left out. */
function summaryOf({ state, members, leftOut }: PreloadStats): Uplink["preload"] {
  const { inactive: _, ...missed } = leftOut;
  const count = Object.values(missed).reduce((sum, it) => sum + it, 0);
  return { state, members, leftOut: count || undefined };
}

/** Counting takes a look at each member, so a count serves for a while unless the download moves. */
function watchPreload({ leases, clock }: UplinkParts): () => Uplink["preload"] {
  let counted: { at: number; of?: Preload; summary?: Uplink["preload"] } = { at: NEVER };
  return () => {
    if (!leases) return undefined;
    const { site } = leases;
    if (site.preload !== counted.of || clock.elapsed() - counted.at >= ACTIVITY.settleMs) {
      const stats = preloadStats(site);
      counted = { at: clock.elapsed(), of: site.preload, summary: stats && summaryOf(stats) };
    }
    return counted.summary;
  };
}

/** For a bridge without leases: says once that its key preloads, if a page of the feed shows so. */
export function warnIfKeyPreloads(follower: FeedReaders["follower"], log: Log): void {
  let hasWarned = false;
  follower.observe({
    needsFeed: () => false,
    onReset() {},
    onPage({ preloads }) {
      if (!preloads || hasWarned) return;
      hasWarned = true;
      log.warn({ event: "preload_unused", detail: NEEDS_A_FOLDER });
    },
  });
}

/** Gives how a bridge's uplink fares, for all that shows it. Call it at least each minute. */
export function watchUplink(parts: UplinkParts, { isQuiet = false }): () => Uplink {
  const { api, clock } = parts;
  const bytesPerDay = dailyBytes(() => api.bytes().sent + api.bytes().received, clock.elapsed);
  const preload = watchPreload(parts);
  return () => {
    const errorMs = clock.errorMs();
    return {
      ...feedOf(parts, isQuiet),
      behind: behindOf(parts),
      clockErrorMs: errorMs && Math.round(errorMs),
      bytesPerDay: bytesPerDay(),
      preload: preload(),
      shadow: parts.shadows?.state,
    };
  };
}

/** Makes the reporter that tells the functions of this bridge. */
export function openReporter(as: ReportsAs, parts: ReportingParts): Reporter {
  const { api, clock, leases, push, log } = parts;
  return createReporter({
    ...{ ...as, api, log, now: clock.functionsNow, elapsed: clock.elapsed },
    leases: () => leases?.stats().held,
    uplink: watchUplink(parts, as),
    socket: push,
    shadows: parts.shadows,
  });
}
