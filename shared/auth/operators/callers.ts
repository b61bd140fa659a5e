import { LRUCache } from "lru-cache";
import { RequestError } from "../../api/problem.ts";
import { LIMITS } from "../../limits.ts";
import { read, watching } from "../../store/access.ts";
import { type ApiKeyRecord, slots } from "../../store/records.ts";
import { isGeneratedKey } from "../../wire/generated-secret.ts";
import type { Authority } from "../commit/write-context.ts";
import { digest, sameText } from "../secrets/digests.ts";
import type { Services } from "../services.ts";
import { includesTenant, tenantIdOf, withLiveTenants } from "../tenants/ids.ts";
import type { HostKey } from "./host-keys.ts";
import type { Principal } from "./principal.ts";

/** Knows callers by their API keys. */
export interface Callers {
  /** With `fresh`, a key that another instance has just removed is refused too. */
  identify(secret: string, options: { fresh: boolean }): Promise<Principal | undefined>;
  /** Makes this instance read every key again. */
  forget(): void;
}

export function hasEnded({ notAfter }: Pick<ApiKeyRecord, "notAfter">, now: number): boolean {
  return notAfter !== undefined && now >= notAfter;
}

export function createCallers({ store, now }: Services, hostKeys: HostKey[]): Callers {
  const held = hostKeys.map(({ secret, principal }) => ({ hash: digest(secret), principal }));
  const cache = new LRUCache<string, { principal: Principal; readAt: number }>({
    max: LIMITS.apiKeyCacheEntries,
  });

  async function stored(hash: string, fresh: boolean): Promise<Principal | undefined> {
    const readAt = now();
    const cached = fresh ? undefined : cache.get(hash);
    if (cached && Math.abs(readAt - cached.readAt) < LIMITS.apiKeyCacheMs) return cached.principal;
    const key = await read(store, slots.apiKey(hash));
    const [live] = await withLiveTenants(store, key ? [key.record] : []);
    const principal = live && { ...live, stored: key };
    if (principal) cache.set(hash, { principal, readAt });
    else cache.delete(hash);
    return principal;
  }

  return {
    async identify(secret, { fresh }) {
      const hash = digest(secret);
      const host = held.find((key) => sameText(key.hash, hash));
      if (host) return host.principal;
      const principal =
        cache.has(hash) || isGeneratedKey(secret) ? await stored(hash, fresh) : undefined;
      return principal && !hasEnded(principal, now()) ? principal : undefined;
    },
    forget: () => cache.clear(),
  };
}

/** The authority of a key that was entitled to its request when that arrived. */
export function keyAuthority(
  { store, now }: Pick<Services, "store" | "now">,
  { id, stored, tenants }: Principal,
): Authority {
  return {
    rank: "key",
    origin: {
      actor: { id, name: stored?.record.name ?? stored?.record.gateway ?? id },
      via: "api",
    },
    limited: tenants !== undefined,
    async conditions(tenant) {
      if (!stored) return [];
      const reader = watching(store);
      const key = (await read(reader, stored.slot))?.record;
      const reaches = async (names: string[]): Promise<boolean> =>
        tenant === undefined
          ? tenants !== undefined
          : includesTenant({ ...key, tenants: names }, tenant, await tenantIdOf(reader, tenant));
      const stands = key?.role === stored.record.role && !hasEnded(key, now());
      if (stands && (!key.tenants || (await reaches(key.tenants)))) return reader.conditions;
      throw new RequestError("bad_key", "The key, or its tenant, ended during the request.");
    },
  };
}
