import { LRUCache } from "lru-cache";
import { Allowance } from "../../../shared/activity/allowance.ts";
import {
  type Difference,
  type Differences,
  keyOfDifference,
  mergeDifferences,
} from "../../../shared/activity/differences.ts";
import { ACTIVITY } from "../../../shared/activity/limits.ts";
import { DIFFERENCES, type ReportedDifferences, type Shadow } from "../../../shared/api/shadow.ts";
import { safeDifference } from "../../../shared/auth/activity/audit-log.ts";
import type { Log } from "../../../shared/log.ts";
import type { Clock } from "../../../shared/time.ts";

/** A bridge's brokers in shadow mode, and the differences that the functions have yet to hear of. */
export class Shadows {
  /** Each broker's state, which its listener keeps current. */
  readonly brokers = new Set<Shadow>();
  /** What the functions last advertised. */
  accepts: string[] = [];
  /** Whether a difference is waiting that was not seen of late. */
  hasNews = false;

  readonly #log: Log;
  readonly #elapsed: Clock;
  readonly #lines: Allowance;
  readonly #logged = new LRUCache<string, number>({
    maxSize: ACTIVITY.loggedDifferences,
    sizeCalculation: () => 1,
  });
  readonly #waiting = new Map<string, Differences>();

  constructor(log: Log, elapsed: Clock) {
    [this.#log, this.#elapsed] = [log, elapsed];
    this.#lines = new Allowance(ACTIVITY.loggedDifferences, ACTIVITY.earnLineMs, elapsed);
  }

  /** The brokers' states as one, if there is any. */
  get state(): Shadow | undefined {
    const all = [...this.brokers];
    if (all.length === 0) return undefined;
    const missed = all.reduce((sum, it) => sum + it.missed, 0);
    return { missed, unseen: [...new Set(all.flatMap((it) => it.unseen))] };
  }

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  /** Logs a difference, unless it was logged of late, and holds it for the next report. */
  add(tenant: string, given: Difference): void {
    const [difference, at] = [safeDifference(given), this.#elapsed()];
    const key = `${tenant}\n${keyOfDifference(difference)}`;
    if (at - (this.#logged.get(key) ?? Number.NEGATIVE_INFINITY) >= ACTIVITY.relogMs) {
      this.hasNews = true;
      if (this.#lines.has()) {
        this.#lines.spend();
        this.#logged.set(key, at);
        this.#log.info({ event: "difference", tenant, ...difference });
      }
    }
    const held = this.#waiting.get(tenant) ?? { items: [] };
    this.#waiting.set(tenant, held);
    if (held.items.push({ ...difference, at }) > 2 * DIFFERENCES) this.#hold(tenant);
  }

  #hold(tenant: string, earlier?: Differences): void {
    const merged = mergeDifferences([earlier, this.#waiting.get(tenant)], this.#elapsed());
    if (merged) this.#waiting.set(tenant, merged);
    else this.#waiting.delete(tenant);
  }

  /** Gives `send` one tenant's differences, if any are waiting, and keeps them if it fails. */
  async report<T>(send: (differences?: ReportedDifferences) => Promise<T>): Promise<T> {
    const [tenant] = this.#waiting.keys();
    if (tenant === undefined) return send();
    const held = mergeDifferences([this.#waiting.get(tenant)], this.#elapsed());
    const { hasNews } = this;
    this.#waiting.delete(tenant);
    this.hasNews &&= !this.isEmpty;
    const age = (time: number): number => Math.round(this.#elapsed() - time);
    try {
      return await send({
        tenant,
        items: (held?.items ?? []).map(({ at, ...it }) => ({ ...it, ageMs: age(at) })),
        unlistedAgeMs: held?.unlistedAt && age(held.unlistedAt),
      });
    } catch (error) {
      this.#hold(tenant, held);
      this.hasNews ||= hasNews;
      throw error;
    }
  }
}
