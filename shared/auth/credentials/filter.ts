// What each filter of a listing means. Whatever an index says, the credential's record decides.

import { type CredentialFilter, stateOf } from "../../api/credential-filter.ts";
import { read } from "../../store/access.ts";
import { type CredentialRecord, type Membership, slots } from "../../store/records.ts";
import { isDeviceOf } from "../authorities/devices.ts";
import { membershipsOf } from "../groups/groups.ts";
import { isSameMembership } from "../groups/member-index.ts";
import type { StoreServices } from "../services.ts";
import { firstUseOf, graceEndOf } from "./secrets.ts";

export interface AskedFilter extends CredentialFilter {
  /** For `oldPassword`: whether a first use is on its way to the credential's record. */
  hasMoved?(credential: CredentialRecord): boolean;
}

/** A filter with the time, and with what its names stand for at that time. */
export interface Filter extends AskedFilter {
  tenant: string;
  now: number;
  membership?: Membership;
  /** Absent if no authority has the name now. The devices that any of that name has left then match. */
  authorityId?: string;
}

export async function filterOf(
  { store, now }: StoreServices,
  tenant: string,
  asked: AskedFilter,
): Promise<Filter> {
  const { group, authority } = asked;
  const [membership] = await membershipsOf(store, tenant, group === undefined ? [] : [group]);
  const found = authority && (await read(store, slots.authorities(tenant).at(authority)));
  return {
    ...asked,
    tenant,
    now: now(),
    membership,
    authorityId: found ? found.record.id : undefined,
  };
}

function mayUseOldPassword({ now, hasMoved }: Filter, it: CredentialRecord): boolean {
  const isInGrace = it.status !== "revoked" && (graceEndOf(it) ?? now) > now;
  return isInGrace && firstUseOf(it) === undefined && !hasMoved?.(it);
}

/** Whether a credential passes all but `prefix`, which the index of names decides. */
export function passes(filter: Filter, it: CredentialRecord): boolean {
  const { status, kind, membership, authority, endsBefore, endsAfter } = filter;
  return (
    (status === undefined || status === stateOf(it.status, it.notAfter, filter.now)) &&
    (!filter.oldPassword || mayUseOldPassword(filter, it)) &&
    (kind === undefined || kind === it.type) &&
    (endsBefore === undefined || (it.notAfter ?? Infinity) < endsBefore) &&
    (endsAfter === undefined || (it.notAfter ?? -Infinity) >= endsAfter) &&
    (membership === undefined || it.groups.some((own) => isSameMembership(own, membership))) &&
    (authority === undefined ||
      (it.type === "enrolled" &&
        isDeviceOf({ authority, authorityId: filter.authorityId ?? it.authorityId }, it)))
  );
}
