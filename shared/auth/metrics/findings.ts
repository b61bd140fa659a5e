import { nameForOperators, Unreadable } from "../../store/unreadable.ts";
import { type Labels, type Sample, sample } from "./exposition.ts";

export type Part =
  "tenants" | "keys" | "feed" | "settings" | "checks" | "gateways" | "credentials" | "authorities";

export type Cause = "capped" | "damaged" | "failed" | "indexing" | "late";

/** What a read throws once the scrape's time is up. */
export class Late extends Error {}

/** What a scrape has found about one tenant, or with no tenant, about the deployment. */
export class Findings {
  readonly #labels: Labels;
  readonly #report: (error: unknown) => void;
  readonly #samples: Sample[] = [];
  readonly #gaps = new Map<Part, Cause>();
  readonly #unreadable = new Set<string>();

  constructor(report: (error: unknown) => void, tenant?: string) {
    [this.#report, this.#labels] = [report, { tenant }];
  }

  /** Makes a sample with the tenant's label, for `add` or `addFitting`. */
  readonly sample: typeof sample = (gauge, labels, value) =>
    sample(gauge, { ...this.#labels, ...labels }, value);

  add(...given: Parameters<typeof sample>): void {
    this.#samples.push(...this.sample(...given));
  }

  /** Adds a count, unless it is zero and its part has a gap, in which case nobody knows. */
  addCount(part: Part, ...[gauge, labels, count]: Parameters<typeof sample>): void {
    if (count !== 0 || !this.#gaps.has(part)) this.add(gauge, labels, count);
  }

  /** Adds as many of the items as fit `room`, each whole, and returns the characters that they took. */
  addFitting(part: Part, items: Sample[][], room: number): number {
    let used = 0;
    for (const item of items) {
      const chars = item.reduce((sum, { line }) => sum + line.length, 0);
      if (used + chars > room) {
        this.gap(part, "capped");
        break;
      }
      used += chars;
      this.#samples.push(...item);
    }
    return used;
  }

  /** A part has one cause. Any other outranks a cap, which operators may have chosen to live with. */
  gap(part: Part, cause: Cause): void {
    if (cause !== "capped" || !this.#gaps.has(part)) this.#gaps.set(part, cause);
  }

  damaged(part: Part, records: string[] = []): void {
    for (const name of records) this.#unreadable.add(name);
    if (records.length > 0) this.gap(part, "damaged");
  }

  /** Runs the work for these parts. If it fails they have a gap, and the scrape goes on. */
  async attempt<T>(parts: Part[], work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.#report(error);
      for (const part of parts) {
        if (error instanceof Unreadable) this.damaged(part, [nameForOperators(error.key)]);
        else this.gap(part, error instanceof Late ? "late" : "failed");
      }
      return undefined;
    }
  }

  samples(): Sample[] {
    const isUnknown = [...this.#gaps.values()].some((it) => it === "failed" || it === "late");
    return [
      ...this.#samples,
      ...this.sample(
        "unreadable_records",
        {},
        this.#unreadable.size || (isUnknown ? undefined : 0),
      ),
      ...[...this.#gaps].flatMap(([part, cause]) => this.sample("scrape_gap", { part, cause }, 1)),
    ];
  }
}
