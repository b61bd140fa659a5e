import { type Differences, mergeDifferences } from "../../activity/differences.ts";
import { ACTIVITY, stepOf } from "../../activity/limits.ts";
import { chunks } from "../../chunks.ts";
import { countOf } from "./reason-counts.ts";
import type {
  Cause,
  Count,
  FirstUse,
  GatewayContact,
  LogRecord,
  Refusal,
  Scope,
  Summary,
} from "./records.ts";
import { mergeSummaries } from "./summary.ts";
import { type LastSeen, pack, shortHashOf } from "./tree.ts";

/**
 * The activity that an instance has gathered in memory about one tenant since it last wrote. Its
 * summary is compacted as it grows, so it stays bounded.
 */
export class Tally {
  /** The time of the earliest activity in this tally. */
  from = Number.POSITIVE_INFINITY;
  /** When each credential was last allowed, and last refused, by its id. */
  readonly allowed = new Map<string, LastSeen>();
  readonly refused = new Map<string, LastSeen>();
  /** Only credentials that are among the allowed have one, so it is bounded as those are. */
  readonly firstUses = new Map<string, FirstUse>();
  #summary: Summary = { counts: [], refusals: [], gateways: [] };

  #added(at: number, now: number): void {
    this.from = Math.min(this.from, at);
    const { counts, refusals, gateways } = this.#summary;
    if (counts.length + refusals.length + gateways.length > 2 * ACTIVITY.gateways)
      this.#summary = mergeSummaries([this.#summary], now);
  }

  count(result: "allow" | "deny" | "unavailable", times: number, at: number, now: number): void {
    const { counts } = this.#summary;
    const last = counts.at(-1);
    const count: Count = last?.[0] === stepOf(at) ? last : [stepOf(at), 0, 0, 0];
    if (count !== last) counts.push(count);
    count[result === "allow" ? 1 : result === "deny" ? 2 : 3] += times;
    this.#added(at, now);
  }

  markSeen(credentialId: string, at: number, cause?: Cause): void {
    const [lastSeen, second] = [cause ? this.refused : this.allowed, Math.floor(at / 1000)];
    if (second >= (lastSeen.get(credentialId)?.second ?? 0))
      lastSeen.set(credentialId, { second, cause });
    this.from = Math.min(this.from, at);
  }

  markFirstUse(use: FirstUse): void {
    const [id, generation] = use;
    if (this.allowed.has(id) && this.firstUses.get(id)?.[1] !== generation)
      this.firstUses.set(id, use);
  }

  refuse(refusal: Refusal, now: number = refusal.at): void {
    this.#summary.refusals.push(refusal);
    this.#summary.reasons ??= [];
    this.#summary.reasons.push(countOf(refusal));
    this.count(refusal.result, refusal.count, refusal.at, now);
  }

  addDifferences(found: Differences, now: number): void {
    this.#summary.differences = mergeDifferences([this.#summary.differences, found], now);
    this.#added(now, now);
  }

  addContact(contact: GatewayContact): void {
    const { gateways } = this.#summary;
    const last = gateways.at(-1);
    if (last?.name === contact.name && !last.report) gateways.pop();
    gateways.push(contact);
    this.#added(contact.at, contact.at);
  }

  /** Merges in an earlier tally that could not be written. */
  absorb(earlier: Tally, now: number): void {
    this.from = Math.min(this.from, earlier.from);
    this.#summary = mergeSummaries([earlier.#summary, this.#summary], now);
    for (const tree of ["allowed", "refused"] as const) {
      for (const [id, seen] of earlier[tree])
        if (seen.second > (this[tree].get(id)?.second ?? 0)) this[tree].set(id, seen);
    }
    for (const [id, use] of earlier.firstUses) if (!this.firstUses.has(id)) this.markFirstUse(use);
  }

  /**
   * The tally as log entries, each small enough for any store. The counts go in the last entry: a
   * write that fails part-way is repeated whole, which would add any earlier counts twice.
   */
  *entries(scope: Scope, now: number): Generator<LogRecord> {
    const allowed = chunks([...this.allowed], ACTIVITY.allowedPerEntry);
    const refused = chunks([...this.refused], ACTIVITY.refusedPerEntry);
    const firstUses = chunks([...this.firstUses.values()], ACTIVITY.firstUsesPerEntry);
    const packed = (some?: [string, LastSeen][]) =>
      some && pack(some.map(([id, seen]) => [shortHashOf(id), seen]));
    // Many refusals with long texts would not fit beside the summary, which then goes by itself.
    const last = this.refused.size > ACTIVITY.refusals ? -1 : 0;
    for (
      let at = Math.max(allowed.length, refused.length, firstUses.length, 1) - 1;
      at >= last;
      at--
    ) {
      const summary = at === last ? mergeSummaries([this.#summary], now) : undefined;
      yield {
        ...scope,
        allowed: packed(allowed[at]),
        refused: packed(refused[at]),
        firstUses: firstUses[at],
        summary,
      };
    }
  }
}
