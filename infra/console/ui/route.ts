import { type Query, withQuery } from "./api.ts";
import { shared } from "./state.ts";

/**
 * A location in the console: `#/TENANT/PAGE/ID?QUERY`. It is kept in the URL's fragment, which
 * reaches no server's log.
 */
export interface Route {
  tenant?: string;
  page: string;
  id?: string;
  query: Record<string, string | undefined>;
  /** The query as it was written, in which a name can repeat. */
  pairs: [string, string][];
  /** Counts the links followed, so that a form can start again from the address. */
  visit: number;
}

const ROUTE_PATTERN = /^#\/(\w[\w.-]*)(?:\/(\w+)(?:\/(\w[\w.-]*))?)?\/?(?:\?(.*))?$/;

function read(visit: number): Route {
  const [, tenant, page = "overview", id, query] = ROUTE_PATTERN.exec(location.hash) ?? [];
  const pairs = [...new URLSearchParams(query)];
  return { tenant, page, id, visit, pairs, query: Object.fromEntries(pairs) };
}

export const route = shared(read(0));
addEventListener("hashchange", () => route.set(read(route.get().visit + 1)));

export function link(tenant: string, page: string, query: Query = {}): string {
  return withQuery(`#/${tenant}/${page}`, query);
}

/** This page, with some of its query changed. */
export function here(changes: Query): string {
  return withQuery(location.hash.split("?")[0] ?? "", { ...route.get().query, ...changes });
}

export function go(to: string): void {
  history.pushState(null, "", to);
  route.set(read(route.get().visit));
}

/** Navigates to an address without adding an entry to the history. */
export function replace(to: string): void {
  history.replaceState(null, "", to);
  route.set(read(route.get().visit));
}
