import { Buffer } from "node:buffer";
import type { Difference } from "../../activity/differences.ts";
import { ACTIVITY } from "../../activity/limits.ts";
import { outcomeOf, type Verdict } from "../../api/checks.ts";
import { presentedName } from "../../api/credential-name.ts";
import { kindOfCheck } from "../../kinds/registry/descriptions.ts";
import { LIMITS } from "../../limits.ts";
import type { Log } from "../../log.ts";
import type { Decision } from "../decision.ts";
import type { Principal } from "../operators/principal.ts";
import { maskSecrets } from "../secrets/digests.ts";

/** The fields of a check that may be logged. No secret is among them. */
interface Presented {
  type: string;
  protocol?: string;
  tenant?: string;
  username?: string;
  address?: string;
  issuer?: string;
  level?: string;
  resource?: string;
  topic?: string;
}

/** Makes a peer's text safe to log: it is truncated, and anything like a secret is masked. */
export function fromPeer(text: string | undefined): string | undefined {
  return text && maskSecrets(text.slice(0, LIMITS.nameBytes));
}

/**
 * Makes a peer's text safe to store: masked, truncated and on one line. The result is a copy,
 * because a slice would keep the whole request body in memory.
 */
export function peerLine(text: string | undefined, bytes: number): string | undefined {
  const line = fromPeer(text)?.replace(/\p{Cc}/gu, "\ufffd");
  return line ? Buffer.from(line).toString("utf8", 0, bytes) : undefined;
}

/** A difference with its peer's texts made safe to log and to store. */
export function safeDifference(it: Difference): Difference {
  return {
    ...it,
    username: peerLine(it.username, ACTIVITY.nameBytes),
    clientId: peerLine(it.clientId, ACTIVITY.addressBytes),
    address: peerLine(it.address, ACTIVITY.addressBytes),
    topic: peerLine(it.topic, ACTIVITY.nameBytes),
  };
}

/** A check's name for a gateway's trace. One that is also its password is taken for a secret. */
export function shownName(check: Presented & { password?: string }): string | undefined {
  const { username, password } = check;
  return username && username === password ? "[secret]" : (username ?? presentedName(check));
}

/**
 * The log field that names the check's credential, such as `serialNumber`. There is none if the
 * credential is named by a user name.
 */
function nameFieldOf(check: Presented): Record<string, string | undefined> | undefined {
  const field = kindOfCheck(check.type)?.nameField ?? "username";
  return field === "username" ? undefined : { [field]: presentedName(check) };
}

/** Writes the log line of one check, with the precise reason that its caller is not told. */
export function auditDecision(
  log: Log,
  principal: Principal,
  check: Presented,
  decision: Decision,
  verdict: Verdict,
): void {
  const known = decision.reason === "ok" ? decision.identity : decision.about;
  const severity = outcomeOf(verdict) === "unavailable" ? "error" : "info";
  log[severity]({
    event: "check",
    result: verdict.result,
    reason: decision.reason,
    type: check.type,
    protocol: fromPeer(check.protocol) ?? "http",
    tenant: known?.tenant ?? fromPeer(check.tenant),
    // A refusal's name may come from a certificate that nobody has vouched for.
    username:
      (decision.reason === "ok" && known?.username) || fromPeer(known?.username ?? check.username),
    credentialId: known?.credentialId,
    issuer: known?.issuer ?? fromPeer(check.issuer ?? decision.certificate?.issuer),
    ...nameFieldOf(check),
    ...(decision.certificate && { serialNumber: decision.certificate.serialNumber }),
    // The level that was asked for takes the place of the line's own, and readers rely on that.
    ...(check.level && { level: check.level, severity }),
    resource: fromPeer(check.resource ?? check.topic),
    actor: decision.reason === "ok" ? decision.actor : undefined,
    address: fromPeer(check.address),
    detail: decision.reason === "ok" ? undefined : fromPeer(decision.detail),
    keyId: principal.id,
  });
}
