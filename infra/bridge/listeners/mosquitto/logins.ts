import { createHmac, randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import { type Check, UNAVAILABLE, type Verdict } from "../../../../shared/api/checks.ts";
import { LIMITS } from "../../../../shared/limits.ts";
import { faultReporter } from "../../../../shared/log.ts";
import type { Field } from "../../../../shared/wire/plugin.ts";
import { hasLongSignature } from "../../../../shared/wire/token-shape.ts";
import { decodeUtf8 } from "../../../../shared/wire/utf8.ts";
import { Patience } from "../../leases/patience.ts";
import type { ListenerContext } from "../listener.ts";
import type { PluginPeer } from "../plugin-service.ts";
import { tracedName } from "../traced-name.ts";
import type { Delays } from "./delays.ts";
import {
  type BrokerSettings,
  checkOfLogin,
  type LoginType,
  nameOf,
  objectionTo,
  peerAddress,
  type Unfit,
} from "./login-checks.ts";
import type { BrokerSessions } from "./sessions.ts";
import { standingOf, ticketFor } from "./tickets.ts";
import { atOnce, type WaitBudget } from "./wait-budget.ts";

export interface LoginParts extends BrokerSettings {
  context: ListenerContext;
  sessions: BrokerSessions;
  peer: PluginPeer;
  /** For the logins that block the broker, and for those that do not. */
  waitBudget: WaitBudget;
  freeWait: WaitBudget;
  delays: Delays;
  isDown(): boolean;
}

/** `reason` is set where the bridge denies what the functions have allowed. */
type Outcome = { verdict: Verdict; ticket?: string; reason?: string };
/** A check that is under way. */
type Attempt = { work: Promise<Outcome>; patience: Patience };
type Login = (fields: Buffer[]) => Promise<Field[]>;

const protocol = "mosquitto";
const NONE = Buffer.alloc(0);

/**
 * Makes the handlers for one broker's logins, by password, by certificate, and by a name that the
 * broker has verified. A login that cannot be answered at once is answered later if its plugin offers
 * that, and otherwise blocks the broker. A check that is too slow for either is answered
 * "unavailable", and goes on in the background.
 */
export function brokerLogins(parts: LoginParts): Record<LoginType, Login> {
  const { context, sessions, peer, waitBudget, freeWait, delays, isDown, tenant } = parts;
  const report = faultReporter(context.log, "plugin_failed");
  const secret = randomBytes(32);
  const keyOf = (check: Check): string =>
    createHmac("sha256", secret).update(JSON.stringify(check)).digest("base64");

  /** Checks that the broker could not wait for. Each answers its device's next attempt, once. */
  const unfinished = new LRUCache<string, Attempt>({
    max: LIMITS.unfinishedLogins,
    ttl: LIMITS.unfinishedLoginMs,
    ttlAutopurge: true,
    dispose({ work }, _, why) {
      if (why !== "delete") void work.then(({ ticket }) => ticket && sessions.discard(ticket));
    },
  });

  async function verify(check: Check, patience: Patience): Promise<Outcome> {
    const outcome = await sessions.verify(check, patience);
    const { verdict, ticket } = outcome;
    if (verdict.result !== "allow") return outcome;
    if (!context.follower.isUp) context.pacer.pollSoon();
    const reason = objectionTo(verdict, check, tenant);
    // Mosquitto judges a stored session's messages at its login, and drops those that it cannot.
    if (!reason && (await context.topics.prepare(verdict, patience))) return outcome;
    if (ticket) sessions.discard(ticket);
    return { verdict: reason ? { result: "deny", code: "rejected" } : UNAVAILABLE, reason };
  }

  function keepUnfinished(check: Check, attempt: Attempt): void {
    const key = keyOf(check);
    unfinished.set(key, attempt);
    void attempt.work.then(({ verdict: { result } }) => {
      if (result === "allow" || unfinished.peek(key) !== attempt) return;
      // No feed says when a denial stops being true, so it is kept only for a prompt retry.
      if (result === "deny") unfinished.set(key, attempt, { ttl: LIMITS.unfinishedDenialMs });
      else unfinished.delete(key);
    });
  }

  function takeUnfinished(check: Check): Attempt | undefined {
    if (unfinished.size === 0) return undefined;
    const key = keyOf(check);
    const attempt = unfinished.get(key);
    unfinished.delete(key);
    return attempt;
  }

  function begin(check: Check): Attempt {
    const patience = new Patience();
    const work = verify(check, patience).catch((error: unknown) => {
      report(error);
      return { verdict: UNAVAILABLE };
    });
    return { work, patience };
  }

  function trace(fields: Buffer[], refusal: Unfit): void {
    const [address, clientId] = [peerAddress(fields), String(fields[1] ?? "")];
    context.refused({ protocol, tenant, address, clientId, ...refusal });
  }

  async function waitFor(
    check: Check,
    attempt: Attempt,
    budget: WaitBudget,
  ): Promise<Outcome | undefined> {
    const admits = ({ verdict }: Outcome): boolean => verdict.result === "allow";
    const outcome = await budget.wait(attempt.work, admits, attempt.patience);
    if (!outcome) keepUnfinished(check, attempt);
    return outcome;
  }

  /** Returns whether the verdict will follow as a notice. */
  function answerLater(check: Check, fields: Buffer[], attempt: Attempt): boolean {
    const [, id = NONE, , , serial = NONE] = fields;
    const { comparing, hasFallback } = attempt.patience;
    if (serial.length === 0 || (isDown() && !comparing && !hasFallback)) return false;
    const offer = { serial: String(serial), clientId: String(id), check };
    if (!delays.begin(offer)) return false;
    void waitFor(check, attempt, freeWait).then((outcome) => {
      delays.end(offer, outcome?.verdict);
      peer.notify(["decided", id, serial, ...replyTo(check, fields, outcome)]);
    });
    return true;
  }

  async function answer(check: Check, fields: Buffer[]): Promise<Field[]> {
    const attempt = takeUnfinished(check) ?? begin(check);
    const outcome = await atOnce(attempt.work);
    if (!outcome && answerLater(check, fields, attempt)) return ["later"];
    return replyTo(check, fields, outcome ?? (await waitFor(check, attempt, waitBudget)));
  }

  function replyTo(check: Check, fields: Buffer[], outcome: Outcome | undefined): Field[] {
    const { verdict = UNAVAILABLE, ticket = "", reason } = outcome ?? {};
    // The session may have ended since its check, and a device that is not watched must not be
    // admitted.
    const allow = sessions.allowOf(ticket);
    if (!allow) {
      const code = verdict.result === "allow" ? "unavailable" : verdict.code;
      const own = reason ?? (code === "unavailable" ? "gateway_unavailable" : undefined);
      trace(fields, { reason: own ?? code, username: tracedName(check), isRecorded: !own });
      return [verdict.result === "deny" ? "deny" : "unavailable"];
    }
    const username = "username" in check ? check.username : undefined;
    const connection = { username, clientId: decodeUtf8(fields[1] ?? NONE) };
    const own = sessions.handToBroker(ticket, connection);
    const isByToken = allow.issuer || (check.type === "login" && hasLongSignature(check.password));
    const leftMs = isByToken ? sessions.leftMs(ticket) : undefined;
    const validMs = leftMs === undefined ? "" : Math.max(1, Math.ceil(leftMs));
    const standing = ticketFor(standingOf(check, allow), connection);
    return ["admit", own, nameOf(allow), String(validMs), standing];
  }

  const handlerOf =
    (type: LoginType): Login =>
    async (fields) => {
      const check = checkOfLogin(type, fields, parts);
      if (!("reason" in check)) return answer(check, fields);
      trace(fields, check);
      return ["deny"];
    };
  return {
    login: handlerOf("login"),
    certificate: handlerOf("certificate"),
    identity: handlerOf("identity"),
  };
}
