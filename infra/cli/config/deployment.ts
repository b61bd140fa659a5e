// Reads what a deployment holds of the things that a configuration describes.
import type * as z from "zod";
import { type Authority, authoritySchema } from "../../../shared/api/authorities.ts";
import { type Tagged, withEtag } from "../../../shared/api/etags.ts";
import { pageOf } from "../../../shared/api/fields.ts";
import { type Group, groupSchema } from "../../../shared/api/groups.ts";
import { type Issuer, issuerSchema } from "../../../shared/api/issuers.ts";
import { type Tenant, tenantSchema } from "../../../shared/api/tenants.ts";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { ApiError } from "../../client/api.ts";
import { call, isUnknownRoute, type RemoteOptions, unlessMissing } from "../remote.ts";

const TENANTS_AT_ONCE = 4;

/** One tenant as it was read. */
export interface Held {
  name: string;
  /** Absent if the tenant does not exist. It then has the groups that it would start with. */
  settings?: Tagged<Tenant>;
  groups: Map<string, Tagged<Group>>;
  issuers: Map<string, Tagged<Issuer>>;
  authorities: Map<string, Tagged<Authority>>;
}

/** All of a listing. One with a gap would show false differences, so that throws. */
export async function* listWhole<T>(
  options: RemoteOptions,
  path: string,
  item: z.ZodType<T>,
  filter: Record<string, string> = {},
): AsyncGenerator<T> {
  let after: string | undefined;
  do {
    const query = { ...filter, after, limit: LIMITS.pageMax };
    const page = await call(options, { method: "GET", path, query, answer: pageOf(item) });
    if (page.unreadable?.length) {
      throw new Error(
        `${page.unreadable.join(", ")} cannot be read; see "tollgate damage list". Nothing was changed.`,
      );
    }
    yield* page.items;
    after = page.next;
  } while (after !== undefined);
}

async function byName<T extends { name: string }>(all: AsyncIterable<T>): Promise<Map<string, T>> {
  const found = new Map<string, T>();
  for await (const it of all) found.set(it.name, it);
  return found;
}

export async function tenantNames(options: RemoteOptions): Promise<string[]> {
  return [...(await byName(listWhole(options, "/v1/tenants", tenantSchema))).keys()];
}

async function readTenant(options: RemoteOptions, name: string): Promise<Held> {
  const path = `/v1/tenants/${name}`;
  const settings = await unlessMissing(
    call(options, { method: "GET", path, answer: withEtag(tenantSchema), tagged: true }),
  );
  if (!settings) {
    const groups = new Map([...BUILT_IN].map(([name, rules]) => [name, { name, rules }]));
    return { name, groups, issuers: new Map(), authorities: new Map() };
  }
  const [groups, issuers, authorities] = await Promise.all([
    byName(listWhole(options, `${path}/groups`, withEtag(groupSchema))),
    byName(listWhole(options, `${path}/issuers`, withEtag(issuerSchema))),
    byName(listWhole(options, `${path}/authorities`, withEtag(authoritySchema))).catch((error) => {
      if (isUnknownRoute(error)) return new Map<string, Authority>();
      throw error;
    }),
  ]);
  return { name, settings, groups, issuers, authorities };
}

export async function readTenants(options: RemoteOptions, names: string[]): Promise<Held[]> {
  const all: Held[] = [];
  for (const some of chunks(names, TENANTS_AT_ONCE))
    all.push(...(await Promise.all(some.map((name) => readTenant(options, name)))));
  return all;
}

/** Whether the functions are those of 0.3.0 or earlier, which have no route for authorities. */
export async function areOld(options: RemoteOptions, tenant: string): Promise<boolean> {
  const [path, answer] = [`/v1/tenants/${tenant}/authorities`, pageOf(authoritySchema)];
  try {
    await call(options, { method: "GET", path, query: { limit: 1 }, answer });
    return false;
  } catch (error) {
    if (error instanceof ApiError && error.code === "not_found") return isUnknownRoute(error);
    throw error;
  }
}
