import { randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import { Allowance } from "../../../../../shared/activity/allowance.ts";
import {
  type Check,
  hasChosenPassword,
  UNAVAILABLE,
  type Verdict,
  type Verify,
} from "../../../../../shared/api/checks.ts";
import { keyedDigest } from "../../../../../shared/auth/secrets/digests.ts";
import { LIMITS } from "../../../../../shared/limits.ts";
import type { Clock } from "../../../../../shared/time.ts";
import type { Follower } from "../../../feed/follower.ts";

/** `isStranger` marks a login that the broker's files have refused, which anyone can cause at will. */
export type AskInShadow = (check: Check, options?: { isStranger: boolean }) => Promise<Verdict>;

interface Asked {
  verdict: Promise<Verdict>;
  holds(): boolean;
}

/**
 * Makes shadow checks sparingly, since an imported password costs a slow hash at each one. A verdict
 * is used again until the feed puts it in doubt, and only a few passwords are asked about at once.
 */
export function sparingly(ask: Verify, follower: Follower, elapsed: Clock): AskInShadow {
  const keyOf = keyedDigest(randomBytes(32));
  const asked = new LRUCache<string, Asked>({
    maxSize: LIMITS.shadowVerdicts,
    sizeCalculation: () => 1,
  });
  const inTurn = pLimit(LIMITS.shadowPasswords);
  const strangers = new Allowance(LIMITS.shadowRefusals, LIMITS.shadowRefusalMs, elapsed);

  function begin(check: Check): Asked {
    const [at, { resetCount, progress }] = [elapsed(), follower];
    const askedAfter = progress?.position;
    let known: Verdict | undefined;
    const answer = hasChosenPassword(check) ? inTurn(() => ask(check)) : ask(check);
    return {
      verdict: answer.then((verdict) => {
        known = verdict;
        return verdict;
      }),
      holds() {
        if (!known) return true;
        if (known.result === "unavailable" || follower.resetCount !== resetCount) return false;
        const basis = known.result === "allow" ? known.basis : undefined;
        const ageMs = elapsed() - at;
        // A refusal rests on no record that the feed could name, and nor does a device to be enrolled.
        if (basis?.position === undefined)
          return ageMs < LIMITS.shadowRefusedMs && follower.progress?.position === askedAfter;
        const lastsMs = Math.min(LIMITS.shadowAllowedMs, basis.validMs ?? LIMITS.shadowAllowedMs);
        return ageMs < lastsMs && !follower.changedSince(basis.position, basis.records);
      },
    };
  }

  return async (check, options) => {
    const key = keyOf(JSON.stringify(check));
    const earlier = asked.get(key);
    if (earlier?.holds()) return earlier.verdict;
    if (options?.isStranger) {
      if (!strangers.has()) return UNAVAILABLE;
      strangers.spend();
    }
    const fresh = begin(check);
    asked.set(key, fresh);
    return fresh.verdict;
  };
}
