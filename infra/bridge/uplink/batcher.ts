import * as z from "zod";
import { accepts } from "../../../shared/api/accepts.ts";
import {
  type BasisKind,
  type BatchAnswer,
  type Check,
  hasChosenPassword,
  holdsToken,
  UNAVAILABLE,
  type Verdict,
  type Verify,
  verdictSchema,
} from "../../../shared/api/checks.ts";
import { kindOfCheck } from "../../../shared/kinds/registry/descriptions.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { faultReporter, type Log } from "../../../shared/log.ts";
import type { Api } from "../../client/api.ts";
import { CertificateForm, isWhole } from "./certificates.ts";
import { BACKGROUND_WINDOW, LOGIN_WINDOW, SendWindow } from "./send-window.ts";

export interface BatcherParts {
  api: Pick<Api, "call">;
  log: Log;
  deadlineMs: number;
  /** Asks the functions to say what each allow rests on. Those before 0.2.0 ignore it. */
  basis?: BasisKind;
  /**
   * Marks checks that no device waits for, such as rechecks. They have no deadline: they wait for as
   * long as calls are answered, and all become "unavailable" when one is not.
   */
  background?: boolean;
  /** Makes shadow checks, which change nothing. Only for functions that advertise them. */
  shadow?: boolean;
  certificateForm?: CertificateForm;
  onBatch?(size: number): void;
}

interface QueuedCheck {
  check: Check;
  json: string;
  /** The room that it takes in the window. */
  bytes: number;
  since: number;
  settle(verdict: Verdict): void;
}

// A verdict that this bridge does not know becomes "unavailable", and the rest of its batch stands.
const answer = z.object({
  results: z.array(verdictSchema.catch(UNAVAILABLE)),
  accepts: accepts.catch(undefined),
});
const FRAMING_BYTES = 1024;

interface QueueSettings {
  batchSize: number;
  /** The most calls at once. Each call beyond `LIMITS.callsInFlight` must carry a full batch. */
  fullCalls?: number;
  /** The least that a check counts for in the window, if its answer is much larger than it is. */
  leastBytes?: number;
  /** Set for the queue of whole certificates. */
  form?: CertificateForm;
}

const RULES_BYTES = 1024;

function holdsSecret(check: Check): boolean {
  return "password" in check || "token" in check || !!kindOfCheck(check.type)?.checkHoldsSecret;
}

