import { ACTIVITY } from "../../../shared/activity/limits.ts";
import type { Standing, StateMessage, Uplink } from "../../../shared/api/gateway.ts";
import { PUSH } from "../../../shared/api/push.ts";
import type { Clock } from "../../../shared/time.ts";

export type State = Standing & { uplink: Uplink };

/** What the functions were last told of a bridge. */
interface Told {
  at: number;
  state: State;
}

/** Whether an operator would want to hear of the difference. Figures that drift are no news. */
function hasChanged(told: Uplink, now: Uplink): boolean {
  const clockMoved = Math.abs((now.clockErrorMs ?? 0) - (told.clockErrorMs ?? 0));
  return (
    now.feed !== told.feed ||
    now.reason !== told.reason ||
    !now.behind !== !told.behind ||
    now.preload?.state !== told.preload?.state ||
    !now.shadow?.missed !== !told.shadow?.missed ||
    `${now.shadow?.unseen}` !== `${told.shadow?.unseen}` ||
    clockMoved > ACTIVITY.wrongClockMs
  );
}

/** Whether the figures would mislead by now. That is worth a message, but never a request. */
function isOutdated({ leases: told = 0, uplink }: State, now: State): boolean {
  return (
    Math.abs((now.leases ?? 0) - told) > told / 10 ||
    now.uplink.preload?.leftOut !== uplink.preload?.leftOut ||
    now.uplink.shadow?.missed !== uplink.shadow?.missed ||
    now.uplink.behind !== undefined ||
    (uplink.bytesPerDay === undefined && now.uplink.bytesPerDay !== undefined)
  );
}

/** The message for the socket, with as many of the tenants as fit. */
export function stateMessage(state: State, at: number, tenants: string[]): string {
  for (let count = tenants.length; ; count--) {
    const message: StateMessage = {
      ...state,
      at: Math.round(at),
      tenants: tenants.slice(0, count),
    };
    const text = JSON.stringify(message);
    if (text.length <= PUSH.bridgeMessageBytes || count === 0) return text;
  }
}

/** Decides when a bridge's own state is worth telling. */
export class StateNews {
  readonly #elapsed: Clock;
  #told: Told | undefined;
  /** Since when the state has differed from what was told. */
  #changedAt: number | undefined;

  constructor(elapsed: Clock) {
    this.#elapsed = elapsed;
  }

  told(state: State): void {
    [this.#told, this.#changedAt] = [{ at: this.#elapsed(), state }, undefined];
  }

  /** Call it regularly, since a change counts only once it has lasted. */
  isDue(state: State): boolean {
    const { uplink } = state;
    const told = this.#told;
    const age = told ? this.#elapsed() - told.at : Number.POSITIVE_INFINITY;
    // Whether a site is guarded cannot wait.
    if (!uplink.shadow !== !told?.state.uplink.shadow) return true;
    if (uplink.feed === "none" && told?.state.uplink.feed !== "polling") return false;
    if (!told && uplink.reason !== "connecting") return true;
    if (told && !hasChanged(told.state.uplink, uplink)) this.#changedAt = undefined;
    else this.#changedAt ??= this.#elapsed();
    // A socket that returns after a deployment, or a page that is read, is over before this.
    const hasLasted = this.#elapsed() - (this.#changedAt ?? Number.NaN) >= ACTIVITY.settleMs;
    if (hasLasted) return true;
    if (!told) return false;
    // A bridge that is only between two sockets has not been polling, and need not show itself.
    if (uplink.feed === "polling")
      return told.state.uplink.feed === "polling" && age >= ACTIVITY.reportMs;
    return age >= (isOutdated(told.state, state) ? ACTIVITY.reportMs : ACTIVITY.restateMs);
  }
}
