// The command, the library and the bridge of 0.3.0 fail on a role that they do not know.
import { isReadOnly } from "../roles.ts";
import type { ApiKey } from "./keys.ts";
import { KINDS_HEADER } from "./known-kinds.ts";

/** They name themselves, and declare no kinds. Any other caller is told each role as it is. */
export function knowsOnlyTwoRoles(headers: Headers): boolean {
  return !headers.has(KINDS_HEADER) && /^tollgate\//.test(headers.get("user-agent") ?? "");
}

/** A key as this caller can parse it. The name says the role where the field cannot. */
export function keyFor(key: ApiKey, headers: Headers): ApiKey {
  if (!isReadOnly(key) || !knowsOnlyTwoRoles(headers)) return key;
  return { ...key, role: "verify", name: `${key.name ?? ""} (really a ${key.role} key)`.trim() };
}
