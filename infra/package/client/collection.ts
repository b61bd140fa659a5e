import * as z from "zod";
import type { Condition, Tagged } from "../../../shared/api/etags.ts";
import { items, path, type Send } from "./calls.ts";

/** Its records have an `etag`, which a `Condition` takes as `ifMatch`. */
export interface Guarded<T> {
  list(): AsyncGenerator<Tagged<T>>;
  get(id: string): Promise<Tagged<T>>;
  remove(id: string, condition?: Condition): Promise<void>;
}

export interface Named<T, Settings> extends Guarded<T> {
  set(name: string, settings: Settings, condition?: Condition): Promise<Tagged<T>>;
}

/** The records under the path `all`. */
export function guarded<T>(send: Send, all: string, record: z.ZodType<Tagged<T>>): Guarded<T> {
  return {
    list: () => items(send, all, record),
    get: (id) => send("GET", all + path`/${id}`, record, { tagged: true }),
    remove: (id, condition) => send("DELETE", all + path`/${id}`, z.undefined(), { condition }),
  };
}

/** The same, for records whose names the caller chooses. */
export function named<T>(send: Send, all: string, record: z.ZodType<Tagged<T>>): Named<T, object> {
  return {
    ...guarded(send, all, record),
    set(name, settings, condition) {
      // Settings are often a record that was read, and its `etag` is none of them.
      const json = { ...settings, etag: undefined };
      return send("PUT", all + path`/${name}`, record, { json, condition, tagged: true });
    },
  };
}
