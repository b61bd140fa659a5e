// How a client bars more than one request can. It imports no schema, so that the console can load it too.
import type { BarCounts } from "./barring.ts";

/**
 * Repeats a request until the API has done all of it, and sums what each one did. `partIn` gives the
 * members of an error that is the problem `unfinished`. Any other error ends the work.
 */
export async function untilFinished<Part extends BarCounts, Answer extends BarCounts>(
  partIn: (error: unknown) => Part | undefined,
  send: (last?: Part) => Promise<Answer>,
): Promise<Answer> {
  const sums = { barred: 0, seen: 0, revoked: 0, unreadable: [] as string[] };
  function add({ barred, seen, revoked, unreadable = [] }: BarCounts): void {
    sums.barred += barred;
    sums.seen += seen;
    sums.revoked += revoked;
    sums.unreadable = [...new Set([...sums.unreadable, ...unreadable])];
  }
  for (let last: Part | undefined; ; ) {
    try {
      const answer = await send(last);
      add(answer);
      return { ...answer, ...sums };
    } catch (error) {
      last = partIn(error);
      if (!last) throw error;
      add(last);
    }
  }
}
