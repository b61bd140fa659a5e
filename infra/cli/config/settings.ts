// The settings of a stored record, and when two spellings of a setting mean the same.
import { type IssuerSettings, issuerSettingsSchema } from "../../../shared/api/issuers.ts";
import { type TenantRules, tenantRulesSchema } from "../../../shared/api/tenants.ts";
import { sameJson } from "../../../shared/canonical-json.ts";

function pick<T>(record: T, shape: object): T {
  const fields = Object.keys(shape) as (keyof T)[];
  return Object.fromEntries(fields.map((field) => [field, record[field]])) as T;
}

export function tenantSettings(tenant: TenantRules): TenantRules {
  return pick(tenant, tenantRulesSchema.shape);
}

export function issuerSettings(issuer: IssuerSettings): IssuerSettings {
  return pick(issuer, issuerSettingsSchema.shape);
}

/** A setting's list has no order, and 0, false and an empty list all mean that it is not set. */
export function plain(value: unknown): unknown {
  if (!Array.isArray(value)) return value || undefined;
  return value.length > 0 ? [...new Set(value)].sort() : undefined;
}

/** The wanted settings, each spelt as it is held if it means the same, so that it is no change. */
export function speltAsHeld<T extends object>(wanted: T, held: T | undefined): T {
  if (!held) return wanted;
  const fields = Object.keys({ ...held, ...wanted }) as (keyof T)[];
  const choose = (field: keyof T): unknown =>
    (sameJson(plain(held[field]), plain(wanted[field])) ? held : wanted)[field];
  return Object.fromEntries(fields.map((field) => [field, choose(field)])) as T;
}
