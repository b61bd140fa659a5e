import { ALL_KINDS, type KindField, kindOfCheck } from "../kinds/registry/descriptions.ts";

export interface Nameable extends Partial<Record<KindField, string>> {
  clientId?: string;
  attributes?: Record<string, string | string[]>;
}

/**
 * What a credential is searched by: its name, and for a certificate that its common name names, its
 * client id too. The stored index depends on it.
 */
export function namesOf(credential: Nameable): [string, ...string[]] {
  const { username, clientId, serialNumber, attributes } = credential;
  if (username) return [username];
  const [cn] = [attributes?.cn].flat();
  if (serialNumber && cn && clientId) return [cn, clientId];
  const own = ALL_KINDS.map(({ nameField }) => credential[nameField]).find(Boolean);
  return [clientId || cn || own || ""];
}

/** What a credential is shown by. */
export function nameOf(credential: Nameable): string {
  return namesOf(credential)[0];
}

/** What a check or a row of an import names its credential by, such as a serial number. */
export function presentedName(it: Nameable & { type?: string }): string | undefined {
  const kind = kindOfCheck(it.type ?? "");
  return kind && it[kind.nameField];
}
