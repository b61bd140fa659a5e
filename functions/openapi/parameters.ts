import { PAGE_BYTES_HEADER } from "../../shared/api/events.ts";
import { label } from "../../shared/api/fields.ts";
import { KINDS_HEADER } from "../../shared/api/known-kinds.ts";
import type { Route } from "../route.ts";
import { jsonSchema, queryParameters } from "./schemas.ts";

type Headers = Record<string, string>;

const CONDITIONS: Headers = {
  "If-Match": "The ETag that was read. The answer is 412 if the record has changed since.",
  "If-None-Match": "With *, the answer is 412 if the record exists.",
};

const KINDS: Headers = {
  [KINDS_HEADER]: "Send * to have each credential's true kind as its type.",
};

const PEER: Headers = {
  "X-Tollgate-Address": "The client's address.",
  "X-Forwarded-For": "Its first entry counts as that address, if the other header is absent.",
};

/** The headers that an operation reads, by its id. */
const HEADERS: Record<string, Headers> = {
  listCredentials: KINDS,
  listExpiringCredentials: KINDS,
  getCredential: KINDS,
  updateCredential: KINDS,
  readEvents: { [PAGE_BYTES_HEADER]: "Ends the page with the entry that passes this size." },
  forwardAuth: PEER,
  forwardClientCertificate: {
    ...PEER,
    "X-Forwarded-Tls-Client-Cert": "The certificate, as nginx or Traefik writes it.",
    "X-Tollgate-Certificate-Verify": "SUCCESS, if the proxy has verified its holder.",
  },
};

/** What a route takes in its path, its query and its headers. */
export function parametersOf({ id, path, params, query }: Route, isConditional: boolean): object[] {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name = ""]) => ({
    name,
    in: "path",
    required: true,
    schema: jsonSchema(params?.[name] ?? label, "input"),
  }));
  const inHeaders = Object.entries({ ...(isConditional && CONDITIONS), ...HEADERS[id] }).map(
    ([name, description]) => ({ name, in: "header", description, schema: { type: "string" } }),
  );
  return [...inPath, ...(query ? queryParameters(query) : []), ...inHeaders];
}
