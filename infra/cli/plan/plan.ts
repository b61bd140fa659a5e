// Gathers the changes of one command. A preview and a real run gather them in the same way.
import { subjectTypeOf } from "../../../shared/api/audit-words.ts";
import type { PlannedChange } from "../../../shared/api/plan.ts";
import { combined } from "./combined.ts";

export { plannedChange } from "../../../shared/auth/commit/audit-differences.ts";

/** What belongs to no tenant, such as an API key, has none. */
export type Entry = PlannedChange & { tenant: string | undefined };

/** Something that is in Tollgate, but not in the file. */
export interface Missing {
  tenant: string;
  type: string;
  subject: string;
}

/** How many devices a real run names. The audit trail has them all. */
const DEVICES_OF_A_RUN = 1000;
const SHARED_CHANGES = 1000;

export class Plan {
  readonly isPreview: boolean;
  readonly missing: Missing[] = [];
  /** Set if it lacks some of the changes, or some of what is missing. */
  isPartial = false;
  readonly #entries = new Map<string, Entry>();
  /** Most devices of a file change alike, and share one object. */
  readonly #shared = new Map<string, PlannedChange["changes"]>();
  readonly #mostDevices: number;

  /** A preview holds every change. A real run holds the first, since it can make millions. */
  constructor({ isPreview = true } = {}) {
    this.isPreview = isPreview;
    this.#mostDevices = isPreview ? Number.POSITIVE_INFINITY : DEVICES_OF_A_RUN;
  }

  get size(): number {
    return this.#entries.size;
  }

  get entries(): Iterable<Entry> {
    return this.#entries.values();
  }

  /** Whether more devices' changes are worth asking the functions for. */
  get hasRoom(): boolean {
    return this.size < this.#mostDevices;
  }

  /** A second change of one subject is combined with its first. */
  add(tenant: string | undefined, change: PlannedChange | undefined): void {
    if (!change) return;
    const type = subjectTypeOf(change);
    const key = change.subjectId ?? `${tenant} ${type} ${change.subject}`;
    const first = this.#entries.get(key);
    if (!first && type === "credential" && !this.hasRoom) {
      this.isPartial = true;
      return;
    }
    const whole = first ? combined(first, change) : change;
    if (whole) this.#entries.set(key, { tenant, ...whole, changes: this.#share(whole.changes) });
    else this.#entries.delete(key);
  }

  /** Adds a device's change that the functions have answered. Older ones do not describe it. */
  addDone(tenant: string, change: PlannedChange | undefined): void {
    if (change) this.add(tenant, change);
    else this.isPartial = true;
  }

  addMissing(tenant: string, type: string, subject: string): void {
    if (this.missing.length < this.#mostDevices) this.missing.push({ tenant, type, subject });
    else this.isPartial = true;
  }

  #share(changes: PlannedChange["changes"]): PlannedChange["changes"] {
    const text = JSON.stringify(changes);
    if (!this.#shared.has(text) && this.#shared.size < SHARED_CHANGES)
      this.#shared.set(text, changes);
    return this.#shared.get(text) ?? changes;
  }
}
