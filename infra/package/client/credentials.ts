import type * as z from "zod";
import type { CredentialFilter as Filter } from "../../../shared/api/credential-filter.ts";
import {
  type Credential,
  credentialCountSchema,
  type credentialPatchSchema,
  expiringSchema,
  type newCredentialSchema,
  type PatchedCredential,
  patchedCredentialSchema,
} from "../../../shared/api/credentials.ts";
import { type Condition, type Tagged, withEtag } from "../../../shared/api/etags.ts";
import {
  type graceChangesSchema,
  lookupAnswerSchema,
  type lookupSchema,
  type RotationResult,
  rotationAnswerSchema,
  type rotationsSchema,
} from "../../../shared/api/rotations.ts";
import {
  type StatusResult,
  statusAnswerSchema,
  type statusChangeSchema,
} from "../../../shared/api/status-changes.ts";
import { items, pages, path, requireAllRead, type Send } from "./calls.ts";
import { type Guarded, guarded } from "./collection.ts";
import { type BulkWrites, bulkWrites, type Planning } from "./transfer.ts";

export type { Credential, PatchedCredential, RotationResult, StatusResult };
export type NewCredential = z.input<typeof newCredentialSchema>;
export type CredentialPatch = z.input<typeof credentialPatchSchema>;
export type StatusChange = z.input<typeof statusChangeSchema>;
/** Times are in RFC 3339. */
export type CredentialFilter = Filter<string>;

export interface Credentials extends Guarded<Credential>, BulkWrites {
  /** Those that pass all of the filter. With a `prefix`, they come in name order. */
  list(filter?: CredentialFilter): AsyncGenerator<Tagged<Credential>>;
  count(filter?: CredentialFilter): Promise<number>;
  /** The user of this name, of whatever kind, or `undefined` if there is none. */
  find(username: string): Promise<Tagged<Credential> | undefined>;
  /** The active ones that will expire first. */
  expiring(limit?: number): Promise<Tagged<Credential>[]>;
  add(credential: NewCredential): Promise<Tagged<Credential>>;
  update(
    id: string,
    patch: CredentialPatch,
    condition?: Condition,
  ): Promise<Tagged<PatchedCredential>>;
  /**
   * Suspends, resumes or revokes up to 256, and gives a result for each, in order. If it rejects,
   * some may have been changed: call it again.
   */
  setStatus(change: StatusChange & Planning): Promise<StatusResult[]>;
  /** Finds up to 256, by id or by name, and gives a result for each, in order. */
  lookUp(
    targets: z.input<typeof lookupSchema>["credentials"],
  ): Promise<z.output<typeof lookupAnswerSchema>>;
  /** Gives up to 256 the passwords that the caller has generated and saved. It is safe to repeat. */
  rotate(rotations: z.input<typeof rotationsSchema>): Promise<RotationResult[]>;
  /** Extends, shortens or ends up to 256 graces. It is safe to repeat. */
  setGrace(changes: z.input<typeof graceChangesSchema>): Promise<RotationResult[]>;
}

function queryOf(filter: CredentialFilter): Record<keyof CredentialFilter, string | undefined> {
  const { prefix, status, kind, group, authority, oldPassword, endsBefore, endsAfter } = filter;
  return { prefix, status, kind, group, authority, oldPassword, endsBefore, endsAfter };
}

const record = withEtag(patchedCredentialSchema);

export function credentials(send: Send, sendLong: Send, tenant: string): Credentials {
  const base = path`/v1/tenants/${tenant}`;
  const all = `${base}/credentials`;
  return {
    ...guarded(send, all, record),
    ...bulkWrites(sendLong, base),
    list: (filter = {}) => items(send, all, record, queryOf(filter)),
    async count(filter = {}) {
      const parts = pages(send, `${base}/credential-count`, credentialCountSchema, queryOf(filter));
      let count = 0;
      for await (const part of parts) count += part.count;
      return count;
    },
    async find(username) {
      // With no name, the route would list everybody, and the first would pass for this user.
      for await (const found of items(send, all, record, { username: username ?? "" }))
        return found;
      return undefined;
    },
    async expiring(limit) {
      const answer = await send("GET", `${base}/expiring`, expiringSchema, { query: { limit } });
      requireAllRead(answer.unreadable ?? []);
      return answer.items;
    },
    add: (json) => send("POST", all, record, { json, tagged: true }),
    update: (id, json, condition) =>
      send("PATCH", all + path`/${id}`, record, { json, condition, tagged: true }),
    lookUp: (credentials) =>
      send("POST", `${base}/credential-lookups`, lookupAnswerSchema, { json: { credentials } }),
    rotate: async (json) =>
      (await sendLong("POST", `${base}/rotations`, rotationAnswerSchema, { json })).results,
    setGrace: async (json) =>
      (await sendLong("POST", `${base}/grace-changes`, rotationAnswerSchema, { json })).results,
    setStatus: async ({ plan, ...json }) =>
      (
        await sendLong("POST", `${base}/status-changes`, statusAnswerSchema, {
          json,
          query: { plan },
        })
      ).results,
  };
}
