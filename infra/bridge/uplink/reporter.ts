import { Allowance } from "../../../shared/activity/allowance.ts";
import type { GatewayRefusal } from "../../../shared/activity/gateway-refusal.ts";
import { ACTIVITY } from "../../../shared/activity/limits.ts";
import { isLogin } from "../../../shared/activity/logins.ts";
import { type GatewayReport, reportAnswerSchema } from "../../../shared/api/activity.ts";
import type { Allow, Check } from "../../../shared/api/checks.ts";
import type { Uplink } from "../../../shared/api/gateway.ts";
import { exponential } from "../../../shared/backoff.ts";
import { faultReporter, type Log } from "../../../shared/log.ts";
import { type Clock, NEVER, pause } from "../../../shared/time.ts";
import { VERSION } from "../../../shared/version.ts";
import { type Api, ApiError } from "../../client/api.ts";
import type { Shadows } from "./shadow.ts";
import { type State, StateNews, stateMessage } from "./state-news.ts";
import { Unreported } from "./unreported.ts";

export interface ReporterParts {
  api: Pick<Api, "call">;
  name: string;
  /** The tenant of requests that name none. Others are added as their devices come in. */
  tenant?: string;
  /** Set for a bridge that does not follow the feed while it is idle, and so may go unheard. */
  isQuiet?: boolean;
  leases(): number | undefined;
  uplink(): Uplink;
  /** The feed's socket. `workingSince` is absent without one, and tells one from the next. */
  socket: { readonly workingSince: number | undefined; send(text: string): boolean };
  shadows?: Shadows;
  log: Log;
  /** The functions' time, as far as the bridge knows it. */
  now: Clock;
  /** A monotonic clock. Reports give ages instead of times, so a wrong wall clock does no harm. */
  elapsed: Clock;
}

/**
 * Reports activity to the functions: how this bridge fares, and what they never saw, which is the
 * logins that it answered from leases and the refusals that it made itself. A refusal goes at once,
 * and logins wait for minutes. The bridge's state goes on the socket if there is one.
 */
export interface Reporter {
  admitted(check: Check, allow: Allow, how: "asked" | "leased"): void;
  refused(refusal: GatewayRefusal, times: number): void;
  /** Sends whatever is due. It never rejects. */
  tick(): Promise<void>;
  /** Sends the logins and refusals that are waiting, if there are any. It never rejects. */
  flush(): Promise<void>;
  /**
   * Flushes for the last time. A quiet bridge that has asked about a login also says that it stops,
   * since its silence would show only after a day. It never rejects.
   */
  close(state: { hasAsked: boolean }): Promise<void>;
  run(signal: AbortSignal): Promise<void>;
}

