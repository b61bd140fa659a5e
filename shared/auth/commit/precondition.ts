import type { Stored } from "../../store/access.ts";
import { Unreadable } from "../../store/unreadable.ts";

/**
 * What a caller expects of the record that it is about to change. It is given that record, or
 * `undefined` if there is none, and throws if it is not as expected.
 *
 * A plan calls it on every attempt, with the very read whose version its commit is conditional on.
 * So no other change can come between the comparison and the commit.
 */
export type Precondition<T> = (current: T | Unreadable | undefined) => void;

/** What a read has found, as a precondition takes it. */
export function recordOf<T>(found: Stored<T> | Unreadable | undefined): T | Unreadable | undefined {
  return found instanceof Unreadable ? found : found?.record;
}

export interface RemovalOptions<T> {
  /** Set by a repair, which may also remove a record that a later version has written. */
  evenIfNewer?: boolean;
  precondition?: Precondition<T>;
}
