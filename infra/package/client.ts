import * as z from "zod";
import type { AuditItem } from "../../shared/api/audit.ts";
import {
  type Authority,
  authoritySchema,
  type authoritySettingsSchema,
} from "../../shared/api/authorities.ts";
import type { checkSchema, Verdict } from "../../shared/api/checks.ts";
import type { CredentialFilter } from "../../shared/api/credential-filter.ts";
import {
  type Credential,
  credentialCountSchema,
  type credentialPatchSchema,
  type newCredentialSchema,
  type PatchedCredential,
  patchedCredentialSchema,
} from "../../shared/api/credentials.ts";
import { type Condition, type Tagged, withEtag } from "../../shared/api/etags.ts";
import { type EventPage, receivedPageSchema } from "../../shared/api/events.ts";
import { pageOf } from "../../shared/api/fields.ts";
import {
  type Group,
  type GroupAnswer,
  groupAnswerSchema,
  type groupRulesSchema,
} from "../../shared/api/groups.ts";
import { type Issuer, issuerSchema, type issuerSettingsSchema } from "../../shared/api/issuers.ts";
import { type ApiKey, keySchema, type NewKey } from "../../shared/api/keys.ts";
import {
  type StatusResult,
  statusAnswerSchema,
  type statusChangeSchema,
} from "../../shared/api/status-changes.ts";
import { type Tenant, type tenantBodySchema, tenantSchema } from "../../shared/api/tenants.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Log } from "../../shared/log.ts";
import { createBatcher } from "../bridge/uplink/batcher.ts";
import { type ApiRequest, type ApiSettings, connectApi } from "../client/api.ts";
import { type AuditFilter, auditPages } from "../client/audit.ts";

export { ApiError } from "../client/api.ts";
export type {
  ApiKey,
  AuditFilter,
  AuditItem,
  Authority,
  Condition,
  Credential,
  EventPage,
  Group,
  Issuer,
  StatusResult,
  Tagged,
  Tenant,
  Verdict,
};

export type Check = z.input<typeof checkSchema>;

export interface ClientSettings extends Omit<ApiSettings, "local"> {
  /** Told why a check was unavailable. */
  log?: Log;
}

interface Listed<T> {
  list(): AsyncGenerator<T>;
  remove(id: string): Promise<void>;
}

/** Its records have an `etag`, which a `Condition` takes as `ifMatch`. */
interface Guarded<T> {
  list(): AsyncGenerator<Tagged<T>>;
  get(id: string): Promise<Tagged<T>>;
  remove(id: string, condition?: Condition): Promise<void>;
}

interface Named<T, Settings> extends Guarded<T> {
  set(name: string, settings: Settings, condition?: Condition): Promise<Tagged<T>>;
}

/** Times are in RFC 3339. */
type Filter = CredentialFilter<string>;

function queryOf(filter: Filter): Record<keyof Filter, string | undefined> {
  const { prefix, status, kind, group, authority, endsBefore, endsAfter } = filter;
  return { prefix, status, kind, group, authority, endsBefore, endsAfter };
}

/** A listing throws this last, so that a caller gets all the rest, and cannot take it for the whole. */
function requireAllRead(unreadable: string[]): void {
  if (unreadable.length > 0)
    throw new Error(`these records cannot be read: ${unreadable.join(", ")}`);
}

export interface Credentials extends Guarded<Credential> {
  /** Those that pass all of the filter. With a `prefix`, they come in name order. */
  list(filter?: Filter): AsyncGenerator<Tagged<Credential>>;
  count(filter?: Filter): Promise<number>;
  add(credential: z.input<typeof newCredentialSchema>): Promise<Tagged<Credential>>;
  update(
    id: string,
    patch: z.input<typeof credentialPatchSchema>,
    condition?: Condition,
  ): Promise<Tagged<PatchedCredential>>;
  /**
   * Suspends, resumes or revokes up to 256, and gives a result for each, in order. If it rejects,
   * some may have been changed: call it again.
   */
  setStatus(change: z.input<typeof statusChangeSchema>): Promise<StatusResult[]>;
}