export function createReporter(parts: ReporterParts): Reporter {
  const { api, name, tenant, isQuiet, socket, shadows, log, now, elapsed } = parts;
  const reportFault = faultReporter(log, "activity_not_reported", ACTIVITY.reportMs);
  const retryMs = exponential(10 * ACTIVITY.minReportMs, ACTIVITY.longestRetryMs);
  const unreported = new Unreported(elapsed);
  const stateNews = new StateNews(elapsed);
  /** For all that is told before its time. */
  const haste = new Allowance(ACTIVITY.burstReports, ACTIVITY.earnReportMs, elapsed);
  /** What the host holds with the socket. */
  let described: { socket?: number; tenants: number } = { tenants: 0 };
  let waitingSince: number | undefined;
  /** No report is sent before this, after a failure or if the functions keep no activity. */
  let pausedUntil = NEVER;
  let failures = 0;
  let isWanted = true;
  let isStopping = false;
  let sending: Promise<void> | undefined;
  if (tenant !== undefined) unreported.serve(tenant);

  // A quiet bridge's promise makes it silent after as long as one that never reports.
  const everyMs = isQuiet ? ACTIVITY.silentMs / ACTIVITY.missedReports : ACTIVITY.reportMs;
  let counted: { at: number; leases?: number } = { at: NEVER };

  /** Counting the leases takes a look at each, so an earlier count may serve. */
  function currentState(countAgeMs = 0): State {
    if (elapsed() - counted.at >= countAgeMs) counted = { at: elapsed(), leases: parts.leases() };
    // Functions that do not know the word count it as silent once these few seconds have passed.
    if (isStopping) return { everySeconds: 1, uplink: { feed: "none", reason: "stopped" } };
    const everySeconds = Math.ceil(everyMs / 1000);
    return { leases: counted.leases, everySeconds, uplink: parts.uplink() };
  }

  /**
   * Sends one report, and returns whether the functions keep activity. Those of 0.1.0 have no such
   * route.
   */
  async function send(
    state: State,
    tenants: GatewayReport["tenants"],
    differences?: GatewayReport["differences"],
  ): Promise<boolean> {
    const report: GatewayReport = { name, version: VERSION, ...state, tenants, differences };
    try {
      const { enabled } = await api.call({
        method: "POST",
        path: "/v1/gateway-reports",
        body: JSON.stringify(report),
        answer: reportAnswerSchema,
        priority: "background",
      });
      return enabled;
    } catch (error) {
      if (error instanceof ApiError && error.code === "not_found") return false;
      throw error;
    }
  }

  async function sendAll(): Promise<void> {
    isWanted = true;
    for (let isDone = false; !isDone; ) {
      const [state, { tenants, isLast, forget }] = [currentState(), unreported.nextPart()];
      const sendWith = async (differences?: GatewayReport["differences"]): Promise<boolean> =>
        isWanted && send(state, tenants, differences);
      isWanted = await (shadows?.report(sendWith) ?? sendWith());
      forget();
      stateNews.told(state);
      isDone = isLast;
    }
    [waitingSince, failures] = [undefined, 0];
    pausedUntil = isWanted ? NEVER : elapsed() + ACTIVITY.unwantedReportMs;
  }

  function report(): Promise<void> {
    sending ??= sendAll()
      .catch((error: unknown) => {
        reportFault(error);
        pausedUntil = elapsed() + retryMs(failures++);
      })
      .finally(() => {
        sending = undefined;
      });
    return sending;
  }

  const isEmpty = (): boolean => unreported.isEmpty && (shadows?.isEmpty ?? true);

  function areLoginsDue(): boolean {
    if (isEmpty()) return false;
    waitingSince ??= elapsed();
    const isFilling = unreported.credentials >= ACTIVITY.heldAllowed / 2;
    return isFilling || elapsed() - waitingSince >= ACTIVITY.reportMs;
  }

  /** A device that is refused again and again leaves half of the turns to other refusals. */
  function areRefusalsDue(): boolean {
    if (shadows?.hasNews && haste.has(ACTIVITY.burstReports / 2)) return true;
    const { refusals } = unreported;
    return refusals !== "none" && haste.has(refusals === "new" ? 0 : ACTIVITY.burstReports / 2);
  }

  function describeOnSocket(isDue: boolean): void {
    const { tenants } = unreported;
    const isNew = socket.workingSince !== described.socket;
    if (!isNew && !isDue && tenants.length === described.tenants) return;
    const state = currentState();
    if (!socket.send(stateMessage(state, now(), tenants))) return;
    described = { socket: socket.workingSince, tenants: tenants.length };
    stateNews.told(state);
    if (!isNew && isDue) haste.spend();
  }

  async function tick(): Promise<void> {
    const state = currentState(ACTIVITY.settleMs);
    const isPushed = socket.workingSince !== undefined;
    // A link that comes and goes must not cost more than a device that is refused for ever.
    const isStateDue = stateNews.isDue(state) && haste.has(ACTIVITY.burstReports / 2 - 1);
    const isDue = areLoginsDue() || areRefusalsDue() || (isStateDue && !isPushed);
    const isReporting = isDue && !sending && elapsed() >= pausedUntil;
    if (isPushed) describeOnSocket(isStateDue && !isReporting);
    if (!isReporting) return;
    if (failures === 0) haste.spend();
    await report();
  }

  async function flush(): Promise<void> {
    await sending;
    if ((isStopping || !isEmpty()) && isWanted) await report();
  }

  return {
    admitted(check, { tenant, credentialId, basis }, how) {
      if (unreported.serve(tenant) && how === "leased" && isLogin(check) && isWanted)
        unreported.addLogin(
          tenant,
          credentialId,
          now(),
          basis?.firstUse ? basis.generation : undefined,
        );
    },
    refused: (refusal, times) =>
      unreported.addRefusal(refusal.tenant ?? tenant ?? "", refusal, times),
    tick,
    flush,
    close({ hasAsked }) {
      isStopping = isQuiet === true && hasAsked;
      return flush();
    },
    async run(signal) {
      while (!signal.aborted) {
        // A report may be long on its way, and a new socket must not wait for it.
        void tick();
        await pause(ACTIVITY.minReportMs, signal);
      }
    },
  };
}
