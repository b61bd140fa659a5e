import { setImmediate } from "node:timers/promises";
import { type Allow, UNAVAILABLE, type Verdict } from "../../../../shared/api/checks.ts";
import type { TopicQuestion } from "../../../../shared/auth/rules/topics.ts";
import type { Field } from "../../../../shared/wire/plugin.ts";
import { decodeUtf8 } from "../../../../shared/wire/utf8.ts";
import { Patience } from "../../leases/patience.ts";
import type { ListenerContext } from "../listener.ts";
import type { PluginHandlers, PluginPeer } from "../plugin-service.ts";
import { createDelays } from "./delays.ts";
import { nameOf, tenantFor } from "./login-checks.ts";
import { brokerLogins } from "./logins.ts";
import { type BrokerSessions, brokerSessions } from "./sessions.ts";
import { addressOf, connectionOf } from "./tickets.ts";
import { type Grants, scopeOf } from "./topic-scope.ts";
import { createFreeWait, createWaitBudget } from "./wait-budget.ts";

// The messages exchanged with infra/plugins/mosquitto. Any request may get "deny" or "unavailable".
//
//   settings                                tenant, "bound" or "", the plugin's timeout, its longest wait
//   login address id name password [serial] admit ticket name validMs standingTicket; or later
//   certificate address id DER "" [serial]  the same
//   identity address id name                admit, for a name that the broker has verified
//   read, write ticket topic                allow or deny, with a filter for which the same holds
//   subscribe ticket filter                 allow, with the filter if all of it may be received
//   notes                                   resume, forget ticket; refused write|subscribe ticket topic;
//                                           left serial
//   notices                                 ended ticket [lapsed]; expired, changed, forgotten ticket;
//                                           uplink up|down; decided id serial reply...
//
// With a serial, the plugin offers to wait without blocking. Only such a login can get "later", and its
// reply then follows as the notice "decided". Older bridges pass over the offer, and older plugins make none.

/**
 * The share of the plugin's timeout that the bridge may use, so that "unavailable" arrives in time.
 */
const WAIT_SHARE = 0.8;
const UPLINK_MS = 200;

/** Serves Mosquitto's plugin: it answers logins and topics, and tells it when a session ends. */
export function serveMosquitto(context: ListenerContext): (peer: PluginPeer) => PluginHandlers {
  const { follower, topics } = context;
  const brokers = new Set<BrokerSessions>();
  topics.onRulesChange((tenant, group) => {
    for (const broker of brokers) broker.rulesChanged(tenant, group);
  });
  // The feed is polled while a broker is connected, so that an outage is known before a login runs
  // into it.
  follower.observe({ needsFeed: () => brokers.size > 0, onReset() {}, onPage() {} });

  return (peer) => {
    const [named = "", binding, timeout, longestWait] = peer.settings;
    const tenant = tenantFor(context, named);
    const sessions = brokerSessions(context, peer);
    const closed = new AbortController();
    let [hasPolled, reportedDown] = [false, false];
    const isDown = (): boolean => hasPolled && !follower.isUp && !follower.lag.isBehind;
    const patientMs = WAIT_SHARE * Number(timeout);
    const waitBudget = createWaitBudget(patientMs, isDown);
    const freeWait = createFreeWait(patientMs, WAIT_SHARE * Number(longestWait ?? timeout), isDown);
    const delays = createDelays();

    brokers.add(sessions);
    void context.pacer.nextPoll(closed.signal).then(() => {
      hasPolled = true;
    });
    context.pacer.pollSoon();
    const uplinkNotices = setInterval(() => {
      if (isDown() !== reportedDown) peer.notify(["uplink", reportedDown ? "up" : "down"]);
      reportedDown = isDown();
    }, UPLINK_MS);

    function allowOf(ticket: string): Allow | undefined {
      const allow = sessions.allowOf(ticket);
      return allow?.tenant === tenant ? { ...allow, username: nameOf(allow) } : undefined;
    }

    function decideNow(ticket: string, question: TopicQuestion): Verdict | undefined {
      const allow = allowOf(ticket);
      const verdict = allow && topics.decide(allow, { ...question, ...connectionOf(ticket) });
      return verdict instanceof Promise ? undefined : verdict;
    }

    async function catchUp(ticket: string, patience: Patience): Promise<boolean> {
      await sessions.confirmed(ticket);
      const allow = allowOf(ticket);
      return allow !== undefined && topics.prepare(allow, patience);
    }

    function traceTopic(ticket: string, isPublish: boolean, resource: string): void {
      const [allow, address] = [allowOf(ticket), addressOf(ticket)];
      // With no address, it is a device that is away, whose retained message is being judged again.
      if (!allow || address === undefined) return;
      const { username, credentialId } = allow;
      const device = {
        tenant,
        username,
        credentialId,
        clientId: connectionOf(ticket).clientId,
        address,
      };
      const action = isPublish ? "publish" : "subscribe";
      context.refused({ protocol: "mosquitto", reason: "no_right", ...device, action, resource });
    }

    async function judge(level: "read" | "write" | "some", fields: Buffer[]): Promise<Field[]> {
      const [ticket = "", topic] = fields.map(decodeUtf8);
      if (!topic) return ["deny"];
      sessions.resume(ticket);
      let verdict = decideNow(ticket, { topic, level });
      if (!verdict) {
        const patience = new Patience();
        await waitBudget.wait(catchUp(ticket, patience), Boolean, patience);
        verdict = decideNow(ticket, { topic, level }) ?? UNAVAILABLE;
        // Notices wait a turn. If the session has just ended, that news must arrive first, since the
        // plugin queues a message for an absent device unless it knows of a refusal.
        if (verdict.result === "unavailable") await setImmediate();
      }
      if (verdict.result === "unavailable") return ["unavailable"];

      sessions.answered(ticket);
      // A delivery that is held back is no refusal: the device did not ask for that topic.
      if (verdict.result === "deny" && level !== "read")
        traceTopic(ticket, level === "write", topic);
      const grants: Grants = (question) => {
        const { result } = decideNow(ticket, question) ?? UNAVAILABLE;
        return result === "unavailable" ? undefined : result === "allow";
      };
      const granted = verdict.result === "allow";
      if (level !== "some") return [verdict.result, scopeOf(grants, { topic, level }, granted)];
      return [verdict.result, granted && grants({ topic, level: "read" }) ? topic : ""];
    }

    return {
      requests: {
        ...brokerLogins({
          ...{ context, sessions, peer, waitBudget, freeWait, delays, isDown, tenant },
          bindsId: binding === "bound",
        }),
        read: (fields) => judge("read", fields),
        write: (fields) => judge("write", fields),
        subscribe: (fields) => judge("some", fields),
      },
      notes: {
        resume: ([ticket]) => sessions.resume(String(ticket)),
        forget: ([ticket]) => sessions.forget(String(ticket)),
        left: ([serial]) => delays.left(String(serial)),
        refused: ([level, ticket, topic]) =>
          traceTopic(String(ticket), String(level) === "write", String(topic)),
      },
      close() {
        closed.abort();
        clearInterval(uplinkNotices);
        brokers.delete(sessions);
        sessions.close();
      },
    };
  };
}