/** All but `verify` reject with an `ApiError` if Tollgate refuses, and with another if it does not answer. */
export interface Client {
  /** Never rejects: any failure is "unavailable". Checks that are made together share a request. */
  verify(check: Check): Promise<Verdict>;
  /** To read on, pass a page's `next` as `after`, with its `feed` and `mark`. */
  events(from?: {
    after?: number;
    feed?: string;
    mark?: string;
    limit?: number;
  }): Promise<EventPage>;
  tenants: Named<Tenant, z.input<typeof tenantBodySchema>>;
  credentials(tenant: string): Credentials;
  groups(tenant: string): Named<GroupAnswer, z.input<typeof groupRulesSchema>>;
  issuers(tenant: string): Named<Issuer, z.input<typeof issuerSettingsSchema>>;
  authorities(tenant: string): Named<Authority, z.input<typeof authoritySettingsSchema>>;
  keys: Listed<ApiKey> & { add(key: NewKey): Promise<ApiKey> };
  /** Who changed what, newest first. */
  audit(filter?: AuditFilter): AsyncGenerator<AuditItem>;
  close(): Promise<void>;
}

const SILENT: Log = { info() {}, warn() {}, error() {} };

export function createClient({ log = SILENT, ...settings }: ClientSettings): Client {
  const api = connectApi(settings);

  function collection<T>(
    path: string,
    answer: z.ZodType<Tagged<T>>,
  ): Named<T, object> & {
    add(body: object): Promise<Tagged<T>>;
    update(id: string, body: object, condition?: Condition): Promise<Tagged<T>>;
  } {
    const at = (id: string): string => `${path}/${encodeURIComponent(id)}`;
    const send = (
      method: ApiRequest<T>["method"],
      to: string,
      body?: object,
      condition?: Condition,
    ): Promise<Tagged<T>> =>
      api.call({ method, path: to, body: JSON.stringify(body), answer, condition, tagged: true });
    return {
      get: (id) => send("GET", at(id)),
      // Settings are often a record that was read, and its `etag` is none of them.
      set: (id, body, condition) => send("PUT", at(id), { ...body, etag: undefined }, condition),
      add: (body) => send("POST", path, body),
      update: (id, body, condition) => send("PATCH", at(id), body, condition),
      remove: (id, condition) =>
        api.call({ method: "DELETE", path: at(id), condition, answer: z.undefined() }),
      async *list(filter: Filter = {}) {
        const unreadable: string[] = [];
        let after: string | undefined;
        do {
          const page = await api.call({
            method: "GET",
            path,
            query: { ...queryOf(filter), after },
            answer: pageOf(answer),
          });
          yield* page.items;
          unreadable.push(...(page.unreadable ?? []));
          after = page.next;
        } while (after !== undefined);
        requireAllRead(unreadable);
      },
    };
  }

  const inTenant = (tenant: string, what: string): string =>
    `/v1/tenants/${encodeURIComponent(tenant)}/${what}`;
  return {
    verify: createBatcher({ api, log, deadlineMs: settings.deadlineMs ?? LIMITS.deadlineMs }),
    events: (query) =>
      api.call({
        method: "GET",
        path: "/v1/events",
        query,
        answer: receivedPageSchema,
        repeatable: true,
      }),
    tenants: collection("/v1/tenants", withEtag(tenantSchema)),
    credentials: (tenant) => ({
      ...collection(inTenant(tenant, "credentials"), withEtag(patchedCredentialSchema)),
      async count(filter = {}) {
        const [path, answer] = [inTenant(tenant, "credential-count"), credentialCountSchema];
        let count = 0;
        let after: string | undefined;
        do {
          const query = { ...queryOf(filter), after };
          const part = await api.call({ method: "GET", path, query, answer });
          requireAllRead(part.unreadable ?? []);
          count += part.count;
          after = part.next;
        } while (after !== undefined);
        return count;
      },
      async setStatus(change) {
        const [path, body] = [inTenant(tenant, "status-changes"), JSON.stringify(change)];
        return (await api.call({ method: "POST", path, body, answer: statusAnswerSchema })).results;
      },
    }),
    groups: (tenant) => collection(inTenant(tenant, "groups"), withEtag(groupAnswerSchema)),
    issuers: (tenant) => collection(inTenant(tenant, "issuers"), withEtag(issuerSchema)),
    authorities: (tenant) => collection(inTenant(tenant, "authorities"), withEtag(authoritySchema)),
    keys: collection("/v1/keys", keySchema),
    async *audit(filter = {}) {
      const unreadable: string[] = [];
      for await (const page of auditPages(api.call, filter)) {
        yield* page.items;
        unreadable.push(...(page.unreadable ?? []));
      }
      requireAllRead(unreadable);
    },
    close: api.close,
  };
}
