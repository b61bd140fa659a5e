// The four types of record that a configuration holds, as the plan shows them and the API takes them.
import type * as z from "zod";
import {
  type Authority,
  type AuthoritySettings,
  authoritySchema,
} from "../../../shared/api/authorities.ts";
import { groupSchema, type Rule } from "../../../shared/api/groups.ts";
import { type IssuerSettings, issuerSchema } from "../../../shared/api/issuers.ts";
import { type TenantRules, tenantSchema } from "../../../shared/api/tenants.ts";
import { isSameCa, readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { type State, subjectTypeAt } from "../../../shared/auth/commit/audit-states.ts";
import { slots } from "../../../shared/store/records.ts";
import type { Key } from "../../../shared/store/store.ts";
import { settingsOf } from "../authority/records.ts";
import { issuerSettings, tenantSettings } from "./settings.ts";

export interface RecordType<Settings = unknown, Shown = unknown> {
  type: string;
  /** Its key in a tenant of the file, which is also its part of the API's path. */
  section?: string;
  answer: z.ZodObject;
  settingsOf(shown: Shown): Settings;
  /** As the audit trail would show it. `held` is the record that these settings replace. */
  stateOf(name: string, settings: Settings, held: Shown | undefined): State | undefined;
  bodyOf?(settings: Settings, before: Settings | undefined): object;
}

function asInTrail(key: Key, record: object): State | undefined {
  return subjectTypeAt(key)?.stateOf(record as never, Date.now());
}

export const TENANT: RecordType<TenantRules, TenantRules> = {
  type: "tenant",
  answer: tenantSchema,
  settingsOf: tenantSettings,
  stateOf: (name, settings) => asInTrail(slots.tenants.at(name), { name, ...settings }),
  // The functions keep these two unless they are named, and those of 0.3.0 refuse them if they are.
  bodyOf: (settings, before) => ({
    ...settings,
    defaultGroups: settings.defaultGroups ?? (before?.defaultGroups && []),
    keepHashes: settings.keepHashes ?? (before?.keepHashes && null),
  }),
};

export const GROUP: RecordType<Rule[], { rules: Rule[] }> = {
  type: "group",
  section: "groups",
  answer: groupSchema,
  settingsOf: ({ rules }) => rules,
  stateOf: (name, rules) => asInTrail(slots.groups("").at(name), { name, rules }),
  bodyOf: (rules) => ({ rules }),
};

export const ISSUER: RecordType<IssuerSettings, IssuerSettings> = {
  type: "issuer",
  section: "issuers",
  answer: issuerSchema,
  settingsOf: issuerSettings,
  stateOf: (name, settings) => asInTrail(slots.issuer("", ""), { name, ...settings }),
};

export const AUTHORITY: RecordType<AuthoritySettings, Authority> = {
  type: "authority",
  section: "authorities",
  answer: authoritySchema,
  settingsOf,
  stateOf(name, settings, held) {
    const earlier = held ? readCaCertificates(settingsOf(held).certificates) : [];
    const certificates = readCaCertificates(settings.certificates).map((ca) => {
      const crl = held?.certificates[earlier.findIndex((it) => isSameCa(it, ca))]?.crl;
      return { ...ca, crl: crl && { ...crl, thisUpdate: Date.parse(crl.thisUpdate) } };
    });
    const flags = { closed: settings.closed || undefined, restoring: held?.restoring };
    return asInTrail(slots.authorities("").at(name), { name, ...settings, ...flags, certificates });
  },
};
