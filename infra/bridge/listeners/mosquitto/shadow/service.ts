import type { Difference } from "../../../../../shared/activity/differences.ts";
import type { Shadow } from "../../../../../shared/api/shadow.ts";
import { LIMITS } from "../../../../../shared/limits.ts";
import { faultReporter } from "../../../../../shared/log.ts";
import { createBatcher } from "../../../uplink/batcher.ts";
import { CertificateForm } from "../../../uplink/certificates.ts";
import type { ListenerContext } from "../../listener.ts";
import type { PluginHandlers, PluginPeer } from "../../plugin-service.ts";
import { type LoginType, peerAddress, tenantFor } from "../login-checks.ts";
import { type Admission, type Client, createJudge } from "./judge.ts";
import { sparingly } from "./verdicts.ts";

// The messages exchanged with a plugin in shadow mode. It makes no request, and so never waits.
//
//   settings   tenant, "bound" or "", "trust" or ""
//   notes      seen serial what allow|deny address id name text DER
//              state missed 2.0|2.1 "logins" or "", "checks" or ""
//   notices    judged serial what allow|deny scope; or unjudged; changed
//
// `what` is login, certificate or identity, and `text` is then the password. Or it is write, read or
// subscribe, with a topic. The verdict is that of the broker's files. Each `seen` gets one of the first two
// notices. Its scope is a filter under which the same verdict of the files need not be told.

interface Sighting {
  client: Client;
  text: Buffer;
  wasAllowed: boolean;
}

/** The scope of a verdict, which may be empty. There is none if there was no verdict. */
type Scope = string | undefined;
type TopicUse = [action: string, level: "write" | "read" | "some"];

const TOPICS = new Map<string, TopicUse>([
  ["write", ["publish", "write"]],
  ["read", ["receive", "read"]],
  ["subscribe", ["subscribe", "some"]],
]);
const LOGINS = ["login", "certificate", "identity"] as const;
const GRANTED = { tollgate: "allow" } as const;
const REFUSED = { tollgate: "deny", reason: "no_right" } as const;
const NONE = Buffer.alloc(0);

/** What a broker does not show, by its version and by the checks that the plugin may listen to. */
function unseenAt(version: string, seesLogins: boolean, seesChecks: boolean): string[] {
  return [
    seesLogins ? [] : "passwords",
    seesChecks ? [] : "refused_publishes",
    seesChecks || version !== "2.0" ? [] : "subscriptions",
    version === "2.0" ? "deliveries" : [],
  ].flat();
}

/** Serves Mosquitto's plugin in shadow mode: it compares the files' verdicts with Tollgate's own. */
export function serveShadow(context: ListenerContext): (peer: PluginPeer) => PluginHandlers {
  const { follower, pacer, topics, shadows, api, log, clock } = context;
  const report = faultReporter(log, "shadow_failed");
  const peers = new Set<PluginPeer>();
  topics.onRulesChange(() => {
    for (const peer of peers) peer.notify(["changed"]);
  });
  follower.observe({ needsFeed: () => peers.size > 0, onReset() {}, onPage() {} });

  return (peer) => {
    const [named = "", binding, identities] = peer.settings;
    const tenant = tenantFor(context, named);
    const certificateForm = new CertificateForm();
    // All functions that take shadow checks take whole certificates.
    certificateForm.hear(["pem"]);
    const batcher = createBatcher({
      ...{ api, log, certificateForm, deadlineMs: LIMITS.deadlineMs },
      ...{ basis: "current", background: true, shadow: true },
    });
    const ask = sparingly(batcher, follower, clock.elapsed);
    const judge = createJudge({ ask, topics, tenant, bindsId: binding === "bound" });
    const state: Shadow = { missed: 0, unseen: [] };
    const closed = new AbortController();
    let nextPoll: Promise<unknown> | undefined;
    let pending = 0;

    peers.add(peer);
    shadows.brokers.add(state);
    pacer.pollSoon();
    log.warn({ event: "shadow_mode", tenant, detail: "a broker is not guarded: its files decide" });

    /** Waits out an outage, while the plugin keeps what it sees. Gives whether checks can be made. */
    async function canAsk(): Promise<boolean> {
      while (!follower.isUp && !closed.signal.aborted) {
        nextPoll ??= pacer.nextPoll(closed.signal).finally(() => {
          nextPoll = undefined;
        });
        await nextPoll;
      }
      if (closed.signal.aborted) return false;
      if (shadows.accepts.includes("shadow")) return true;
      report(new Error("the functions are too old for shadow mode; upgrade them"));
      return false;
    }

    function differ({ address, id }: Client, difference: Difference): void {
      shadows.add(tenant, { ...difference, clientId: String(id), address: peerAddress([address]) });
    }

    function compareLogin(client: Client, admission: Admission, wasIn: boolean): void {
      const { allow, username, reason } = admission;
      if (wasIn !== Boolean(allow))
        differ(client, { action: "login", tollgate: allow ? "allow" : "deny", reason, username });
    }

    async function compareEntry(
      type: LoginType,
      { client, text, wasAllowed }: Sighting,
    ): Promise<Scope> {
      // Where logins are seen, a client that had none was let in by something else.
      const isUntrusted =
        type === "identity" && identities !== "trust" && !state.unseen.includes("passwords");
      const admission = isUntrusted
        ? { username: String(client.name), reason: "identity_untrusted" }
        : await judge.login(type, client, text, wasAllowed);
      if (admission) compareLogin(client, admission, wasAllowed);
      return admission && "";
    }

    async function compareTopic(
      [action, level]: TopicUse,
      { client, text, wasAllowed }: Sighting,
    ): Promise<Scope> {
      const standing = await judge.standing(client);
      if (!standing) return undefined;
      const { allow, username } = standing;
      compareLogin(client, standing, true);
      // The topics of a device that could not be connected would only repeat that.
      if (!allow) return "#";
      const topic = String(text);
      const verdict = await judge.topic(allow, client, { topic, level });
      if (!verdict || verdict.granted === wasAllowed) return verdict?.scope();
      differ(client, { action, username, topic, ...(verdict.granted ? GRANTED : REFUSED) });
      return "";
    }

    async function compare(what: string, sighting: Sighting): Promise<Scope> {
      if (!(await canAsk())) return undefined;
      const [type, use] = [LOGINS.find((it) => it === what), TOPICS.get(what)];
      return type ? compareEntry(type, sighting) : use && compareTopic(use, sighting);
    }

    async function seen(fields: Buffer[]): Promise<void> {
      const [serial = NONE, what = NONE, verdict = NONE, ...rest] = fields;
      const [address = NONE, id = NONE, name = NONE, text = NONE, der = NONE] = rest;
      const sighting = {
        client: { address, id, name, der },
        text,
        wasAllowed: `${verdict}` === "allow",
      };
      let scope: Scope;
      if (++pending <= LIMITS.shadowPending)
        scope = await compare(`${what}`, sighting).catch((error: unknown) => void report(error));
      pending--;
      peer.notify(scope === undefined ? ["unjudged"] : ["judged", serial, what, verdict, scope]);
    }

    return {
      requests: {},
      notes: {
        seen: (fields) => void seen(fields),
        state(fields) {
          const [missed, version = "", logins, checks] = fields.map(String);
          state.missed = Number.isSafeInteger(Number(missed)) ? Math.abs(Number(missed)) : 0;
          state.unseen = unseenAt(version, logins === "logins", checks === "checks");
        },
      },
      close() {
        closed.abort();
        peers.delete(peer);
        shadows.brokers.delete(state);
      },
    };
  };
}
