// A gateway is the keys that carry its name. The command and the console both build on this, so it
// imports only types.
import type { ApiKey } from "./keys.ts";

/** Where the bridge's service keeps its leases. */
const LEASE_FOLDER = "/var/lib/tollgate-bridge";

export interface AddedGateway {
  name: string;
  /** Absent if one of its keys covers all tenants. */
  tenants?: string[];
  preload: string[];
  /** Those of them that were removed since, and so are no longer preloaded. */
  endedPreload: string[];
  /** The ids of its keys, oldest first. A rotation adds one. */
  keys: string[];
  /** Whether any of them still works. */
  live: boolean;
  /** When the last of them ends, unless one never does. */
  notAfter?: string;
  createdAt: string;
}

function works({ notAfter, tenants }: ApiKey, now: number): boolean {
  return tenants?.length !== 0 && (notAfter === undefined || now < Date.parse(notAfter));
}

/** The gateways of these keys, by name. One that has working keys is described by those alone. */
export function gatewaysOf(keys: ApiKey[], now: number): AddedGateway[] {
  const byName = new Map<string, [ApiKey, ...ApiKey[]]>();
  for (const key of keys) {
    if (key.gateway !== undefined && !byName.get(key.gateway)?.push(key))
      byName.set(key.gateway, [key]);
  }
  const gateways = Array.from(byName, ([name, all]): AddedGateway => {
    const working = all.filter((key) => works(key, now));
    const shown = working.length > 0 ? working : all;
    const ends = shown.map((key) => key.notAfter);
    const each = (field: "tenants" | "preload" | "endedPreload"): string[] => [
      ...new Set(shown.flatMap((key) => key[field] ?? [])),
    ];
    return {
      name,
      tenants: shown.every((key) => key.tenants) ? each("tenants") : undefined,
      preload: each("preload"),
      endedPreload: each("endedPreload"),
      keys: all.map(({ id }) => id),
      live: working.length > 0,
      notAfter: ends.includes(undefined) ? undefined : ends.sort().at(-1),
      createdAt: all[0].createdAt,
    };
  });
  return gateways.sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** The groups of a key or a gateway, as a listing shows them. */
export function preloadsOf({
  preload = [],
  endedPreload,
}: Pick<ApiKey, "preload" | "endedPreload">): string[] {
  return preload.map((name) => (endedPreload?.includes(name) ? `${name} (removed)` : name));
}

export interface NewGateway {
  name: string;
  tenant: string;
  preload: string[];
  notAfter?: string;
  /** Where its bridge will find the functions. */
  url: URL;
}

/** The body of the `POST /v1/keys` that adds a gateway. */
export function keyRequestOf({ name, tenant, preload, notAfter }: NewGateway): object {
  const groups = preload.length > 0 ? preload : undefined;
  return { role: "verify", name, tenants: [tenant], gateway: name, preload: groups, notAfter };
}

function namesOwnMachine({ hostname }: URL): boolean {
  return /^(localhost|\[::1\]|127(\.\d+){3})$/.test(hostname);
}

function exposesKey(url: URL): boolean {
  return url.protocol === "http:" && !namesOwnMachine(url);
}

/** The bridge's settings, in lines that systemd and a shell read alike. */
export function environmentFile({ name, tenant, url }: NewGateway, key: string): string {
  const inert = (url.origin + url.pathname.replace(/\/+$/, "")).replace(
    /[^\w.:/%@+=,[\]-]/g,
    (it) => `%${it.charCodeAt(0).toString(16)}`,
  );
  const settings = {
    URL: inert,
    ...(exposesKey(url) && { ALLOW_HTTP: "true" }),
    KEY: key,
    TENANT: tenant,
    GATEWAY_NAME: name,
    LEASES: LEASE_FOLDER,
  };
  return Object.entries(settings)
    .map(([variable, value]) => `TOLLGATE_${variable}=${value}\n`)
    .join("");
}

export function sensitivityOf(preload: string[]): string {
  return `This key reads the password hashes of the members of ${preload.join(", ")}. It is as sensitive as a password file for them, so guard it and the gateway's lease folder as you would that file.`;
}

export interface Surroundings {
  hasLeases: boolean;
  /** Those of the groups to preload that have neither rules nor members. */
  missingGroups: string[];
  /** By such a group, words that name a near one. */
  hints?: Map<string, string>;
}

/** How the command or the console asks about the new gateway's tenant. */
export interface GroupLookup {
  hasRules(group: string): Promise<boolean>;
  /** A page of the group's members, which can be empty and still have a next one. */
  members(group: string, after: string | undefined): Promise<{ items: unknown[]; next?: string }>;
}

async function isInUse(group: string, { hasRules, members }: GroupLookup): Promise<boolean> {
  if (await hasRules(group)) return true;
  for (let after: string | undefined; ; ) {
    const { items, next } = await members(group, after);
    if (items.length > 0 || next === undefined) return items.length > 0;
    after = next;
  }
}

export async function missingAmong(groups: string[], lookup: GroupLookup): Promise<string[]> {
  const inUse = await Promise.all(groups.map((group) => isInUse(group, lookup)));
  return groups.filter((_, at) => !inUse[at]);
}

/** What would keep a new gateway from doing what its operator expects. */
export function warningsOf(
  { tenant, preload, notAfter, url }: NewGateway,
  { hasLeases, missingGroups, hints }: Surroundings,
): string[] {
  const loss = preload.length > 0 ? "preloads nobody" : "admits nobody in an outage";
  return [
    !hasLeases &&
      `Tenant "${tenant}" has no leases, so the gateway ${loss} until you run "tollgate tenant set ${tenant} --lease 7d".`,
    ...missingGroups.map(
      (name) =>
        `Tenant "${tenant}" has no group "${name}", and no credential is in one of that name. Check its spelling, or add its members.${hints?.get(name) ?? ""}`,
    ),
    notAfter !== undefined &&
      `Its key ends at ${notAfter}. From then on the gateway admits nobody, unless it has been given a new one.`,
    namesOwnMachine(url) &&
      "TOLLGATE_URL is a loopback address. Change it if the gateway is another machine.",
    exposesKey(url) &&
      "TOLLGATE_URL is plain HTTP, which exposes the key, every password and every preloaded hash on the way. Use https.",
  ].filter((it) => it !== false);
}
