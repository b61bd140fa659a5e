import { hash } from "node:crypto";

export function fingerprint(key: string): number {
  return Number.parseInt(hash("sha256", key).slice(0, 13), 16);
}

/** A set of texts that takes eight bytes for each, so that it can hold a file of millions. */
export class Fingerprints {
  #all = new Float64Array(1024);
  #count = 0;
  #isSorted = true;

  add(key: string): void {
    if (this.#count === this.#all.length) {
      const full = this.#all;
      this.#all = new Float64Array(2 * this.#count);
      this.#all.set(full);
    }
    this.#all[this.#count++] = fingerprint(key);
    this.#isSorted = false;
  }

  has(key: string): boolean {
    const [sorted, wanted] = [this.#sorted(), fingerprint(key)];
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((sorted[middle] as number) < wanted) low = middle + 1;
      else high = middle;
    }
    return sorted[low] === wanted;
  }

  /** The fingerprints that were added more than once. */
  repeated(): Set<number> {
    const sorted = this.#sorted();
    return new Set(sorted.filter((print, at) => print === sorted[at - 1]));
  }

  #sorted(): Float64Array {
    const used = this.#all.subarray(0, this.#count);
    if (!this.#isSorted) used.sort();
    this.#isSorted = true;
    return used;
  }
}
