// Compares one tenant of the file with that tenant as it is held.
import type { Authority, AuthoritySettings } from "../../../shared/api/authorities.ts";
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import type { Rule } from "../../../shared/api/groups.ts";
import type { IssuerSettings } from "../../../shared/api/issuers.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import type { TenantRules } from "../../../shared/api/tenants.ts";
import { readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { type Missing, plannedChange } from "../plan/plan.ts";
import type { Held } from "./deployment.ts";
import type { Path } from "./faults.ts";
import { AUTHORITY, GROUP, ISSUER, type RecordType, TENANT } from "./records.ts";
import type { TenantConfig } from "./schema.ts";
import { plain, speltAsHeld, tenantSettings } from "./settings.ts";

/** One record that is to change. It lacks `before` if it is new, and `after` if it is to go. */
export interface Difference<Settings = unknown, Shown = unknown> {
  of: RecordType<Settings, Shown>;
  tenant: string;
  name: string;
  held?: Shown & { etag?: string };
  before?: Settings;
  after?: Settings;
}

export interface Comparison {
  held: Held;
  wanted: TenantConfig;
  settings?: Difference<TenantRules, TenantRules>;
  groups: Difference<Rule[], { rules: Rule[] }>[];
  issuers: Difference<IssuerSettings, IssuerSettings>[];
  authorities: Difference<AuthoritySettings, Authority>[];
  /** What the file lacks, and the run leaves. */
  missing: Missing[];
  /** Those of them that are built-in groups with rules of their own, which no run can decide on. */
  undecided: string[];
  /** How many groups of an import the file lacks. They are the import's to remove. */
  imported: number;
}

export function differencesIn(comparison: Comparison): Difference[] {
  const { settings, groups, issuers, authorities } = comparison;
  return [...(settings ? [settings] : []), ...groups, ...issuers, ...authorities];
}

/** Where the record is in the file, or would be. */
export function pathInFile({ of, tenant, name }: Difference): Path {
  return of.section ? ["tenants", tenant, of.section, name] : ["tenants", tenant];
}

export function changeOf({ of, name, held, before, after }: Difference): PlannedChange {
  const [old, wanted] = [before, after].map((it) => (it ? of.stateOf(name, it, held) : undefined));
  // The trail tells a CA's certificates apart by their ends, which a reissue may keep.
  const reissue = { action: `${of.type}.update`, subject: name, changes: { certificates: {} } };
  return plannedChange(of.type, old, wanted) ?? reissue;
}

function differenceOf<Settings extends object, Shown>(
  record: Pick<Difference<Settings, Shown>, "of" | "tenant" | "name" | "held">,
  wanted: Settings | undefined,
): Difference<Settings, Shown>[] {
  const before = record.held && record.of.settingsOf(record.held);
  // The order of a group's rules settles ties, so they are taken as they stand.
  const after = !wanted || Array.isArray(wanted) ? wanted : speltAsHeld(wanted, before);
  return sameJson(before, after) ? [] : [{ ...record, before, after }];
}

function mapValues<A, B>(all: Map<string, A>, change: (it: A) => B): Map<string, B> {
  return new Map([...all].map(([name, it]) => [name, change(it)]));
}

function asStored(authority: AuthoritySettings): AuthoritySettings {
  const certificates = readCaCertificates(authority.certificates).map(({ pem }) => pem);
  return { ...authority, certificates };
}

export function compare(held: Held, wanted: TenantConfig, prune: boolean): Comparison {
  const tenant = held.name;
  const missing: Missing[] = [];

  function section<Settings extends object, Shown>(
    of: RecordType<Settings, Shown>,
    stored: Map<string, Shown & { etag?: string }>,
    given: Map<string, Settings | undefined>,
  ): Difference<Settings, Shown>[] {
    return [...new Set([...given.keys(), ...stored.keys()])].sort().flatMap((name) => {
      if (given.get(name) || prune)
        return differenceOf({ of, tenant, name, held: stored.get(name) }, given.get(name));
      if (stored.has(name)) missing.push({ tenant, type: of.type, subject: name });
      return [];
    });
  }

  const settings = tenantSettings(wanted);
  settings.defaultGroups = plain(settings.defaultGroups) as string[] | undefined;
  if (held.settings?.keepHashes && !settings.keepHashes && !prune) {
    settings.keepHashes = held.settings.keepHashes;
    missing.push({ tenant, type: "setting", subject: "keepHashes" });
  }

  const unnamed = [...held.groups.values()].filter(({ name }) => !wanted.groups.has(name));
  const spared = new Set(
    unnamed.map(({ name }) => name).filter((it) => BUILT_IN.has(it) || isImportedGroup(it)),
  );
  const undecided = unnamed
    .filter(({ name, rules }) => BUILT_IN.has(name) && !sameJson(rules, BUILT_IN.get(name)))
    .map(({ name }) => name);
  missing.push(...undecided.map((subject) => ({ tenant, type: "group", subject })));

  return {
    ...{ held, wanted, missing, undecided },
    imported: [...spared].filter((name) => isImportedGroup(name)).length,
    settings: differenceOf({ of: TENANT, tenant, name: tenant, held: held.settings }, settings)[0],
    groups: section(
      GROUP,
      new Map([...held.groups].filter(([name]) => !spared.has(name))),
      mapValues(wanted.groups, (rules) => (rules.length > 0 ? rules : undefined)),
    ),
    issuers: section(ISSUER, held.issuers, wanted.issuers),
    authorities: section(AUTHORITY, held.authorities, mapValues(wanted.authorities, asStored)),
  };
}
