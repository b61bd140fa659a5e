import type * as z from "zod";
import {
  type Damage,
  damageSchema,
  repairAnswerSchema,
  type repairSchema,
} from "../../../shared/api/damage.ts";
import { items, type Send } from "./calls.ts";

export type { Damage };

export interface Repairs {
  /** Looks through the store, or through one tenant, for records that cannot be read. */
  list(filter?: { tenant?: string }): AsyncGenerator<Damage>;
  /** Puts right a record that `list` has given, or removes it if the options allow that. */
  repair(
    damage: Pick<Damage, "record" | "page">,
    options?: Pick<z.input<typeof repairSchema>, "remove" | "force">,
  ): Promise<"repaired" | "removed">;
}

export function repairs(send: Send): Repairs {
  return {
    list: (filter) => items(send, "/v1/damage", damageSchema, filter),
    async repair({ record, page }, options) {
      const json = { record, page, ...options };
      return (await send("POST", "/v1/repairs", repairAnswerSchema, { json })).outcome;
    },
  };
}
