import {
  damageQuery,
  damageSchema,
  repairAnswerSchema,
  repairSchema,
} from "../../shared/api/damage.ts";
import { pageOf } from "../../shared/api/fields.ts";
import { byWayOf } from "../../shared/auth/commit/write-context.ts";
import { describeDamage, repairDamage } from "../../shared/auth/damage/repair.ts";
import { scanForDamage } from "../../shared/auth/damage/scan.ts";
import { type Route, route } from "../route.ts";

export const damageRoutes: Route[] = [
  route({
    id: "listDamage",
    method: "GET",
    path: "/v1/damage",
    summary: "Look through a part of the store for records that cannot be read",
    // `tollgate doctor` runs with a gateway's key. The scan shows each key only what concerns it.
    access: "any",
    query: damageQuery,
    answer: pageOf(damageSchema),
    async handle({ store }, { principal, query }) {
      const { items, next } = await scanForDamage(store, principal, query);
      return { items: items.map(describeDamage), next };
    },
  }),
  route({
    id: "repairDamage",
    method: "POST",
    path: "/v1/repairs",
    summary: "Put right, or remove, a record that cannot be read",
    access: "root",
    body: repairSchema,
    answer: repairAnswerSchema,
    async handle(core, { principal, body, audit }) {
      const outcome = await repairDamage(byWayOf("repair", core), principal, body);
      core.callers.forget();
      audit("damage.repair", { record: body.record, outcome });
      return { outcome };
    },
  }),
];
