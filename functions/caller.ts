import { isLabel } from "../shared/api/fields.ts";
import { GATEWAY_HEADER, HOME_HEADER, version } from "../shared/api/gateway.ts";
import type { Caller } from "../shared/auth/activity/recorder.ts";
import type { Principal } from "../shared/auth/operators/principal.ts";

/**
 * Adds the gateway's name, version and tenant to the caller. An invalid name is left out and not
 * refused, since it must not change a verdict.
 */
export function callerOf(principal: Principal, { headers }: Request): Caller {
  const name = headers.get(GATEWAY_HEADER);
  if (!name || !isLabel(name)) return principal;
  const given = /^tollgate\/(.*)/.exec(headers.get("user-agent") ?? "")?.[1];
  const gateway = { name, version: version.safeParse(given).data, keyEndsAt: principal.notAfter };
  return { ...principal, gateway, home: headers.get(HOME_HEADER) ?? undefined };
}
