import type { GatewayRefusal } from "../../../shared/activity/gateway-refusal.ts";
import { ACTIVITY, stepOf } from "../../../shared/activity/limits.ts";
import { type GatewayReport, REPORT, type ReportedRefusal } from "../../../shared/api/activity.ts";
import { isLabel } from "../../../shared/api/fields.ts";
import type { Clock } from "../../../shared/time.ts";

interface Logins {
  /** The time of each credential's last leased login. */
  last: Map<string, number>;
  /** For those of them that used a rotation's new password, its generation. */
  firstUses: Map<string, number>;
  steps: Map<number, { from: number; allow: number }>;
}

type Refusal = Omit<ReportedRefusal, "ageMs"> & { tenant: string; at: number };

/** As much as fits in one report. It is kept until `forget`, so a failed report loses nothing. */
export interface Part {
  tenants: GatewayReport["tenants"];
  isLast: boolean;
  forget(): void;
}

/** What a bridge has seen and the functions have not. It is bounded, however long it has to wait. */
export class Unreported {
  readonly #elapsed: Clock;
  readonly #tenants = new Map<string, Logins>();
  /** Alike refusals share an entry, and the oldest comes first. */
  readonly #refusals = new Map<string, Refusal>();
  /** When each refusal of late was reported, oldest first. */
  readonly #reported = new Map<string, number>();
  #credentials = 0;

  constructor(elapsed: Clock) {
    this.#elapsed = elapsed;
  }

  get tenants(): string[] {
    return [...this.#tenants.keys()];
  }

  /** How many credentials have a login waiting. */
  get credentials(): number {
    return this.#credentials;
  }

  get isEmpty(): boolean {
    const hasLogins = ({ last, steps }: Logins): boolean => last.size + steps.size > 0;
    return this.#refusals.size === 0 && ![...this.#tenants.values()].some(hasLogins);
  }

  /** Whether refusals are waiting, and whether they all repeat ones that were reported of late. */
  get refusals(): "none" | "repeats" | "new" {
    const since = this.#elapsed() - ACTIVITY.reportMs;
    for (const key of this.#refusals.keys())
      if ((this.#reported.get(key) ?? since) <= since) return "new";
    return this.#refusals.size > 0 ? "repeats" : "none";
  }

  /** Notes that the bridge serves this tenant, and returns whether there is room for it. */
  serve(tenant: string): boolean {
    if (!this.#tenants.has(tenant) && this.#tenants.size < REPORT.tenants)
      this.#tenants.set(tenant, { last: new Map(), firstUses: new Map(), steps: new Map() });
    return this.#tenants.has(tenant);
  }

  /** `time` is the functions' own, by which they cut their steps. */
  addLogin(
    tenant: string,
    credentialId: string | undefined,
    time: number,
    generation?: number,
  ): void {
    const logins = this.#tenants.get(tenant);
    if (!logins) return;
    const { last, steps } = logins;
    const [at, key] = [this.#elapsed(), stepOf(time)];
    const step = steps.get(key) ?? { from: at, allow: 0 };
    step.allow++;
    steps.set(key, step);
    keepLatest(steps, REPORT.steps);
    if (credentialId === undefined) return;
    const isNew = !last.has(credentialId);
    if (isNew && this.#credentials >= ACTIVITY.heldAllowed) return;
    last.set(credentialId, at);
    if (generation !== undefined) logins.firstUses.set(credentialId, generation);
    if (isNew) this.#credentials++;
  }

  addRefusal(tenant: string, refusal: GatewayRefusal, times: number): void {
    const { reason, protocol, username, credentialId, address, resource } = refusal;
    // A tenant that a peer names may not exist, and must not take the room of those that do.
    if (!this.#tenants.has(tenant) && !(credentialId && isLabel(tenant) && this.serve(tenant)))
      return;
    const alike = { tenant, reason, protocol, username, credentialId, address };
    const key = JSON.stringify(alike);
    const count = times + (this.#refusals.get(key)?.count ?? 0);
    const result = reason === "gateway_unavailable" ? "unavailable" : "deny";
    this.#refusals.delete(key);
    this.#refusals.set(key, { ...alike, result, resource, count, at: this.#elapsed() });
    keepLatest(this.#refusals, REPORT.refusals);
  }

  /** Refusals go first, then counts, and then the credentials' times. */
  nextPart(): Part {
    const age = (time: number): number => Math.round(this.#elapsed() - time);
    const forgetting: (() => void)[] = [];
    const parts = [...this.#tenants].map(([name, from]) => {
      const part: Required<Part["tenants"][number]> = {
        name,
        logins: [],
        counts: [],
        refusals: [],
      };
      return { part, from };
    });
    let room: number = ACTIVITY.reportBytes;
    /** Returns whether there is room for more. */
    function take<T>(into: T[] | undefined, item: T, forget: () => void): boolean {
      into?.push(item);
      forgetting.push(forget);
      room -= Buffer.byteLength(JSON.stringify(item)) + 1;
      return room > 0;
    }
    const takeAll = (): boolean => {
      for (const [key, { tenant, at, ...refusal }] of this.#refusals) {
        const into = parts.find(({ part }) => part.name === tenant)?.part.refusals;
        const forget = (): void => this.#forgetRefusal(key, refusal.count);
        if (!take(into, { ...refusal, ageMs: age(at) }, forget)) return false;
      }
      for (const { part, from } of parts) {
        for (const [key, { from: at, allow }] of from.steps) {
          const forget = (): void => forgetAllows(from, key, allow);
          if (!take(part.counts, { ageMs: age(at), allow }, forget)) return false;
        }
        for (const [credentialId, at] of from.last) {
          const forget = (): void => this.#forgetLogin(from, credentialId, at);
          const login = {
            credentialId,
            ageMs: age(at),
            generation: from.firstUses.get(credentialId),
          };
          if (!take(part.logins, login, forget)) return false;
        }
      }
      return true;
    };
    return {
      isLast: takeAll(),
      tenants: parts.map(({ part }) => part),
      forget() {
        for (const forget of forgetting) forget();
      },
    };
  }

  #forgetRefusal(key: string, count: number): void {
    const held = this.#refusals.get(key);
    if (held && held.count > count) held.count -= count;
    else this.#refusals.delete(key);
    this.#reported.delete(key);
    this.#reported.set(key, this.#elapsed());
    keepLatest(this.#reported, REPORT.refusals);
  }

  #forgetLogin({ last, firstUses }: Logins, credentialId: string, at: number): void {
    if (last.get(credentialId) !== at) return;
    last.delete(credentialId);
    firstUses.delete(credentialId);
    this.#credentials--;
  }
}

function forgetAllows({ steps }: Logins, key: number, allow: number): void {
  const step = steps.get(key);
  if (step && step.allow > allow) step.allow -= allow;
  else steps.delete(key);
}

function keepLatest(map: Map<unknown, unknown>, size: number): void {
  if (map.size > size) map.delete(map.keys().next().value);
}
