import { RequestError } from "../../shared/api/problem.ts";
import {
  graceChangesSchema,
  lookupAnswerSchema,
  lookupSchema,
  rotationAnswerSchema,
  rotationsSchema,
} from "../../shared/api/rotations.ts";
import { unnotedFirstUses } from "../../shared/auth/activity/reading.ts";
import {
  type BulkCaller,
  changeGraces,
  rotatePasswords,
} from "../../shared/auth/credentials/bulk-rotation.ts";
import { firstUseOf, graceEndOf } from "../../shared/auth/credentials/secrets.ts";
import { findTargets, withLiveGroupsById } from "../../shared/auth/credentials/targets.ts";
import { requireTenant } from "../../shared/auth/tenants/tenants.ts";
import type { CredentialRecord } from "../../shared/store/records.ts";
import { iso } from "../../shared/time.ts";
import { type Call, type Route, route } from "../route.ts";
import { view } from "./credentials.ts";

function awaitsFirstUse(credential: CredentialRecord): boolean {
  return graceEndOf(credential) !== undefined && firstUseOf(credential) === undefined;
}

function callerOf({ param, request, audit }: Call<unknown, unknown>, field: string): BulkCaller {
  return {
    etagOf: (credential) => view({ credential }, request).etag,
    sent(credentialId, confirmed) {
      const action = confirmed ? "credential.update" : "credential.update_unconfirmed";
      audit(action, { tenant: param("tenant"), credentialId, fields: [field] });
    },
  };
}

export const rotationRoutes: Route[] = [
  route({
    id: "lookUpCredentials",
    method: "POST",
    path: "/v1/tenants/{tenant}/credential-lookups",
    summary: "Show many credentials with their ETags, by whatever is known of each",
    access: "read",
    compresses: true,
    body: lookupSchema,
    answer: lookupAnswerSchema,
    async handle(core, { param, body, request }) {
      const { store, now } = core;
      const tenant = await requireTenant(store, param("tenant"));
      const found = await findTargets(store, tenant, body.credentials);
      const live = await withLiveGroupsById(store, found);
      // A rotation is planned on this, and must not take a device that has just moved for a straggler.
      const usedAt = [...live.values()].some(awaitsFirstUse)
        ? await unnotedFirstUses(core, tenant)
        : undefined;
      const results = found.map((it) => {
        if (it instanceof RequestError) return { detail: it.message };
        const credential = it && live.get(it.record.id);
        if (!credential) return {};
        const shown = view({ credential }, request);
        if (awaitsFirstUse(credential)) shown.newPasswordUsedAt = iso(usedAt?.(credential));
        return { credential: shown };
      });
      return { now: iso(now()), results };
    },
  }),
  route({
    id: "rotatePasswords",
    method: "POST",
    path: "/v1/tenants/{tenant}/rotations",
    summary: "Give many credentials new passwords, and answer each on its own",
    access: "admin",
    body: rotationsSchema,
    answer: rotationAnswerSchema,
    async handle(core, call) {
      const tenant = await requireTenant(core.store, call.param("tenant"));
      return {
        results: await rotatePasswords(core, tenant, call.body, callerOf(call, "password")),
      };
    },
  }),
  route({
    id: "changeGraces",
    method: "POST",
    path: "/v1/tenants/{tenant}/grace-changes",
    summary: "Extend, shorten or end the graces of many credentials, and answer each on its own",
    access: "admin",
    body: graceChangesSchema,
    answer: rotationAnswerSchema,
    async handle(core, call) {
      const tenant = await requireTenant(core.store, call.param("tenant"));
      return { results: await changeGraces(core, tenant, call.body, callerOf(call, "graceUntil")) };
    },
  }),
];
