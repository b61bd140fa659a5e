import type * as z from "zod";
import { reindexAnswerSchema } from "../../../shared/api/damage.ts";
import { withEtag } from "../../../shared/api/etags.ts";
import { removalSchema, type TenantRemoval } from "../../../shared/api/tenant-removal.ts";
import { wholeRemoval } from "../../../shared/api/tenant-removal-words.ts";
import { type Tenant, type tenantBodySchema, tenantSchema } from "../../../shared/api/tenants.ts";
import { path, type Send } from "./calls.ts";
import { type Named, named } from "./collection.ts";

export type { Tenant, TenantRemoval };
export type TenantSettings = z.input<typeof tenantBodySchema>;

export interface Tenants extends Named<Tenant, TenantSettings> {
  /** What blocks the tenant's removal, and what would go with it. */
  previewRemoval(name: string): Promise<TenantRemoval>;
  /** Rebuilds the index of members that gateways preload from. It is absent until one first does. */
  reindex(name: string): Promise<"whole" | "absent">;
}

export function tenants(send: Send, sendLong: Send): Tenants {
  return {
    ...named(send, "/v1/tenants", withEtag(tenantSchema)),
    previewRemoval: (name) =>
      wholeRemoval((after) =>
        send("GET", path`/v1/tenants/${name}/removal`, removalSchema, { query: { after } }),
      ),
    async reindex(name) {
      const to = path`/v1/tenants/${name}/reindex`;
      for (let restart = true; ; restart = false) {
        const { index } = await sendLong("POST", to, reindexAnswerSchema, { json: { restart } });
        if (index !== "partial") return index;
      }
    },
  };
}
