import * as z from "zod";
import {
  type ApiKey,
  type keyRotationSchema,
  keySchema,
  type NewKey,
} from "../../../shared/api/keys.ts";
import { items, path, type Send } from "./calls.ts";

export type { ApiKey, NewKey };

export interface Keys {
  list(): AsyncGenerator<ApiKey>;
  add(key: NewKey): Promise<ApiKey>;
  /** Gives a new key with the same rights. The old one works until its grace ends. */
  rotate(id: string, rotation: z.input<typeof keyRotationSchema>): Promise<ApiKey>;
  remove(id: string): Promise<void>;
}

export function keys(send: Send): Keys {
  return {
    list: () => items(send, "/v1/keys", keySchema),
    add: (json) => send("POST", "/v1/keys", keySchema, { json }),
    rotate: (id, json) => send("POST", path`/v1/keys/${id}/rotate`, keySchema, { json }),
    remove: (id) => send("DELETE", path`/v1/keys/${id}`, z.undefined()),
  };
}
