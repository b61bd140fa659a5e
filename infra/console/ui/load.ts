import { useEffect, useRef, useState } from "preact/hooks";
import { get, getAll, isMissing, type Page, type Query, withQuery } from "./api.ts";
import { pageBefore } from "./paging.ts";
import { isOccupied, mayRefresh } from "./presence.ts";
import { replace, route } from "./route.ts";
import { revision } from "./state.ts";

export interface Loading<T> {
  data?: T;
  error?: Error;
  /** What `data` was read from. While another path loads, it is the one before. */
  path?: string;
}

export const LIVE_MS = 5000;
export const LIST_MS = 30_000;
const TICK_MS = 1000;
const PAGE_SIZE = 25;

/**
 * Reads `path`, again after each change, and every `everyMs` while someone is looking. The last
 * answer stays until the next has come, so that nothing flickers. A new `version` has it read at
 * once, and what does not exist is not asked for by the clock.
 */
export function useGet<T>(
  path: string | undefined,
  everyMs?: number,
  load: (path: string) => Promise<T> = get,
  version?: string,
): Loading<T> {
  const [state, setState] = useState<Loading<T>>({});
  const current = revision.use();
  useEffect(() => {
    if (path === undefined) return undefined;
    let [wanted, dueAt] = [true, 0];
    function read(isTimed: boolean): void {
      dueAt = Infinity;
      // New rows could take away the one whose dialog has opened meanwhile.
      const isShown = (): boolean => wanted && !(isTimed && isOccupied());
      const again = (): void => {
        dueAt = Date.now() + (everyMs ?? 0) - TICK_MS / 2;
      };
      void load(path as string).then(
        (data) => {
          if (isShown()) setState({ data, path });
          again();
        },
        (error: Error) => {
          if (isShown()) setState((last) => (last.path === path ? { ...last, error } : { error }));
          if (!isShown() || !isMissing(error)) again();
        },
      );
    }
    read(false);
    // It looks often, so that a refresh that was put off comes soon after the operator's return.
    const timer =
      everyMs && setInterval(() => Date.now() >= dueAt && mayRefresh() && read(true), TICK_MS);
    return () => {
      wanted = false;
      clearInterval(timer);
    };
  }, [path, everyMs, load, version, current]);
  return state;
}

/**
 * Reads the page of a listing that `after` in the browser's address names. If the last page loses
 * all its rows, the one before takes its place.
 */
export function usePage<Item>(
  path: string,
  query: Query = {},
  load?: (path: string) => Promise<Page<Item>>,
): Loading<Page<Item>> {
  const { after } = route.use().query;
  const page = useGet(withQuery(path, { ...query, limit: PAGE_SIZE, after }), LIST_MS, load);
  const filled = useRef<string | undefined>(undefined);
  useEffect(() => {
    const { items, next, unreadable } = page.data ?? {};
    if (items?.length) filled.current = page.path;
    else if (items && after && !next && !unreadable && filled.current === page.path)
      replace(pageBefore());
  }, [page.data]);
  return page;
}

/** Reads the whole of a listing. */
export function useAll<Item>(path: string): Loading<Page<Item>> {
  return useGet(path, undefined, getAll<Item>);
}
