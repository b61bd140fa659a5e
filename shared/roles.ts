// What each role of an API key may do. Every route names one entry of `ACCESS`.

export const ROLES = ["admin", "verify", "read", "backup"] as const;

export type Role = (typeof ROLES)[number];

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

/** Whether a key has this access, in the tenants that it covers. An unknown role has none. */
export function mayUse(key: { role: string; tenants?: string[] }, access: Access): boolean {
  const { roles, allTenants } = ACCESS[access];
  return roles.includes(key.role as Role) && !(allTenants && key.tenants);
}

/** The key that an access needs, such as "an admin or backup key for all tenants". */
export function keyNeeded(access: Access): string {
  const { roles, allTenants } = ACCESS[access];
  const named = roles.join(", ").replace(/, (?=\w+$)/, " or ");
  return `an ${named} key${allTenants ? " for all tenants" : ""}`;
}

/** Why a key is turned away, or nothing if it has the access. */
export function refusalOf(key: { role: string; tenants?: string[] }, access: Access) {
  if (mayUse(key, access)) return undefined;
  const onlyReads = key.role === "read" || key.role === "backup";
  const why = onlyReads && !mayUse({ role: key.role }, access) && access !== "export";
  return `This needs ${keyNeeded(access)}.${why ? ` A ${key.role} key can neither check nor change anything.` : ""}`;
}
