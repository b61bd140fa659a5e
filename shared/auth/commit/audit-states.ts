// What the audit trail shows of each record. Every field is named here, so that a new one, which
// may be a secret, stays out of the trail until someone adds it.
import { hash } from "node:crypto";
import { nameOf } from "../../api/credential-name.ts";
import { DEFAULT_TENANT } from "../../api/fields.ts";
import { canonicalJson } from "../../canonical-json.ts";
import { KINDS, kindOfCheck } from "../../kinds/registry/descriptions.ts";
import { familyOf } from "../../store/families.ts";
import type {
  ApiKeyRecord,
  AuthorityRecord,
  CertificateIssuerRecord,
  CredentialRecord,
  GroupRecord,
  IssuerRecord,
  TenantRecord,
} from "../../store/records.ts";
import type { Key } from "../../store/store.ts";
import { iso } from "../../time.ts";
import { derOf } from "../../wire/x509.ts";
import { BUILT_IN } from "../rules/built-in.ts";

/** A subject before or after a change. */
export interface State {
  name: string;
  id?: string;
  fields: Record<string, unknown>;
  /** Fields whose change is recorded, but never their values. */
  secrets?: Record<string, string | undefined>;
}

export interface SubjectType {
  type: string;
  /** Gives nothing for a record that only marks a removal. */
  stateOf(record: never, now: number): State | undefined;
  /** What there is while no record is stored. */
  implied?(key: Key): State | undefined;
}

function pick(record: object, fields: readonly string[]): State["fields"] {
  return Object.fromEntries(fields.map((field) => [field, Reflect.get(record, field)]));
}

/** The start of a public key's SHA-256. For a device's, that is how the API's fingerprint starts. */
function fingerprint(publicKey: string | Uint8Array): string {
  return hash("sha256", publicKey).slice(0, 16);
}

export function credentialState(record: CredentialRecord, now: number): State {
  const { type, status, clientId, notBefore, notAfter } = record;
  const { identifiedBy, details } = KINDS[type];
  const fields: State["fields"] = { kind: type, status, clientId };
  for (const field of [...identifiedBy, ...details.map(([it]) => it)])
    if (field !== "username") fields[field] = Reflect.get(record, field);
  fields.groups = record.groups.map(({ name }) => name);
  fields.notBefore = iso(notBefore);
  fields.notAfter = iso(notAfter);
  for (const [name, value] of Object.entries(record.attributes))
    fields[`attributes.${name}`] = value;
  if ("previous" in record && record.previous && record.previous.until > now)
    fields.graceUntil = iso(record.previous.until);
  if ("certificates" in record)
    fields.serialNumbers = record.certificates?.map(({ serialNumber }) => serialNumber);
  if ("publicKeys" in record) {
    fields.publicKeys = record.publicKeys.map(({ algorithm, pem, notAfter }) => ({
      algorithm,
      fingerprint: fingerprint(derOf(pem)),
      notAfter: iso(notAfter),
    }));
  }
  const secrets = "hash" in record ? { password: record.hash } : undefined;
  return { name: nameOf(record), id: record.id, fields, secrets };
}

function tenant(record: TenantRecord): State {
  const fields = [
    ...["allow", "deny", "minSeclevel", "curveAllowAny", "leaseSeconds"],
    ...["keepHashes", "defaultGroups"],
  ];
  return { name: record.name, fields: pick(record, fields) };
}

function group({ name, rules }: Pick<GroupRecord, "name" | "rules">): State | undefined {
  return rules && { name, fields: { rules } };
}

export function issuerState(record: Omit<IssuerRecord, "tenant">): State {
  const fields = pick(record, [
    ...["issuer", "audiences", "audienceClaim", "jwksUri", "requiredScopes"],
    ...["usernameClaim", "defaultUsername", "basePaths", "restrictedPaths"],
  ]);
  const keys = record.jwks?.keys.map((key) => ({
    kid: key.kid,
    fingerprint: fingerprint(canonicalJson(key)),
  }));
  return { name: record.name, fields: { ...fields, keys } };
}

function authority(record: AuthorityRecord): State {
  const certificates = record.certificates.map(({ issuer, keyId, notAfter }) => ({
    issuer,
    keyId,
    notAfter: iso(notAfter),
  }));
  const crls = record.certificates.flatMap(({ keyId, crl }) =>
    crl ? { keyId, thisUpdate: iso(crl.thisUpdate), entries: crl.entries } : [],
  );
  const fields = pick(record, ["groups", "nameFrom", "closed", "restoring"]);
  return { name: record.name, fields: { ...fields, certificates, crls } };
}

function apiKey(record: ApiKeyRecord): State {
  const { id, name, gateway, preload, notAfter } = record;
  const fields = {
    ...pick(record, ["role", "tenants", "gateway"]),
    preload: preload?.map((group) => group.name),
    notAfter: iso(notAfter),
  };
  return { name: name ?? gateway ?? id, id, fields };
}

function certificateIssuer({ issuer, tenants }: CertificateIssuerRecord): State {
  return { name: issuer, fields: { tenants } };
}

const CREDENTIAL: SubjectType = { type: "credential", stateOf: credentialState };

const TYPES = new Map<string, SubjectType>(
  Object.entries({
    tenants: {
      type: "tenant",
      stateOf: tenant,
      implied: ({ name }) =>
        name === DEFAULT_TENANT ? tenant({ name, allow: [], deny: [] }) : undefined,
    },
    groups: {
      type: "group",
      stateOf: group,
      implied: ({ name }) => group({ name, rules: BUILT_IN.get(name) }),
    },
    issuer: { type: "issuer", stateOf: issuerState },
    authorities: { type: "authority", stateOf: authority },
    "api-key": { type: "key", stateOf: apiKey },
    "certificate-issuers": { type: "certificate-issuer", stateOf: certificateIssuer },
  } satisfies Record<string, SubjectType>),
);

/** The type of subject at a key. There is none for indexes and other bookkeeping. */
export function subjectTypeAt(key: Key): SubjectType | undefined {
  const family = familyOf(key);
  return kindOfCheck(family) ? CREDENTIAL : TYPES.get(family);
}

/** The type of this name, such as "group". */
export function subjectTypeNamed(name: string): SubjectType | undefined {
  return [...TYPES.values()].find(({ type }) => type === name);
}
