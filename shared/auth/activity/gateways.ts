import { ACTIVITY } from "../../activity/limits.ts";
import type { Gateway } from "../../api/activity.ts";
import { iso } from "../../time.ts";
import type { Services } from "../services.ts";
import { recordedGateways } from "./reading.ts";
import type { GatewayContact } from "./records.ts";
import { hasStopped, latestContacts } from "./summary.ts";

/** A gateway on a socket. */
export interface Attendee {
  contact: GatewayContact;
  /** The tenants that it says it serves. */
  tenants: string[];
  /** Whether the socket's key covers that tenant. */
  mayServe(tenant: string): boolean;
}

/** A host holds a silent socket for minutes, while its bridge may long have reported that it polls. */
function hasGivenUp(recorded: GatewayContact | undefined, socket: GatewayContact): boolean {
  return recorded?.report?.uplink?.feed === "polling" && recorded.report.at > socket.at;
}

function rowOf(contact: GatewayContact, hasSocket: boolean, now: number): Gateway {
  const { name, at, version, report } = contact;
  const silentAfterMs = report ? ACTIVITY.missedReports * report.everyMs : ACTIVITY.silentMs;
  const stopped = (!hasSocket && hasStopped(report)) || undefined;
  const silent = stopped ?? (!hasSocket && now - at > silentAfterMs);
  const isIdle = !hasSocket && !silent && silentAfterMs >= ACTIVITY.silentMs;
  const row = {
    name,
    lastHeardAt: iso(at),
    version,
    leases: report?.leases,
    silent,
    stopped,
    idleUntil: isIdle ? iso(at + silentAfterMs) : undefined,
    keyEndsAt: iso(contact.keyEndsAt),
    shadow: report?.uplink?.shadow,
  };
  const told = report?.uplink;
  if (hasSocket) return { ...row, uplink: { ...told, feed: "pushed", reason: undefined } };
  // Its socket ended without the host's hearing of it, as at a deployment.
  const isLost = silent && told?.feed === "pushed";
  return { ...row, uplink: isLost ? { ...told, feed: "none", reason: "dropped" } : told };
}

export async function listGateways(
  parts: Pick<Services, "store" | "now" | "activity">,
  tenant: string,
  attendees: () => Promise<Attendee[]>,
): Promise<Gateway[]> {
  const recorded = await recordedGateways(parts, tenant);
  return recorded ? gatewaysOf(tenant, recorded, await attendees(), parts.now()) : [];
}

/**
 * A tenant's gateways: those that are recorded, and those on a socket. A socket counts if its key
 * covers the tenant, and its gateway names the tenant or is recorded for it.
 */
export function gatewaysOf(
  tenant: string,
  recorded: GatewayContact[],
  attendees: Attendee[],
  now: number,
): Gateway[] {
  const known = new Map(recorded.map((it) => [it.name, it]));
  const present = attendees
    .filter(
      (it) => it.mayServe(tenant) && (it.tenants.includes(tenant) || known.has(it.contact.name)),
    )
    .map(({ contact }) => contact)
    .filter((socket) => !hasGivenUp(known.get(socket.name), socket));
  const onSocket = new Set(present.map(({ name }) => name));
  return latestContacts([...recorded, ...present])
    .map((contact) => rowOf(contact, onSocket.has(contact.name), now))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}
