// How a login at Mosquitto becomes a check, whether the plugin guards the broker or only watches it.
import type { GatewayRefusal } from "../../../../shared/activity/gateway-refusal.ts";
import type { Allow, Check } from "../../../../shared/api/checks.ts";
import { isLabel } from "../../../../shared/api/fields.ts";
import { LIMITS } from "../../../../shared/limits.ts";
import { loginName } from "../../../../shared/protocols/device-names.ts";
import { decodePassword } from "../../../../shared/wire/password-bytes.ts";
import { decodeUtf8 } from "../../../../shared/wire/utf8.ts";
import { decodeCertificateId, toPem } from "../../../../shared/wire/x509.ts";
import { bySerial, isUnderAuthority, isWhole } from "../../uplink/certificates.ts";
import type { ListenerContext } from "../listener.ts";
import { isNobody } from "./sessions.ts";

export type LoginType = "login" | "certificate" | "identity";
/** Why a login is refused without a check. */
export type Unfit = Omit<GatewayRefusal, "protocol">;

export interface BrokerSettings {
  tenant: string;
  bindsId: boolean;
}

const NONE = Buffer.alloc(0);

/** The tenant of a plugin's greeting. It throws if the bridge does not serve that one. */
export function tenantFor(context: ListenerContext, named: string): string {
  const tenant = context.tenantOf(named || undefined);
  if (named && (named !== tenant || !isLabel(named))) {
    throw new Error(
      "plugin_opt_tenant is not a tenant that the bridge serves; correct it, or start the bridge with --tenant-from-domain",
    );
  }
  return tenant;
}

export function nameOf({ username, clientId, credentialId }: Allow): string {
  return username ?? clientId ?? credentialId ?? "";
}

/** For a listener on a Unix socket, Mosquitto gives the socket's path. */
export function peerAddress([address = NONE]: Buffer[]): string {
  return address.includes("/") ? "127.0.0.1" : String(address);
}

function unfitName(name: Buffer): Unfit {
  if (name.length === 0) return { reason: "no_username" };
  return { reason: "malformed", username: String(name), detail: "the user name is not UTF-8" };
}

/** `fields` are the address, the client id, the name or the certificate, and the password. */
export function checkOfLogin(
  type: LoginType,
  fields: Buffer[],
  { tenant, bindsId }: BrokerSettings,
): Check | Unfit {
  const [, id = NONE, subject = NONE, secret = NONE] = fields;
  const boundClientId = bindsId ? String(id) : undefined;
  const circumstances = { protocol: "mosquitto", address: peerAddress(fields), boundClientId };
  if (type === "certificate") {
    const pem = toPem(subject);
    if (!decodeCertificateId(pem))
      return { reason: "malformed", detail: "the certificate cannot be read" };
    const check: Check = { type, pem, ...circumstances };
    // One that is too long to send may still be registered by its serial number.
    return pem.length <= LIMITS.certificateChars ? check : bySerial(check);
  }
  const sent = decodeUtf8(subject);
  if (type === "identity")
    return sent ? { type: "member", tenant, username: sent, ...circumstances } : unfitName(subject);
  const password = decodePassword(secret);
  const username = loginName({ username: sent ?? "", clientId: decodeUtf8(id), password });
  if (!username) return unfitName(subject);
  if (!password) return { reason: "no_password", username };
  return { type, tenant, username, password, ...circumstances };
}

/** Why the bridge refuses a login that the functions have allowed, if it does. */
export function objectionTo(allow: Allow, check: Check, tenant: string): string | undefined {
  if (isNobody(allow)) return "unknown_credential";
  // A certificate names no tenant, and may belong to another.
  if (allow.tenant !== tenant) return "another_tenant";
  const isUnverified = check.type === "certificate" && !isWhole(check) && isUnderAuthority(allow);
  return isUnverified ? "malformed" : undefined;
}
