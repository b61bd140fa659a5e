import { NEVER } from "../../../shared/time.ts";
import type { FeedProgress } from "../feed/progress.ts";
import type { SiteRecord } from "./site-records.ts";

/**
 * An allow that the bridge may repeat without asking the functions, for example during an outage.
 * It is written to the lease file as it is. Times are by the bridge's `fileTime`.
 */
export interface Lease {
  /** A digest of the proof and its circumstances, without any chosen password. See `leaseId`. */
  id: string;
  /** The verdict as JSON text, which takes less memory than an object. */
  allow: string;
  /**
   * The records that the allow rests on. A change to one of them after `position` ends the lease.
   */
  records: string[];
  position: number;
  seconds: number;
  grantedAt: number;
  endsAt?: number;
  /** Set once the grace that it rests on has been extended beyond `endsAt`. */
  extended?: true;
  /** The Argon2id hash of a chosen password. */
  hash?: string;
  /** For a password, a digest of the check by which its session is known. */
  session?: string;
  /**
   * Set for a portable lease, which holds for any peer that this tenant's rules admit. The tenant's
   * record is then not among `records`.
   */
  tenant?: string;
  /** A digest of the peer that earned a portable lease, if its tenant's rules may be lacking. */
  peer?: string;
}

/** When leases of this length lapse, unless the bridge has the whole feed again before then. */
export function lapsesAt(seconds: number, progress: FeedProgress | undefined): number {
  return progress?.caughtUpAt ? progress.caughtUpAt + seconds * 1000 : NEVER;
}

/**
 * Until when a bridge with this progress may use the lease, or `NEVER`. It must have read the feed
 * as far as the lease's allow, and must have had the whole feed within the last `lease.seconds`.
 */
export function usableUntil(lease: Lease, progress: FeedProgress | undefined): number {
  if (!progress || lease.position > progress.position) return NEVER;
  return Math.min(lapsesAt(lease.seconds, progress), lease.endsAt ?? Number.POSITIVE_INFINITY);
}

/**
 * Whether a portable lease can admit anybody, given what the bridge holds of its tenant: the rules,
 * or else the knowledge that they have not changed since the lease's allow.
 */
export function isTenantKnown(lease: Lease, tenant: SiteRecord | undefined): boolean {
  if (!tenant) return false;
  return tenant.text !== undefined || (tenant.changedAt ?? 0) <= lease.position;
}

export function isUsable(lease: Lease, progress: FeedProgress | undefined, time: number): boolean {
  return time < usableUntil(lease, progress);
}
