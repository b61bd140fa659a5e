// The types that the package exports. The functions beside them are not its interface.
export type { Activity, CredentialActivity, Gateway, TenantActivity } from "./activity.ts";
export type {
  Authorities,
  Authority,
  AuthoritySettings,
  BarCounts,
  BarredSerial,
  CertificateIssuer,
  CertificateIssuers,
  CrlAnswer,
} from "./authorities.ts";
export type {
  Credential,
  CredentialFilter,
  CredentialPatch,
  Credentials,
  NewCredential,
  PatchedCredential,
  RotationResult,
  StatusChange,
  StatusResult,
} from "./credentials.ts";
export type { Damage, Repairs } from "./damage.ts";
export type {
  GatewayKey,
  GatewayReport,
  Gateways,
  PreloadAnswer,
  PreloadRequest,
} from "./gateways.ts";
export type {
  Group,
  GroupAnswer,
  GroupSettings,
  Groups,
  PastMember,
  Rule,
  TopicTrial,
  TopicTrialResult,
} from "./groups.ts";
export type { Issuer, IssuerSettings, Issuers, KeyTrial } from "./issuers.ts";
export type { ApiKey, Keys, NewKey } from "./keys.ts";
export type { CredidAnswer, CredidCall, Protocols } from "./protocols.ts";
export type { Tenant, TenantRemoval, TenantSettings, Tenants } from "./tenants.ts";
export type {
  Backups,
  BulkResult,
  BulkWrites,
  ExportLine,
  GroupChange,
  ImportOptions,
  ImportRow,
  PlannedChange,
  Planning,
  RestoreOptions,
} from "./transfer.ts";
