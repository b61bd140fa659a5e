import type * as z from "zod";
import type { selfSchema } from "../../../shared/api/keys.ts";
import { DECLARED_KINDS } from "../../../shared/api/known-kinds.ts";
import { session, signOut } from "./session.ts";

export type Self = z.output<typeof selfSchema>;

export interface Page<Item> {
  items: Item[];
  next?: string;
  /** The records that the page lacks, because they cannot be read. */
  unreadable?: string[];
}

export type Query = Record<string, string | number | undefined>;

/** The headers that make a write conditional. */
export type Condition = Record<string, string>;

const TIMEOUT_MS = 20_000;
const UPLOAD_TIMEOUT_MS = 120_000;
export const DOUBT = "The change may have been made: look before you retry.";

export class ApiError extends Error {
  readonly status: number;
  /** The answer's problem document, if it is one. */
  readonly problem?: { code?: string };
  /** The request's body, to which the paths in a refusal lead. */
  sent?: object;
  /** Set if the request was for a change, and the answer leaves open whether it was made. */
  inDoubt?: boolean;

  constructor(status: number, message: string, problem?: { code?: string }) {
    super(message);
    this.status = status;
    this.problem = problem;
  }
}

/** Whether Tollgate said that a record does not exist. A proxy's 404 says no such thing. */
export function isMissing(error: unknown): boolean {
  return error instanceof ApiError && error.problem?.code === "not_found";
}

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const text = given.map(([name, value]) => `${name}=${encodeURIComponent(value ?? "")}`).join("&");
  return text ? `${path}?${text}` : path;
}

export function pathOf(tenant: string, ...parts: string[]): string {
  const segments = ["tenants", tenant, ...parts];
  // A browser would resolve a segment such as "..", and so send the call to another record.
  if (segments.some((it) => /^\.{0,2}$/.test(it)))
    throw new ApiError(400, "name: start it with a letter or a digit", { code: "malformed" });
  return segments.map(encodeURIComponent).join("/");
}

let savedEtag: string | undefined;

/** Whether a record is as this tab's last save left it. */
export function isLastSaved({ etag }: { etag?: string }): boolean {
  return etag !== undefined && etag === savedEtag;
}

/** A `body` that is a Blob is a gzipped CRL. Any other is sent as JSON. */
export async function send<T>(
  key: string,
  method: string,
  path: string,
  body?: object,
  condition?: Condition,
): Promise<T> {
  const isCrl = body instanceof Blob;
  const about: Record<string, string> = isCrl
    ? { "content-type": "application/pkix-crl", "content-encoding": "gzip" }
    : { "content-type": "application/json" };
  const response = await fetch(`../v1/${path}`, {
    method,
    headers: { authorization: `Bearer ${key}`, ...about, ...condition, ...DECLARED_KINDS },
    body: isCrl ? body : body && JSON.stringify(body),
    redirect: "error",
    signal: AbortSignal.timeout(isCrl ? UPLOAD_TIMEOUT_MS : TIMEOUT_MS),
  }).catch(() => undefined);
  const { ok, status = 0 } = response ?? {};
  const answer = await response?.json().catch(() => undefined);
  if (ok && (answer || status === 204)) {
    const etag = response?.headers.get("etag");
    if (etag && method !== "GET") savedEtag = etag;
    return answer && etag ? { ...answer, etag } : answer;
  }
  const other = response
    ? `The answer (HTTP ${status}) is not Tollgate's. Check any proxy in front of it.`
    : "Tollgate did not answer. Check that it runs, and your connection.";
  const said: string = answer?.detail ?? answer?.title ?? other;
  // Only a refusal proves that nothing was written. A store can fail after it has taken a commit.
  const isRefusal = status >= 400 && status < 500;
  const inDoubt = method !== "GET" && !path.endsWith("-trials") && !isRefusal;
  const message = inDoubt ? `${said.replace(/\.?$/, ".")} ${DOUBT}` : said;
  throw Object.assign(new ApiError(status, message, answer), { sent: body, inDoubt });
}

/** Calls the public API with the key that signed in. */
export async function call<T>(
  method: string,
  path: string,
  body?: object,
  condition?: Condition,
): Promise<T> {
  const { key = "" } = session.get();
  try {
    return await send<T>(key, method, path, body, condition);
  } catch (error) {
    if (error instanceof ApiError && error.status === 401 && key && session.get().key === key)
      signOut("Your key no longer works. It was removed, or it has expired.");
    throw error;
  }
}

export function get<T>(path: string, query: Query = {}): Promise<T> {
  return call("GET", withQuery(path, query));
}

/** Reads every page of a listing. */
export async function getAll<Item>(path: string): Promise<Page<Item>> {
  const all: Page<Item> = { items: [] };
  let after: string | undefined;
  do {
    const { items, next, unreadable } = await get<Page<Item>>(path, { after, limit: 1000 });
    all.items.push(...items);
    if (unreadable) all.unreadable = [...(all.unreadable ?? []), ...unreadable];
    after = next;
  } while (after !== undefined);
  return all;
}

/** Reads the page that `path` asks for, and fills it up from the next ones if it comes short. */
export async function getFull<Item>(path: string, mostRequests: number): Promise<Page<Item>> {
  const [base = "", query] = path.split("?");
  const given = Object.fromEntries(new URLSearchParams(query));
  const all: Page<Item> = { items: [], next: given.after };
  for (let asked = 0; asked < mostRequests; asked++) {
    const limit = Number(given.limit) - all.items.length;
    const page = await get<Page<Item>>(base, { ...given, limit, after: all.next });
    all.items.push(...page.items);
    all.next = page.next;
    if (page.unreadable) all.unreadable = [...(all.unreadable ?? []), ...page.unreadable];
    if (!page.next || page.items.length >= limit) break;
  }
  return all;
}

/** Reads a page of a listing whose pages can be empty, and goes on until one is not. */
export async function getSome<Item>(path: string): Promise<Page<Item>> {
  const [base, query] = path.split("?");
  const given = Object.fromEntries(new URLSearchParams(query));
  let page = await get<Page<Item>>(path);
  while (page.items.length === 0 && page.next && !page.unreadable)
    page = await get(base ?? "", { ...given, after: page.next });
  return page;
}

export async function exists(path: string): Promise<boolean> {
  try {
    await get(path);
    return true;
  } catch (error) {
    if (isMissing(error)) return false;
    throw error;
  }
}

/** Creates a record, and never replaces one. */
export async function create<T = void>(path: string, fields: object): Promise<T> {
  const taken = "That name is taken. Choose another, or edit the one that has it.";
  return call<T>("PUT", path, fields, { "if-none-match": "*" }).catch((error: unknown) => {
    const isTaken = error instanceof ApiError && error.status === 412;
    throw isTaken ? new ApiError(412, taken, { code: "taken" }) : error;
  });
}

/** Makes a write fail with 412 unless the record is still as it was read. */
export function ifUnchanged(record: object): Condition {
  const { etag } = record as { etag?: string };
  return etag ? { "if-match": etag } : {};
}

/**
 * Changes some fields of a record, unless it has changed since it was read. `PUT` replaces it whole,
 * so the fields that no form shows are sent back too.
 */
export function amend<T = void>(path: string, record: object, changes: object): Promise<T> {
  const { name: _name, tenant: _tenant, etag: _etag, ...kept } = record as Record<string, unknown>;
  return call("PUT", path, { ...kept, ...changes }, ifUnchanged(record));
}
