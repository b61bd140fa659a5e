import { DECLARED_KINDS } from "../../shared/api/known-kinds.ts";
import { EXPORT_FORMAT as format } from "../../shared/api/transfer.ts";

/** A listing whose items equal the records as their own routes show them. */
function withoutEtags(body) {
  if (!body?.items?.[0]?.etag) return body;
  return { ...body, items: body.items.map(({ etag: _, ...record }) => record) };
}

/** Tollgate's HTTP API over any `fetch`. The named calls insist on success, and give no ETags. */
export function apiClient(fetcher, key) {
  async function call(method, path, body = undefined, more = {}) {
    const raw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const response = await fetcher(path, {
      method,
      headers: {
        ...DECLARED_KINDS,
        ...(key !== undefined && { authorization: `Bearer ${key}` }),
        ...more,
      },
      body: raw ? body : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = /json/.test(response.headers.get("content-type") ?? "");
    const { status, headers } = response;
    return { status, headers, body: isJson ? JSON.parse(bytes.toString()) : bytes };
  }

  async function must(method, path, body = undefined) {
    const answer = await call(method, path, body);
    if (answer.status < 300) return withoutEtags(answer.body);
    throw new Error(`${method} ${path}: ${answer.status} ${JSON.stringify(answer.body)}`);
  }

  async function wholeExport(query = {}) {
    const records = [];
    for (let after = ""; after !== undefined; ) {
      const search = new URLSearchParams({ ...query, ...(after && { after }) });
      const page = await must("GET", `/v1/export?${search}`);
      records.push(...page.records);
      after = page.next;
    }
    return records;
  }

  const pathOf = ({ tenant, id }) => `/v1/tenants/${tenant}/credentials/${id}`;
  return {
    call,
    must,
    pathOf,
    withKey: (other) => apiClient(fetcher, other),
    tenant: (name, rules = {}) => must("PUT", `/v1/tenants/${name}`, rules),
    add: (fields, tenant = "default") =>
      must("POST", `/v1/tenants/${tenant}/credentials`, { type: "password", ...fields }),
    patch: (credential, fields) => must("PATCH", pathOf(credential), fields),
    remove: (credential) => must("DELETE", pathOf(credential)),
    trust: (settings, tenant = "default", name = "idp") =>
      must("PUT", `/v1/tenants/${tenant}/issuers/${name}`, settings),
    newKey: async (role, tenants = undefined) =>
      (await must("POST", "/v1/keys", { role, tenants })).key,
    events: async () => (await must("GET", "/v1/events?limit=1000")).events,
    wholeExport,
    /** The lines of an export but for the audit trail, to which a restore adds its own entries. */
    exported: async () => (await wholeExport()).filter(({ kind }) => kind !== "audit"),
    exportedTrail: async () => (await wholeExport()).filter(({ kind }) => kind === "audit"),
    /** Gives the details of what was refused. */
    async restore(records, options = {}) {
      const { results } = await must("POST", "/v1/restore", { format, records, ...options });
      return results.filter(({ outcome }) => outcome === "refused").map(({ detail }) => detail);
    },
    /** Logs in over Credid, and gives a function from a query to its reply. */
    async credid({ tenant, username, password }) {
      const send = (query, login) => must("POST", "/v1/credid", { tenant, query, login });
      const { login } = await send(`AUTH : ${username} ${password}`);
      return async (query) => (await send(query, login)).reply;
    },
    verify: (check) => call("POST", "/v1/verify", check),
    /** "allow", or the code of the refusal. */
    async outcome(check) {
      const { body } = await call("POST", "/v1/verify", check);
      return body.code ?? body.result;
    },
  };
}

export function httpClient(url, key) {
  return apiClient((path, init) => fetch(url + path, init), key);
}

/** The check that presents a password credential. */
export function login({ tenant = "default", username, password }, fields = {}) {
  return { type: "password", tenant, username, password, ...fields };
}
