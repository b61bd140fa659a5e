import { PUSH } from "../../../shared/api/push.ts";
import { LIMITS } from "../../../shared/limits.ts";
import type { Clock } from "../../../shared/time.ts";
import { refusesKey } from "../../client/api.ts";
import type { Push } from "./push.ts";

/** A refused key's polls pause for this share of the time that it has been refused, up to a limit. */
const REFUSED_SHARE = 1 / 20;
const LONGEST_REFUSED_MS = 30_000;

/** How often a bridge's readers take their turns. */
export class Pace {
  /** The least time between the reads of a bridge that is pushed to. */
  readonly readGapMs: number;
  readonly #intervalMs: number;
  readonly #elapsed: Clock;
  #refusedSince: number | undefined;

  constructor(intervalMs: number, elapsed: Clock) {
    this.readGapMs = Math.min(intervalMs, LIMITS.feedPollMs);
    this.#intervalMs = intervalMs;
    this.#elapsed = elapsed;
  }

  /** Records whether the functions refuse the key of a request for a page. */
  async watch<T>(request: Promise<T>): Promise<T> {
    try {
      const page = await request;
      this.#refusedSince = undefined;
      return page;
    } catch (error) {
      if (refusesKey(error)) this.#refusedSince ??= this.#elapsed();
      throw error;
    }
  }

  /** The time between a reader's turns. The user's interval paces only polls, and may be an hour. */
  turnMs({ holdsPolls, awaitsPageMs }: Pick<Push, "holdsPolls" | "awaitsPageMs">): number {
    // These turns make a request only if the socket has shown a need.
    if (holdsPolls) return this.readGapMs;
    // The page that the next socket waits for is tried at doubling pauses.
    const pageMs =
      awaitsPageMs === undefined
        ? this.#intervalMs
        : Math.min(awaitsPageMs / 2, PUSH.longestRetryMs, this.#intervalMs);
    // A retired gateway may run on for years with its key removed, and each refusal is billed.
    const refusedMs = this.#refusedSince === undefined ? 0 : this.#elapsed() - this.#refusedSince;
    const leastMs = Math.min(refusedMs * REFUSED_SHARE, LONGEST_REFUSED_MS);
    return Math.max(this.readGapMs, pageMs, leastMs);
  }
}
