// What the client's methods share: how a request is sent, and how a listing is followed to its end.
import type * as z from "zod";
import { pageOf } from "../../../shared/api/fields.ts";
import type { Api, ApiRequest } from "../../client/api.ts";

export type Query = Record<string, string | number | boolean | undefined>;

/** A request without its method, path and answer. `json` is a body that is yet to be written out. */
type Extras = Omit<ApiRequest<unknown>, "method" | "path" | "answer" | "query"> & {
  query?: Query;
  json?: object;
};

export type Send = <T>(
  method: string,
  path: string,
  answer: z.ZodType<T>,
  extras?: Extras,
) => Promise<T>;

/** A path whose parameters are escaped, as in path`/v1/keys/${id}`. */
export function path(texts: TemplateStringsArray, ...parameters: string[]): string {
  return String.raw(texts, ...parameters.map(encodeURIComponent));
}

export function sender(api: Pick<Api, "call">): Send {
  return async (method, to, answer, { query = {}, json, body, ...extras } = {}) => {
    // No escape keeps a server from resolving these, which would lead to another route.
    if (/\/\.\.?(\/|$)/.test(to)) throw new Error('"." and ".." are not names');
    const texts = Object.entries(query).map(([name, value]) => [name, value?.toString()]);
    return api.call({
      ...extras,
      method,
      path: to,
      query: Object.fromEntries(texts),
      body: json ? JSON.stringify(json) : body,
      answer,
    });
  };
}

interface Page {
  next?: string;
  unreadable?: string[];
  /** Set if there is no page yet, so that the same one must be asked for again. */
  isIndexing?: boolean;
}

/** A listing throws this last, so that a caller gets all the rest, and cannot take it for the whole. */
export function requireAllRead(unreadable: string[]): void {
  if (unreadable.length > 0)
    throw new Error(`these records cannot be read: ${unreadable.join(", ")}`);
}

/** Each page of a route that takes `after` and answers `next`. */
export async function* pages<T extends Page>(
  send: Send,
  from: string,
  answer: z.ZodType<T>,
  query: Query = {},
): AsyncGenerator<T> {
  const unreadable: string[] = [];
  for (let after: string | undefined; ; ) {
    const page: T = await send("GET", from, answer, {
      query: { ...query, after },
      repeatable: true,
    });
    if (page.isIndexing) continue;
    yield page;
    unreadable.push(...(page.unreadable ?? []));
    if (page.next === undefined) return requireAllRead(unreadable);
    after = page.next;
  }
}

/** The items of all those pages. */
export async function* items<T>(
  send: Send,
  from: string,
  item: z.ZodType<T>,
  query: Query = {},
): AsyncGenerator<T> {
  for await (const page of pages(send, from, pageOf(item), query)) yield* page.items;
}
