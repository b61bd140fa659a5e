import type { Allow, Check, Verdict } from "../../../../../shared/api/checks.ts";
import type { TopicQuestion } from "../../../../../shared/auth/rules/topics.ts";
import type { TopicRights } from "../../../sessions/topic-rights.ts";
import { tracedName } from "../../traced-name.ts";
import {
  type BrokerSettings,
  checkOfLogin,
  type LoginType,
  nameOf,
  objectionTo,
} from "../login-checks.ts";
import { isNobody } from "../sessions.ts";
import { type Grants, scopeOf } from "../topic-scope.ts";
import type { AskInShadow } from "./verdicts.ts";

/** A client, as the plugin describes it with each thing that it does. */
export interface Client {
  address: Buffer;
  id: Buffer;
  name: Buffer;
  /** Empty unless a certificate logs it in. */
  der: Buffer;
}

/** What Tollgate would have said to a login: an allow, or the reason to refuse it. */
export interface Admission {
  username?: string;
  allow?: Allow;
  reason?: string;
}

/** Each method gives nothing if Tollgate would have had no verdict, as in an outage. */
export interface Judge {
  /** `wasIn` is the verdict of the files. Only if they differ is the reason for a refusal looked into. */
  login(
    type: LoginType,
    client: Client,
    password: Buffer,
    wasIn: boolean,
  ): Promise<Admission | undefined>;
  /** Who a connected client is to Tollgate. Its password is not asked about again. */
  standing(client: Client): Promise<Admission | undefined>;
  /** `scope` finds a filter for all of which the answer is the same, or else gives the topic. */
  topic(
    allow: Allow,
    client: Client,
    question: { topic: string; level: "read" | "write" | "some" },
  ): Promise<{ granted: boolean; scope(): string } | undefined>;
}

export interface JudgeParts extends BrokerSettings {
  ask: AskInShadow;
  topics: TopicRights;
}

const NONE = Buffer.alloc(0);

/** Works out what the plugin would have been told if it guarded the broker. */
export function createJudge(parts: JudgeParts): Judge {
  const { ask, topics, tenant } = parts;

  const member = (username: string): Verdict | Promise<Verdict> =>
    topics.member({ type: "member", tenant, username, protocol: "mosquitto" });

  /** A refusal does not say why, so checks without the password narrow that down. */
  async function whyRejected(check: Check): Promise<string> {
    if (check.type !== "login" && check.type !== "member") return "rejected";
    const { username, address, boundClientId, protocol } = check;
    const known = await member(username);
    if (known.result !== "allow") return known.result === "deny" ? known.code : "rejected";
    if (isNobody(known)) return "unknown_credential";
    for (const [reason, circumstance] of [
      ["address_refused", { address }],
      ["wrong_client_id", boundClientId === undefined ? undefined : { boundClientId }],
    ] as const) {
      if (!circumstance) continue;
      const { result } = await ask({ type: "member", tenant, username, protocol, ...circumstance });
      if (result !== "allow") return result === "deny" ? reason : "rejected";
    }
    return check.type === "login" ? "wrong_password" : "rejected";
  }

  function admissionOf(check: Check, verdict: Verdict): Admission | undefined {
    if (verdict.result === "unavailable") return undefined;
    if (verdict.result === "deny") return { username: tracedName(check), reason: verdict.code };
    // A device that its first login would enrol has no id yet.
    const found = check.type === "certificate" ? { credentialId: "", ...verdict } : verdict;
    const reason = objectionTo(found, check, tenant);
    if (reason) return { username: tracedName(check), reason };
    const username = nameOf(verdict);
    return { username, allow: { ...verdict, username } };
  }

  const login: Judge["login"] = async (type, { address, id, name, der }, password, wasIn) => {
    const subject = type === "certificate" ? der : name;
    const check = checkOfLogin(type, [address, id, subject, password], parts);
    if ("reason" in check) return { username: check.username, reason: check.reason };
    const admission = admissionOf(check, await ask(check, { isStranger: !wasIn }));
    return wasIn && admission?.reason === "rejected"
      ? { ...admission, reason: await whyRejected(check) }
      : admission;
  };

  return {
    login,
    async standing(client) {
      if (client.der.length > 0) return login("certificate", client, NONE, true);
      const check = checkOfLogin("identity", [client.address, client.id, client.name], parts);
      if ("reason" in check) return { username: check.username, reason: check.reason };
      return admissionOf(check, await member(String(client.name)));
    },
    async topic(allow, { id, name, der }, { topic, level }) {
      const connection = { clientId: String(id), username: der.length > 0 ? undefined : `${name}` };
      const decide = (question: TopicQuestion): Verdict | Promise<Verdict> =>
        topics.decide(allow, { ...question, ...connection });
      const { result } = await decide({ topic, level });
      if (result === "unavailable") return undefined;
      const grants: Grants = (question) => {
        const verdict = decide(question);
        if (verdict instanceof Promise || verdict.result === "unavailable") return undefined;
        return verdict.result === "allow";
      };
      const granted = result === "allow";
      return {
        granted,
        scope: () => (level === "some" ? topic : scopeOf(grants, { topic, level }, granted)),
      };
    },
  };
}
