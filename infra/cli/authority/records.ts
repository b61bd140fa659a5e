// Reads, saves and prints authorities.

import { X509Certificate } from "node:crypto";
import {
  type Authority,
  type AuthoritySettings,
  authoritySchema,
} from "../../../shared/api/authorities.ts";
import type { CaCertificate } from "../../../shared/api/authority-health.ts";
import type { Condition } from "../../../shared/api/etags.ts";
import { type Editable, editable, editRecord } from "../conditional.ts";
import { call, type TenantOptions } from "../remote.ts";
import { print, printable, printList, printRecord, tell } from "../terminal/output.ts";
import { noticesOf, shortKeyId } from "./concerns.ts";

const HOUR_MS = 3_600_000;

export function pathOf({ tenant }: TenantOptions, name?: string): string {
  return `/v1/tenants/${tenant}/authorities${name ? `/${name}` : ""}`;
}

export function getAuthority(options: TenantOptions, name: string): Promise<Authority> {
  return call(options, { method: "GET", path: pathOf(options, name), answer: authoritySchema });
}

export function putAuthority(
  options: TenantOptions,
  name: string,
  body: Partial<AuthoritySettings>,
  condition: Condition,
): Promise<Authority> {
  const path = pathOf(options, name);
  return call(options, { method: "PUT", path, body, condition, answer: authoritySchema });
}

export function editableAuthority(options: TenantOptions, name: string): Editable<Authority> {
  return {
    ...editable(options, `the authority "${name}"`, pathOf(options, name), authoritySchema),
    view: ({ certificates, groups, nameFrom, closed }) => ({
      CAs: certificates.map((it) => `${shortKeyId(it)} (${it.subject}, until ${it.notAfter})`),
      ...{ groups, nameFrom, closed },
    }),
  };
}

/** Saves the settings that `revise` makes of an authority. `replaces` is as in an `Edit`. */
export function reviseAuthority(
  options: TenantOptions,
  name: string,
  revise: (held: Authority) => AuthoritySettings | Promise<AuthoritySettings>,
  replaces?: Partial<AuthoritySettings>,
): Promise<Authority> {
  return editRecord(editableAuthority(options, name), {
    replaces,
    async apply(held, condition) {
      if (!held) throw new Error(`There is no authority "${name}".`);
      return putAuthority(options, name, await revise(held), condition);
    },
  });
}

export function settingsOf(authority: Authority): AuthoritySettings {
  const { certificates, groups, nameFrom, closed } = authority;
  return { certificates: certificates.map(({ pem }) => pem), groups, nameFrom, closed };
}

export function parsed({ pem }: CaCertificate): X509Certificate {
  return new X509Certificate(pem);
}

function crlAge({ crl }: CaCertificate): string {
  if (!crl) return "none";
  const hours = Math.max(0, Math.floor((Date.now() - Date.parse(crl.thisUpdate)) / HOUR_MS));
  return hours < 48 ? `${hours}h` : `${Math.floor(hours / 24)}d`;
}

function warnOf(authority: Authority): void {
  for (const { detail, mend } of noticesOf(authority, Date.now()))
    tell(printable(`warning: ${detail}. ${mend}`));
}

export function showAuthority(authority: Authority, options: TenantOptions): void {
  const { certificates, ...settings } = authority;
  printRecord(options.json ? authority : settings, options);
  if (!options.json) {
    print("");
    printList(
      certificates,
      {
        KEY: shortKeyId,
        CA: (it) => it.subject,
        ENDS: (it) => it.notAfter,
        "CRL AGE": crlAge,
        ENTRIES: (it) => it.crl?.entries,
        "NEXT CRL": (it) => it.crl?.nextUpdate,
      },
      options,
    );
  }
  warnOf(authority);
}

export function showAuthorities(authorities: Authority[], options: TenantOptions): void {
  printList(
    authorities,
    {
      NAME: (it) => it.name,
      CA: (it) => it.certificates.map(({ subject }) => subject).join("; "),
      ENDS: (it) => it.certificates.map(({ notAfter }) => notAfter.slice(0, 10)),
      "CRL AGE": (it) => it.certificates.map(crlAge),
      "NEW DEVICES": (it) => (it.closed ? "refused" : "enrol"),
      GROUPS: (it) => it.groups,
    },
    options,
  );
  authorities.forEach(warnOf);
}
