// Whether a device's last refusal still holds. Activity keeps a refusal until the next one, so it
// is judged against the device as it is now, its logins, and the changes that have been made since.
import type { CredentialActivity } from "../../../../../shared/api/activity.ts";
import type { AuditItem } from "../../../../../shared/api/audit.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { explain, type Reason } from "../../reasons.ts";
import { effectiveStatusOf } from "../../validity.ts";

export type Refusal = NonNullable<CredentialActivity["lastRefusal"]>;

/** What has become of a refusal. Only one that "stands" is an alarm. */
export type Sequel =
  | "stands"
  /** The device's present status is the reason, or has made every remedy useless. */
  | "status"
  | "allowed"
  /** The device no longer has the status for which it was refused. */
  | "lifted"
  /** It may have passed, though no login shows that. */
  | "quiet";

const STATUSES = ["suspended", "revoked", "expired", "not_yet_valid"];

/** These pass by themselves. A device that is still refused renews its refusal. */
const PASSING: Reason[] = [
  ...(["throttled", "failure", "gateway_unavailable", "issuer_unreachable"] as const),
  ...(["not_enrolled", "enrolment_throttled", "authority_restoring"] as const),
  ...(["certificate_not_yet_valid", "authority_not_yet_valid"] as const),
];
const QUIET_MS = 15 * 60_000;

/** A device that may log in can still lack a right. */
const OF_RIGHTS: Reason[] = ["no_right", "impersonation_refused"];

/** Activity is kept to the second, so this is the first moment that is surely after a refusal. */
export const afterRefusal = ({ at }: Refusal): number => Date.parse(at) + 1000;

export function sequelOf(device: Credential, refusal: Refusal, lastAllowedAt = ""): Sequel {
  const status = effectiveStatusOf(device);
  // A check of a right gives a status as its detail.
  const isDetail = refusal.reason === "no_right" && STATUSES.includes(refusal.detail ?? "");
  const reason = (isDetail ? refusal.detail : refusal.reason) as Reason;
  const at = Date.parse(refusal.at);
  const isAllowedSince = Date.parse(lastAllowedAt) >= afterRefusal(refusal);
  if (isAllowedSince && !OF_RIGHTS.includes(reason)) return "allowed";
  if (status === reason || status === "revoked") return "status";
  // With neither an edit nor a start since, it was a token's time that was refused.
  const isEdited = Date.parse(device.updatedAt) >= at || Date.parse(device.notBefore ?? "") >= at;
  // With a detail, it was an earlier registration of its certificate that was revoked.
  const wasOwnStatus = STATUSES.includes(reason) && (isDetail || !refusal.detail);
  if (wasOwnStatus && (isEdited || reason === "suspended")) return "lifted";
  const mayPass = PASSING.includes(reason) || (isAllowedSince && OF_RIGHTS.includes(reason));
  return mayPass && Date.now() - at > QUIET_MS ? "quiet" : "stands";
}

const RIGHTS = ["credential.groups", "group"];
const KEYS = ["credential.publicKeys"];

/** The changes that can put a refusal right: a type of subject, and perhaps one of its fields. */
const MENDED_BY: Partial<Record<Reason, string[]>> = {
  wrong_password: ["credential.password"],
  old_password: ["credential.password"],
  wrong_client_id: ["credential.clientId"],
  device_audience: ["credential.audience"],
  device_signature: KEYS,
  device_key_expired: KEYS,
  no_right: RIGHTS,
  impersonation_refused: RIGHTS,
  address_denied: ["tenant.deny"],
  address_not_allowed: ["tenant.allow"],
  address_unreadable: ["tenant.allow", "tenant.deny"],
  no_allow_list: ["tenant.allow"],
  seclevel_too_low: ["tenant.minSeclevel"],
  authority_closed: ["authority.closed"],
  authority_restoring: ["authority.restoring"],
  name_missing: ["authority.nameFrom"],
};

/** For any other reason the remedy is on the device or its gateway, and only a login shows it. */
export function mendedBy(reason: string): string[] {
  if (Object.hasOwn(MENDED_BY, reason)) return MENDED_BY[reason as Reason] ?? [];
  const { page } = explain(reason);
  if (page === "authorities") return ["authority.certificates"];
  return page === "issuers" ? ["issuer"] : [];
}

type FieldChange = AuditItem["changes"][string];

/** What an entry did to a setting that this refusal's remedy names, if anything. */
function changeOf({ action, changes }: AuditItem, reason: string): FieldChange | undefined {
  return mendedBy(reason)
    .map((remedy) => remedy.split("."))
    .filter(([type]) => action.startsWith(`${type}.`))
    .map(([, field]) => (field === undefined ? {} : changes[field]))
    .find(Boolean);
}

/** Whether the change went the way that can only refuse more. */
function isStricter({ from = 0, to, added, removed }: FieldChange, reason: string): boolean {
  if (reason === "address_denied") return !!added && !removed;
  if (reason === "seclevel_too_low") return Number(to) > Number(from);
  return reason === "authority_closed" && to === true;
}

/** Whether the change is just what the remedy asks for. Ranges and rules are not worked out here. */
function isRemedy({ to, added, removed }: FieldChange, { reason, address }: Refusal): boolean {
  if (reason === "address_denied") return !!removed?.includes(address) && !added;
  if (reason === "address_not_allowed") return !!added?.includes(address);
  if (reason === "no_allow_list") return !!added;
  return ["authority_closed", "authority_restoring"].includes(reason) && !to;
}

export interface Mend {
  item: AuditItem;
  /** Set if it is the very remedy, and the setting has not been changed again. */
  isPlain: boolean;
}

/** The latest of these changes, made after the refusal, that may have put it right. */
export function mendOf(items: AuditItem[], refusal: Refusal): Mend | undefined {
  const touches = items
    .toSorted((a, b) => Date.parse(b.at) - Date.parse(a.at))
    .flatMap((item) => {
      const change = changeOf(item, refusal.reason);
      return change ? [{ item, change }] : [];
    });
  const mend = touches.find(({ change }) => !isStricter(change, refusal.reason));
  if (!mend) return undefined;
  return { item: mend.item, isPlain: mend === touches[0] && isRemedy(mend.change, refusal) };
}
