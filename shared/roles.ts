// What each role of an API key may do. Every route names one entry of `ACCESS`.

export const ROLES = ["admin", "verify", "read", "backup"] as const;

export type Role = (typeof ROLES)[number];

interface Holder {
  role: Role;
  tenants?: string[];
}

interface Needs {
  roles: readonly Role[];
  /** Whether the key must be for all tenants. Otherwise it must cover the tenant in the path. */
  allTenants?: true;
  /** Set where gateways call, so that keys are read from a cache and no record is named. */
  forGateways?: true;
}

const NEEDS = {
  /** Checks a peer, or does anything else that is a gateway's work. */
  verify: { roles: ["admin", "verify"], forGateways: true },
  /** Reads what both gateways and people may see. */
  any: { roles: ROLES, forGateways: true },
  /** Reads a tenant, and shows no hash. */
  read: { roles: ["admin", "read", "backup"] },
  /** Reads what belongs to no one tenant, and shows no hash. */
  "read-all": { roles: ["admin", "read", "backup"], allTenants: true },
  /** Reads hashes. */
  export: { roles: ["admin", "backup"], allTenants: true },
  /** Changes a tenant. */
  admin: { roles: ["admin"] },
  /** Changes what belongs to no one tenant. */
  root: { roles: ["admin"], allTenants: true },
} satisfies Record<string, Needs>;

export type Access = keyof typeof NEEDS;

export const ACCESS: Record<Access, Needs> = NEEDS;

/** Whether a key has this access, in the tenants that it covers. */
export function mayUse(key: Holder, access: Access): boolean {
  const { roles, allTenants } = ACCESS[access];
  return roles.includes(key.role) && !(allTenants && key.tenants);
}

/** The key that an access needs, such as "an admin or backup key for all tenants". */
export function keyNeeded(access: Access): string {
  const { roles, allTenants } = ACCESS[access];
  const named = roles.join(", ").replace(/, (?=\w+$)/, " or ");
  return `an ${named} key${allTenants ? " for all tenants" : ""}`;
}

/** Whether the key can neither check nor change anything. */
export function isReadOnly({ role }: Pick<Holder, "role">): boolean {
  return role === "read" || role === "backup";
}

/** Why a key is turned away, or nothing if it has the access. */
export function refusalOf(key: Holder, access: Access): string | undefined {
  if (mayUse(key, access)) return undefined;
  const needs = `This needs ${keyNeeded(access)}.`;
  return isReadOnly(key) && !mayUse({ role: "backup" }, access)
    ? `${needs} A ${key.role} key can neither check nor change anything.`
    : needs;
}
