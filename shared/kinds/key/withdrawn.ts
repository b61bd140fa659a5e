// A device remembers the keys that an operator took from it, so that an old file cannot bring one back.
import { digest } from "../../auth/secrets/digests.ts";
import type { DeviceKey, KeySubject } from "./description.ts";
import { endOf } from "./public-keys.ts";

const REMEMBERED = 16;

const markOf = ({ pem }: DeviceKey): string => digest(pem).slice(0, 16);

/** Whether the list has this key, for at least as long. */
export function holds(keys: DeviceKey[], key: DeviceKey): boolean {
  return keys.some((it) => it.pem === key.pem && endOf(it) >= endOf(key));
}

/** What the device remembers once it has these keys. */
export function withdrawnBy(current: KeySubject, keys: DeviceKey[]): KeySubject["withdrawn"] {
  const marks = current.publicKeys.filter((it) => !holds(keys, it)).map(markOf);
  if (marks.length === 0) return current.withdrawn;
  return [...new Set([...marks, ...(current.withdrawn ?? [])])].slice(0, REMEMBERED);
}

export function bringsBack({ publicKeys, withdrawn = [] }: KeySubject, keys: DeviceKey[]): boolean {
  return keys.some((it) => withdrawn.includes(markOf(it)) && !holds(publicKeys, it));
}
