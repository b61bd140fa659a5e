// Puts an item of the audit trail in plain words, for the command and the console. Newer functions
// may record actions and fields that are not known here, and those are given as they are.
import type { AuditItem } from "./audit.ts";

type Change = Pick<AuditItem, "action" | "changes">;
type FieldChange = AuditItem["changes"][string];

const VERBS = new Map([
  ["create", "added"],
  ["update", "changed"],
  ["remove", "removed"],
  ["replace", "replaced"],
  ["suspend", "suspended"],
  ["resume", "resumed"],
  ["revoke", "revoked"],
  ["rotate", "rotated"],
  ["bar", "barred"],
  ["download", "downloaded"],
]);

const NOUNS = new Map([
  ["credential", "device"],
  ["certificate-issuer", "certificate issuer"],
]);

const FIELDS = new Map([
  ["notBefore", "valid from"],
  ["notAfter", "valid until"],
  ["graceUntil", "old password until"],
  ["allow", "allow list"],
  ["deny", "deny list"],
  ["barred", "serial numbers"],
  ["crls", "CRLs"],
]);

/** The type of an item's subject, such as "credential". */
export function subjectTypeOf({ action }: Change): string {
  return action.split(".")[0] ?? "";
}

/** The verb of an item's action, such as "revoke". */
export function actionVerbOf({ action }: Change): string {
  return action.slice(action.indexOf(".") + 1);
}

export const subjectNoun = (type: string): string => NOUNS.get(type) ?? type;

/** What was done, such as "device revoked". */
export function actionText(item: AuditItem): string {
  const [type, verb] = [subjectTypeOf(item), VERBS.get(actionVerbOf(item))];
  return verb ? `${subjectNoun(type)} ${verb}` : item.action;
}

function fieldText(field: string): string {
  // An attribute's name is the user's own.
  if (field.startsWith("attributes.")) return `attribute ${valueText(field.slice(11))}`;
  return FIELDS.get(field) ?? field.replace(/(?<=[a-z])[A-Z]/g, (it) => ` ${it.toLowerCase()}`);
}

/** Text is quoted if it could pass for several values, or for the words around it. */
export function valueText(value: unknown, most = Number.POSITIVE_INFINITY): string {
  if (typeof value === "string")
    return /^[^\s,;"()]+$/.test(value) && value !== "none" ? value : JSON.stringify(value);
  if (value === undefined || value === null) return "none";
  if (Array.isArray(value)) {
    const shown = value.slice(0, most).map((it) => valueText(it, most));
    const more = value.length > most ? ` and ${value.length - most} more` : "";
    return shown.join(", ") + more || "none";
  }
  if (typeof value !== "object") return `${value}`;
  if ("level" in value && "pattern" in value && Object.keys(value).length === 2)
    return `${value.level} ${valueText(value.pattern)}`;
  const parts = Object.entries(value).map(([name, it]) => `${fieldText(name)} ${valueText(it)}`);
  return `(${parts.join(", ")})`;
}

function changeText(change: FieldChange, verb: string, most?: number): string {
  const { from, to, added, removed, omitted } = change;
  const text = (value: unknown): string => valueText(value, most);
  if (added || removed) {
    const parts = [added && `added ${text(added)}`, removed && `removed ${text(removed)}`];
    return parts.filter(Boolean).join(" and ");
  }
  if (from === undefined && to === undefined) return omitted ? "too large to keep" : "changed";
  if (to === undefined && verb === "remove") return `was ${text(from)}`;
  return from === undefined ? text(to) : `from ${text(from)} to ${text(to)}`;
}

/** A line for each field, such as "groups: added x". A list is cut after `most` values. */
export function changeTexts(item: Change, most?: number): string[] {
  const verb = actionVerbOf(item);
  // The verb of a change of status says it all, as does a new device's usual status.
  const isPlain = ([field, { to }]: [string, FieldChange]): boolean =>
    field === "status" &&
    (["suspend", "resume", "revoke"].includes(verb) || (verb === "create" && to === "active"));
  return Object.entries(item.changes)
    .filter((it) => !isPlain(it))
    .map(([field, change]) => `${fieldText(field)}: ${changeText(change, verb, most)}`);
}

/** How the change came about, unless it was by a plain call of the API. */
export function originText({ via, key }: AuditItem): string | undefined {
  const parts = [via !== "api" && `via ${via}`, key && `with key ${key.name}`];
  return parts.filter(Boolean).join(", ") || undefined;
}

/** An export can be edited, so an entry that came from one is only as good as whoever restored it. */
export function restoredText({ restored }: AuditItem): string | undefined {
  return restored && `entry restored from an export by ${restored.by.name}`;
}
