// Reads many tenants' activity in few calls, and writes nothing.
import { ACTIVITY } from "../../activity/limits.ts";
import { batchingReader, read } from "../../store/access.ts";
import { decodeRecord } from "../../store/records.ts";
import type { Key, NamedEntry, Store } from "../../store/store.ts";
import { nameForOperators } from "../../store/unreadable.ts";
import { toleratingDamage } from "../activity/damage.ts";
import {
  activitySlots,
  type LogRecord,
  type Scope,
  type Summary,
  timeOfEntry,
} from "../activity/records.ts";
import { mergeSummaries } from "../activity/summary.ts";
import { SCRAPE } from "./limits.ts";

/** What the log holds of a tenant, which upkeep has yet to fold. */
export interface Backlog {
  scope: Scope;
  summary?: Summary;
  oldestAt?: number;
  isCapped: boolean;
}

export interface ActivityReader {
  /** Ask for one tenant at a time, in order, so that a page can serve several. */
  backlogOf(scope: Scope): Promise<Backlog>;
  /**
   * The tenant's whole activity. Calls that start together share a read. A fold since the backlog
   * was read has that counted twice, where the other order would hide it.
   */
  summaryWith(backlog: Backlog): Promise<{ summary: Summary; damaged: string[] }>;
}

export function activityReader(plain: Store, now: number): ActivityReader {
  const damaged: Key[] = [];
  const store = toleratingDamage(plain, (key) => damaged.push(key));
  const summaries = batchingReader(store);
  const limit = ACTIVITY.entriesPerList;
  let page: { after: string; entries: NamedEntry[] } | undefined;
  let sparePages: number = SCRAPE.logPages;

  /** The page that holds whatever follows this name. */
  async function pageAfter(after: string): Promise<NamedEntry[]> {
    const last = page?.entries[limit - 1]?.name;
    if (!page || after < page.after || (last !== undefined && after >= last))
      page = { after, entries: await store.list(activitySlots.log.partition, { after, limit }) };
    return page.entries;
  }

  return {
    async backlogOf(scope) {
      const prefix = activitySlots.logPrefix(scope);
      const backlog: Backlog = { scope, isCapped: false };
      for (let after = prefix; ; sparePages--) {
        const entries = await pageAfter(after);
        const own = entries.filter(({ name }) => name.startsWith(prefix));
        const oldest = own.at(-1);
        if (!oldest) return backlog;
        const parts = own.map(({ value }) => decodeRecord<LogRecord>(value).summary).reverse();
        backlog.summary = mergeSummaries([...parts, backlog.summary], now);
        backlog.oldestAt = timeOfEntry(oldest.name);
        if (oldest !== entries[limit - 1]) return backlog;
        if (sparePages === 0) return { ...backlog, isCapped: true };
        after = oldest.name;
      }
    },

    async summaryWith({ scope, summary }) {
      const slot = activitySlots.summary(scope);
      const folded = await read(summaries, slot);
      const isOwn = ({ partition, name }: Key): boolean =>
        partition === slot.partition || name.startsWith(activitySlots.logPrefix(scope));
      return {
        summary: mergeSummaries([folded?.record, summary], now),
        damaged: damaged.filter(isOwn).map(nameForOperators),
      };
    },
  };
}