/** Makes one queue of checks, which has its own allowance of calls to the functions. */
function createQueue(
  { api, log, deadlineMs, basis, background, shadow, onBatch }: BatcherParts,
  { batchSize, fullCalls = LIMITS.callsInFlight, leastBytes = 0, form }: QueueSettings,
): Verify {
  const report = faultReporter(log, "functions_unavailable");
  const queue = new Set<QueuedCheck>();
  const window = new SendWindow(background ? BACKGROUND_WINDOW : LOGIN_WINDOW, deadlineMs, () =>
    performance.now(),
  );
  let queuedBytes = 0;
  let calls = 0;
  let scheduled = false;

  function leave(waiting: QueuedCheck): void {
    if (queue.delete(waiting)) queuedBytes -= waiting.bytes;
  }

  /**
   * How long a check may wait for a call, and still be answered in time. Under overload, sending the
   * oldest first would otherwise produce only answers that come too late.
   */
  function longestWaitMs(): number {
    if (background) return Number.POSITIVE_INFINITY;
    const spareMs = deadlineMs - 1.5 * window.latestMs;
    return Math.max(0.1 * deadlineMs, Math.min(spareMs, 0.6 * deadlineMs));
  }

  function takeBatch(room: number): QueuedCheck[] {
    const batch: QueuedCheck[] = [];
    const tooOld = performance.now() - longestWaitMs();
    let bytes = 0;
    for (const waiting of queue) {
      if (waiting.since < tooOld) {
        waiting.settle(UNAVAILABLE);
        continue;
      }
      bytes += waiting.bytes;
      if (batch.length > 0 && bytes > Math.min(room, LIMITS.bodyBytes - FRAMING_BYTES)) break;
      leave(waiting);
      if (batch.push(waiting) === batchSize) break;
    }
    return batch;
  }

  function post(checks: string[], mixesSecrets: boolean): Promise<BatchAnswer> {
    return api.call({
      method: "POST",
      path: "/v1/batch",
      query: { basis },
      body: `{"checks":[${checks.join(",")}]${shadow ? ',"shadow":true' : ""}}`,
      answer,
      repeatable: true,
      priority: background ? "background" : "login",
      mixesSecrets,
    });
  }

  async function verdictsOf(batch: QueuedCheck[]): Promise<Verdict[]> {
    if (form) {
      const whole = batch.map(({ check }) => check);
      return form.ask(whole, (checks) =>
        post(
          checks.map((it) => JSON.stringify(it)),
          false,
        ),
      );
    }
    const mixesSecrets = batch.some(({ check }) => holdsSecret(check));
    return (
      await post(
        batch.map(({ json }) => json),
        mixesSecrets,
      )
    ).results;
  }

  async function send(batch: QueuedCheck[]): Promise<void> {
    if (batch.length === 0) return;
    onBatch?.(batch.length);
    const ended = window.start(batch.reduce((sum, { bytes }) => sum + bytes, 0));
    let verdicts: Verdict[] = [];
    try {
      const results = await verdictsOf(batch);
      if (results.length !== batch.length) throw new Error("the answers do not match the batch");
      verdicts = results;
    } catch (error) {
      report(error);
      if (background) for (const waiting of queue) waiting.settle(UNAVAILABLE);
    }
    ended(verdicts.length > 0);
    for (const [index, { settle }] of batch.entries()) {
      const verdict = verdicts[index];
      if (verdict?.result === "unavailable" && verdict.code !== "throttled") {
        report(new Error(`a check ended as ${verdict.code}`));
      }
      settle(verdict ?? UNAVAILABLE);
    }
  }

  function flush(): void {
    scheduled = false;
    while (queue.size > 0 && calls < (queue.size < batchSize ? LIMITS.callsInFlight : fullCalls)) {
      const room = window.room(queuedBytes);
      if (room === 0) break;
      calls++;
      void send(takeBatch(room)).finally(() => {
        calls--;
        schedule();
      });
    }
  }

  function schedule(): void {
    if (scheduled || queue.size === 0) return;
    scheduled = true;
    setImmediate(flush);
  }

  const full = new Error("too many checks are waiting");
  return (check) =>
    new Promise((resolve) => {
      if (queue.size >= LIMITS.queuedChecks || queuedBytes >= LIMITS.queuedBytes) {
        report(full);
        return resolve(UNAVAILABLE);
      }
      const json = JSON.stringify(check);
      const waiting: QueuedCheck = {
        check,
        json,
        bytes: Math.max(Buffer.byteLength(json) + 1, leastBytes),
        since: performance.now(),
        settle(verdict) {
          clearTimeout(timer);
          leave(waiting);
          resolve(verdict);
        },
      };
      const timer = background ? undefined : setTimeout(waiting.settle, deadlineMs, UNAVAILABLE);
      queue.add(waiting);
      queuedBytes += waiting.bytes;
      schedule();
    });
}

/**
 * Sends checks to the functions in batches. Those that arrive in one turn of the event loop, or
 * while every call is busy, go out together; a lone one goes out at once. Whatever goes wrong, and
 * whenever the deadline passes, the verdict is "unavailable". No more is sent at once than the link
 * carries in good time.
 *
 * A batch is as slow as its slowest check. So there are separate queues for chosen passwords, which
 * need a slow hash, for tokens, which may wait for an issuer, for whole certificates, which may wait
 * for an enrolment, and for groups' rules, which are large.
 */
export function createBatcher(parts: BatcherParts): Verify {
  const large = { batchSize: LIMITS.batchChecks, fullCalls: LIMITS.fullCallsInFlight };
  const fast = createQueue(parts, large);
  const tokens = createQueue(parts, large);
  const form = parts.certificateForm ?? new CertificateForm();
  const certificates = createQueue(parts, { ...large, form });
  const chosen = createQueue(parts, { batchSize: LIMITS.slowChecks });
  const rules = createQueue(parts, { batchSize: LIMITS.groupsPerRead, leastBytes: RULES_BYTES });
  function queueFor(check: Check): Verify {
    if (check.type === "rules") return rules;
    if (isWhole(check)) return certificates;
    return holdsToken(check) ? tokens : hasChosenPassword(check) ? chosen : fast;
  }
  return (check) => queueFor(check)(check);
}
