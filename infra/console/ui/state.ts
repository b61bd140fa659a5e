import { useLayoutEffect, useState } from "preact/hooks";

/** A value that any component can set, or subscribe to with the hook `use`. */
export interface Shared<T> {
  get(): T;
  set(value: T): void;
  use(): T;
}

export function shared<T>(initial: T): Shared<T> {
  let current = initial;
  const subscribers = new Set<(value: T) => void>();
  return {
    get: () => current,
    set(value) {
      current = value;
      for (const notify of subscribers) notify(value);
    },
    use() {
      const [, notify] = useState(current);
      useLayoutEffect(() => {
        subscribers.add(notify);
        notify(current);
        return () => void subscribers.delete(notify);
      }, []);
      return current;
    },
  };
}

/** Counts the changes made here. All that is on show is read again after each. */
export const revision = shared(0);

export function reload(): void {
  revision.set(revision.get() + 1);
}

/** A message about what has just been done. It soon goes, unless it `stays`. */
export const toast = shared<{ text: string; stays?: boolean } | undefined>(undefined);

/** A new password or key, until its reader has dismissed it. */
export const secret = shared<{ title: string; value: string; warnings?: string[] } | undefined>(
  undefined,
);
