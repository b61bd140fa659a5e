import {
  type CredentialActivity,
  credentialActivitySchema,
  credentialsActivitySchema,
  type Gateway,
  gatewaysSchema,
  IDS_PER_READ,
  type TenantActivity,
  tenantActivitySchema,
} from "../../../shared/api/activity.ts";
import { chunks } from "../../../shared/chunks.ts";
import { path, type Send } from "./calls.ts";

export type { CredentialActivity, Gateway, TenantActivity };

export interface Activity {
  /** The counts of the last 24 hours by result, and the recent refusals. */
  summary(): Promise<TenantActivity>;
  /** When a credential was last allowed, and why it was last refused. */
  of(id: string): Promise<CredentialActivity>;
  /** The same for any number of credentials, in order. */
  ofMany(ids: string[]): Promise<(CredentialActivity & { id: string })[]>;
  /** The bridges that serve the tenant. */
  gateways(): Promise<Gateway[]>;
}

export function activity(send: Send, tenant: string): Activity {
  const base = path`/v1/tenants/${tenant}`;
  return {
    summary: () => send("GET", `${base}/activity`, tenantActivitySchema),
    of: (id) => send("GET", base + path`/credentials/${id}/activity`, credentialActivitySchema),
    async ofMany(ids) {
      const from = `${base}/activity/credentials`;
      const found = [];
      for (const some of chunks(ids, IDS_PER_READ)) {
        const query = { ids: some.join(",") };
        found.push(...(await send("GET", from, credentialsActivitySchema, { query })).items);
      }
      return found;
    },
    gateways: async () => (await send("GET", `${base}/gateways`, gatewaysSchema)).items,
  };
}
