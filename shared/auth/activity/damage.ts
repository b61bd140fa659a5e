import * as z from "zod";
import { label } from "../../api/fields.ts";
import { familyOf } from "../../store/families.ts";
import { encodeRecord, FORMAT } from "../../store/records.ts";
import type { Entry, Key, Store } from "../../store/store.ts";

const cause = z.object({ reason: z.string(), protocol: z.string() });
const count = z.number();
const packed = z.array(z.tuple([count, z.string(), cause.optional()]));
const summary = z.object({
  counts: z.array(z.tuple([count, count, count, count])),
  reasons: z.array(z.tuple([count, z.string(), z.string(), count])).optional(),
  refusals: z.array(cause.extend({ at: count, count })),
  gateways: z.array(z.object({ name: z.string(), at: count })),
  differences: z
    .object({ items: z.array(z.object({ at: count })), unlistedAt: count.optional() })
    .optional(),
});

const firstUses = z.array(z.tuple([label, count, count.max(Date.UTC(9999, 0))]));

/** The shape of each kind of record, and what stands in for a damaged one. */
const KINDS = {
  entry: [z.object({ allowed: packed, refused: packed, summary, firstUses }).partial(), {}],
  summary: [summary, { counts: [], refusals: [], gateways: [] }],
  // A damaged node may have had children, whose contents are still good.
  node: [z.object({ packed }), { packed: [], hasChildren: true }],
  removal: [z.object({ at: count }), { at: 0 }],
} as const;

function kindAt(key: Key): keyof typeof KINDS | undefined {
  const kind = familyOf(key);
  if (kind === "activity-log") return "entry";
  if (kind === "activity-removal") return "removal";
  if (kind === "activity") return key.name === "summary" ? "summary" : "node";
  return undefined;
}

/** A record of a later format is not damaged, and is left for the version that reads it. */
function isIntact(value: string, shape: z.ZodType): boolean {
  try {
    const { format, record } = JSON.parse(value);
    return format > FORMAT || (format > 0 && shape.safeParse(record).success);
  } catch {
    return false;
  }
}

/**
 * Wraps the store so that a damaged activity record reads as an empty one of the same version. Only
 * what that record held is lost, and the next fold that meets it replaces it.
 */
export function toleratingDamage(store: Store, onDamage?: (key: Key) => void): Store {
  function orEmpty<T extends Entry>(key: Key, entry: T): T {
    const kind = kindAt(key);
    if (!kind || isIntact(entry.value, KINDS[kind][0])) return entry;
    onDamage?.(key);
    return { ...entry, value: encodeRecord(KINDS[kind][1]) };
  }
  return {
    maxWrites: store.maxWrites,
    commit: (writes, events) => store.commit(writes, events),
    get: async (keys) =>
      (await store.get(keys)).map((entry, at) => entry && orEmpty(keys[at] as Key, entry)),
    list: async (partition, page) =>
      (await store.list(partition, page)).map((it) => orEmpty({ partition, name: it.name }, it)),
  };
}
