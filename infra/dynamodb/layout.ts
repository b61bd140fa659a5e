// How each family of records is laid out in the table. Stored tables depend on every entry.
import type { CredentialType } from "../../shared/kinds/registry/descriptions.ts";
import { type Family, familyOf } from "../../shared/store/families.ts";
import type { Key } from "../../shared/store/store.ts";

interface Layout {
  /** For a collection that grows with the number of credentials. See shards.ts. */
  sharded?: true;
  /** For a sharded collection that no version has kept without shards. It needs no look-up there. */
  shardedFromStart?: true;
  /** For a sharded collection that versions without shards also list. See fences.ts. */
  fenced?: true;
  /** For a record that many commits check at once. See stripes.ts. */
  striped?: true;
}

const PLAIN: Layout = {};

/**
 * A new family does not compile until it is listed here. The kinds of credential need no entry:
 * each credential has a partition of its own, so their load is spread already.
 */
const LAYOUTS: Record<Exclude<Family, CredentialType>, Layout> = {
  credentials: { sharded: true, fenced: true },
  removals: { sharded: true, fenced: true },
  names: { sharded: true },
  ends: { sharded: true },
  facets: { sharded: true, shardedFromStart: true },
  members: { sharded: true },
  serials: { sharded: true },
  expiries: { sharded: true },
  feed: { sharded: true },
  changes: { sharded: true },
  audit: { sharded: true, shardedFromStart: true },
  "audit-order": { sharded: true, shardedFromStart: true },
  "audit-subjects": { sharded: true, shardedFromStart: true },

  "api-key": { striped: true },
  tenants: { striped: true },
  "tenant-ids": { striped: true },
  "certificate-issuers": { striped: true },

  groups: PLAIN,
  "group-epochs": PLAIN,
  issuer: PLAIN,
  "issuer-keys": PLAIN,
  issuers: PLAIN,
  authorities: PLAIN,
  trust: PLAIN,
  "authority-key": PLAIN,
  bars: PLAIN,
  "expiry-turn": PLAIN,
  "expiry-news": PLAIN,
  "api-keys": PLAIN,
  "retired-keys": PLAIN,
  hold: PLAIN,
  migration: PLAIN,
  indexing: PLAIN,
  "hash-sweeps": PLAIN,
  "facet-notes": PLAIN,
  filing: PLAIN,
  "member-index": PLAIN,
  throttle: PLAIN,
  "feed-head": PLAIN,
  "feed-floor": PLAIN,
  "feed-id": PLAIN,
  "changes-head": PLAIN,
  "changes-floor": PLAIN,
  unannounced: PLAIN,
  "publish-failure": PLAIN,
  cursor: PLAIN,
  sockets: PLAIN,
  "last-news": PLAIN,
  probe: PLAIN,
  activity: PLAIN,
  "activity-log": PLAIN,
  "activity-removal": PLAIN,
};

const BY_FAMILY = new Map(Object.entries(LAYOUTS));

export function layoutOf(key: Pick<Key, "partition">): Layout {
  return BY_FAMILY.get(familyOf(key)) ?? PLAIN;
}
