// Conditional writes, as in section 13 of RFC 9110.
import type { Tagged } from "../shared/api/etags.ts";
import { RequestError } from "../shared/api/problem.ts";
import type { Precondition } from "../shared/auth/commit/precondition.ts";
import { digest } from "../shared/auth/secrets/digests.ts";
import { canonicalJson } from "../shared/canonical-json.ts";
import { Unreadable } from "../shared/store/unreadable.ts";
import { compressedJson, json } from "./http.ts";
import { type Call, type Route, route } from "./route.ts";

/** The ETag of a record of which an operator can see and change this much. */
export function etagOf(shown: object): string {
  return `"${digest(canonicalJson(shown)).slice(0, 32)}"`;
}

/** One member of a list, with the commas after it. A tag may itself hold a comma. */
const MEMBER = /(?:W\/)?("[!#-~\x80-\xff]*")[ \t]*(?:,[ \t,]*|$)/gy;

/**
 * The tags in a header, as Tollgate gave them out. A proxy that compresses an answer marks its tag,
 * with `W/` or with the encoding's name. Tollgate does neither, so the mark says nothing of the record.
 */
function tagsIn(request: Request, header: string): string[] | "*" | undefined {
  const value = request.headers.get(header);
  if (value === null) return undefined;
  if (value === "*") return value;
  const list = value.replace(/^[ \t,]+/, "");
  const members = [...list.matchAll(MEMBER)];
  // An empty header is what a script sends when it has lost its tag.
  if (members.length === 0 || members.map(([text]) => text).join("") !== list)
    throw new RequestError("malformed", `${header}: give * or an ETag, with its quotes`);
  return members.map(([, tag = ""]) => tag.replace(/-(gzip|br|zstd)"$/, '"'));
}

/** What a request's headers expect of its record, or `undefined` if they expect nothing. */
export function preconditionOf<T>(
  request: Request,
  view: (record: T) => Tagged<object>,
): Precondition<T> | undefined {
  const [wanted, unwanted] = [tagsIn(request, "If-Match"), tagsIn(request, "If-None-Match")];
  if (!wanted && !unwanted) return undefined;
  return (current) => {
    if (current === undefined) {
      if (wanted) throw new RequestError("changed", "It does not exist any more.");
      return;
    }
    // A damaged record exists, and has no tag.
    const etag = current instanceof Unreadable ? undefined : view(current).etag;
    const matches = (tags: string[] | "*"): boolean =>
      tags === "*" || tags.some((it) => it === etag);
    if (wanted && !matches(wanted))
      throw new RequestError("changed", "Somebody has changed it since it was read.");
    if (unwanted && matches(unwanted)) throw new RequestError("changed", "It exists already.");
  };
}

interface TaggedRoute<Query, Body, Answer> extends Omit<Route<Query, Body, Answer>, "handle"> {
  handle(
    core: Parameters<Route["handle"]>[0],
    call: Call<Query, Body>,
  ): Promise<Tagged<NoInfer<Answer>>>;
}

/** A route that answers with one record. The record's `etag` goes in the header of that name. */
export function taggedRoute<Query, Body, Answer extends object>(
  definition: TaggedRoute<Query, Body, Answer>,
): Route {
  return route({
    ...definition,
    tagged: true,
    async handle(core, call) {
      const { etag, ...record } = await definition.handle(core, call);
      const response =
        definition.method === "GET"
          ? compressedJson(record, call.request)
          : json(record, definition.status);
      if (etag) response.headers.set("etag", etag);
      // Some proxies drop the tag of an answer that they compress, unless they are told not to.
      response.headers.append("cache-control", "no-transform");
      return response;
    },
  });
}
