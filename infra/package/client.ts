import * as z from "zod";
import type { AuditItem } from "../../shared/api/audit.ts";
import type { checkSchema, Verdict } from "../../shared/api/checks.ts";
import type { Condition, Tagged } from "../../shared/api/etags.ts";
import {
  type EventPage,
  type FeedEvent,
  type Place,
  positionSchema,
  receivedPageSchema,
} from "../../shared/api/events.ts";
import { selfSchema } from "../../shared/api/keys.ts";
import type { TenantRange } from "../../shared/api/metrics.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { Log } from "../../shared/log.ts";
import { createBatcher } from "../bridge/uplink/batcher.ts";
import { type ApiSettings, connectApi, LONG_DEADLINE_MS } from "../client/api.ts";
import { type AuditFilter, auditPages } from "../client/audit.ts";
import { type Activity, activity } from "./client/activity.ts";
import {
  type Authorities,
  authorities,
  type CertificateIssuers,
  certificateIssuers,
} from "./client/authorities.ts";
import { path, requireAllRead, sender } from "./client/calls.ts";
import { type Credentials, credentials } from "./client/credentials.ts";
import { type Repairs, repairs } from "./client/damage.ts";
import { type Gateways, gateways } from "./client/gateways.ts";
import { type Groups, groups } from "./client/groups.ts";
import { type Issuers, issuers } from "./client/issuers.ts";
import { type Keys, keys } from "./client/keys.ts";
import { type Protocols, protocols } from "./client/protocols.ts";
import { type Tenants, tenants } from "./client/tenants.ts";
import { type Backups, backups } from "./client/transfer.ts";

export { ApiError } from "../client/api.ts";
export type * from "./client/types.ts";
export type { AuditFilter, AuditItem, Condition, EventPage, FeedEvent, Place, Tagged, Verdict };

export type Check = z.input<typeof checkSchema>;
export type Self = z.output<typeof selfSchema>;

export interface ClientSettings extends Omit<ApiSettings, "local"> {
  /** Told why a check was unavailable. */
  log?: Log;
}

/** All but the checks reject with an `ApiError` if Tollgate refuses, and with another if it does not answer. */
export interface Client extends Backups {
  /** Never rejects: any failure is "unavailable". Checks that are made together share a request. */
  verify(check: Check): Promise<Verdict>;
  /** To read on, pass a page's `next` as `after`, with its `feed` and `mark`. */
  events(from?: {
    after?: number;
    feed?: string;
    mark?: string;
    limit?: number;
    /** A place that `setCursor` has stored, to read on from if `after` is absent. */
    cursor?: string;
    /** With neither, skips all that has happened so far. */
    start?: "end";
    /** Reads the feed of changes, which has positions of its own. */
    changes?: boolean;
  }): Promise<EventPage>;
  /** Stores how far a reader has got, and gives the cursor's position. */
  setCursor(name: string, place: Place): Promise<number>;
  tenants: Tenants;
  credentials(tenant: string): Credentials;
  groups(tenant: string): Groups;
  issuers(tenant: string): Issuers;
  authorities(tenant: string): Authorities;
  activity(tenant: string): Activity;
  certificateIssuers: CertificateIssuers;
  keys: Keys;
  gateways: Gateways;
  damage: Repairs;
  protocols: Protocols;
  /** Who changed what, newest first. */
  audit(filter?: AuditFilter): AsyncGenerator<AuditItem>;
  /** Describes the client's key. With a tenant, it also gives that tenant's `leaseSeconds`. */
  whoami(about?: { tenant?: string }): Promise<Self>;
  /** The gauges of the key's tenants, as Prometheus text. */
  metrics(range?: TenantRange): Promise<string>;
  /** Resolves if the functions are ready. */
  health(): Promise<void>;
  /** The OpenAPI document of the functions' own version. */
  openapi(): Promise<Record<string, unknown>>;
  close(): Promise<void>;
}

const utf8Text = z.instanceof(Uint8Array).transform((bytes) => new TextDecoder().decode(bytes));

const SILENT: Log = { info() {}, warn() {}, error() {} };

export function createClient({ log = SILENT, ...settings }: ClientSettings): Client {
  const api = connectApi(settings);
  // For requests on which the functions may work for longer than a check can wait.
  const patient = connectApi({ ...settings, deadlineMs: settings.deadlineMs ?? LONG_DEADLINE_MS });
  const [send, sendLong] = [sender(api), sender(patient)];
  return {
    verify: createBatcher({ api, log, deadlineMs: settings.deadlineMs ?? LIMITS.deadlineMs }),
    events: (query) => send("GET", "/v1/events", receivedPageSchema, { query, repeatable: true }),
    setCursor: async (name, json) =>
      (await send("PUT", path`/v1/cursors/${name}`, positionSchema.loose(), { json })).position,
    tenants: tenants(send, sendLong),
    credentials: (tenant) => credentials(send, sendLong, tenant),
    groups: (tenant) => groups(send, sendLong, tenant),
    issuers: (tenant) => issuers(send, tenant),
    authorities: (tenant) => authorities(send, sendLong, tenant),
    activity: (tenant) => activity(send, tenant),
    certificateIssuers: certificateIssuers(send),
    keys: keys(send),
    gateways: gateways(sendLong),
    damage: repairs(sendLong),
    protocols: protocols(send, log),
    ...backups(sendLong),
    metrics: (query) =>
      sendLong("GET", "/v1/metrics", utf8Text, { query, answerType: "text/plain" }),
    async *audit(filter = {}) {
      const unreadable: string[] = [];
      const trail = auditPages((it) => send(it.method, it.path, it.answer, it), filter);
      for await (const page of trail) {
        yield* page.items;
        unreadable.push(...(page.unreadable ?? []));
      }
      requireAllRead(unreadable);
    },
    whoami: (query) => send("GET", "/v1/whoami", selfSchema, { query }),
    async health() {
      await send("GET", "/healthz", z.object({ status: z.literal("ok") }));
    },
    openapi: () => send("GET", "/openapi.json", z.looseObject({ openapi: z.string() })),
    async close() {
      await Promise.all([api.close(), patient.close()]);
    },
  };
}
