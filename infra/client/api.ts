import type * as z from "zod";
import type { Condition } from "../../shared/api/etags.ts";
import { GATEWAY_HEADER, HOME_HEADER } from "../../shared/api/gateway.ts";
import { DECLARED_KINDS } from "../../shared/api/known-kinds.ts";
import { problemSchema } from "../../shared/api/problem.ts";
import { SOCKET_PATH } from "../../shared/api/push.ts";
import { WRITES_FAILING_HEADER, WRITES_MESSAGES } from "../../shared/api/write-health.ts";
import { LIMITS } from "../../shared/limits.ts";
import { within } from "../../shared/time.ts";
import { VERSION } from "../../shared/version.ts";
import { decodeJson } from "../../shared/wire/utf8.ts";
import { createDialer, type WireBytes } from "./dialer.ts";
import { isLoopback } from "./endpoint.ts";
import { type FeedSocket, openFeedSocket, type SocketEvents } from "./feed-socket.ts";
import { type Handling, httpTransport, localTransport } from "./transport.ts";

export interface ApiSettings {
  url: string;
  key: string | (() => string);
  /** Permits plain HTTP to another machine. */
  allowHttp?: boolean;
  /** How long a call may go without hearing from the functions. */
  deadlineMs?: number;
  /** The bridge's name, under which the functions record its activity. */
  gateway?: string;
  /** The tenant under which they record a refusal that names none, as of an unknown certificate. */
  home?: string;
  /** Ignores the proxy variables, for functions on this machine at any of its addresses. */
  direct?: boolean;
  /** Functions in this very process, to call with no socket between. */
  local?: (request: Request) => Promise<Response>;
}

/** An answer from Tollgate that is a problem document. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;
  /** The whole document, since some codes have further members. */
  readonly members: unknown;

  constructor({ status, code, title, detail }: z.output<typeof problemSchema>, members?: unknown) {
    super(detail ? `${title}. ${detail}` : `${title}.`);
    this.status = status;
    this.code = code;
    this.members = members;
  }
}

/** Whether the functions turn a bridge's key away: it is unknown, has ended, or may not check. */
export function refusesKey(error: unknown): boolean {
  return error instanceof ApiError && (error.code === "bad_key" || error.code === "forbidden");
}

export interface ApiRequest<T> extends Handling {
  method: string;
  path: string;
  query?: Record<string, string | number | undefined>;
  headers?: Record<string, string>;
  /** JSON text, or bytes that are sent as they are and that `headers` describe. */
  body?: string | Uint8Array<ArrayBuffer>;
  answer: z.ZodType<T>;
  /** The media type of an answer that is not JSON. `answer` is then given its bytes. */
  answerType?: string;
  condition?: Condition;
  /** Gives `answer` the ETag header as a field `etag`, as a listing's items have it. */
  tagged?: boolean;
  /**
   * Marks a call that a device waits for. It fails at the deadline even if it is still moving, and
   * leaves its connection open for the next.
   */
  byDeadline?: boolean;
}

export interface Api {
  /** Rejects with an `ApiError` if Tollgate refuses, and with another error if it does not answer. */
  call<T>(request: ApiRequest<T>): Promise<T>;
  /** Opens the feed's socket, at the URL that the functions offered or else at their own. */
  openSocket(offered: string | undefined, events: SocketEvents): FeedSocket;
  /** Whether the functions last said that the store takes no writes. */
  writesFail(): boolean;
  /** What all its connections and sockets have carried so far. */
  bytes(): WireBytes;
  close(): Promise<void>;
}

/** The deadline for an operator's request, on which the functions may work for many seconds. */
export const LONG_DEADLINE_MS = 30_000;

/** Cloudflare's Browser Integrity Check challenges a request that has no user agent. */
const USER_AGENT = `tollgate/${VERSION}`;

/** Parses and checks the functions' URL. No error quotes it, since it may have a secret in it. */
function baseUrl({ url, allowHttp }: ApiSettings): URL {
  const base = URL.canParse(url) ? new URL(url) : undefined;
  if (base?.protocol !== "https:" && base?.protocol !== "http:") {
    throw new Error("--url must start with https:// or http://");
  }
  if (base.username || base.password || base.search) {
    throw new Error("--url must hold no credentials and no query; the key goes in TOLLGATE_KEY");
  }
  if (base.protocol === "http:" && !isLoopback(base.hostname) && !allowHttp) {
    throw new Error(
      "--url is plain HTTP to another machine, which exposes the key and every password; use https, or pass --allow-http",
    );
  }
  return base;
}

/** The socket that the functions offer. The key goes there, so it may not be taken out of TLS. */
function offeredUrl(offered: string, base: URL, settings: ApiSettings): URL {
  const url = offered.replace(/^ws/, "http");
  if (base.protocol === "https:" && !url.startsWith("https:"))
    throw new Error("the functions offer a socket whose URL does not start with wss://");
  return baseUrl({ ...settings, url });
}

export function checkedKey(key: string | undefined): string {
  if (key && /^[!-~]+$/.test(key)) return key;
  throw new Error("the API key must be printable ASCII with no space");
}

/** A client of the functions, with kept-alive connections and a deadline on silence. */
export function connectApi(settings: ApiSettings): Api {
  const { key, deadlineMs = LIMITS.deadlineMs } = settings;
  const base = baseUrl(settings);
  if (typeof key === "string") checkedKey(key);
  const prefix = base.pathname.replace(/\/+$/, "");
  const dialer = createDialer(settings.direct ? { ...process.env, no_proxy: "*" } : process.env);
  const transport = settings.local
    ? localTransport(base, settings.local, deadlineMs)
    : httpTransport(base, dialer, deadlineMs);

  let writesFail = false;

  const currentKey = (): string => (typeof key === "string" ? key : key());
  const callerHeaders = (secret: string): Record<string, string> => ({
    authorization: `Bearer ${secret}`,
    "user-agent": USER_AGENT,
    ...(settings.gateway && { [GATEWAY_HEADER]: settings.gateway }),
    ...(settings.home && { [HOME_HEADER]: settings.home }),
  });

  async function send<T>(request: ApiRequest<T>): Promise<T> {
    const given = Object.entries(request.query ?? {}).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, `${value}`]],
    );
    const query = given.length > 0 ? `?${new URLSearchParams(given)}` : "";
    const { ifMatch, ifNew } = request.condition ?? {};
    const { status, headers, body } = await transport.send({
      ...request,
      path: prefix + request.path + query,
      headers: {
        ...callerHeaders(currentKey()),
        ...DECLARED_KINDS,
        ...(request.body !== undefined && { "content-type": "application/json" }),
        ...(ifMatch !== undefined && { "if-match": ifMatch }),
        ...(ifNew && { "if-none-match": "*" }),
        ...request.headers,
      },
    });
    writesFail = WRITES_FAILING_HEADER in headers;
    const isSuccess = status >= 200 && status < 300;
    const { answerType } = request;
    const isBytes = isSuccess && answerType && headers["content-type"]?.startsWith(answerType);
    const value = isBytes ? body : decodeJson(body);
    if (isSuccess) {
      const etag = request.tagged && headers.etag;
      const parsed = request.answer.safeParse(etag ? { ...(value as object), etag } : value);
      if (parsed.success) return parsed.data;
    } else {
      const problem = problemSchema.safeParse(value).data;
      if (problem?.status === status) throw new ApiError(problem, value);
    }
    throw new Error(`the answer (HTTP ${status}) is not one of Tollgate's`);
  }

  return {
    call: (request) =>
      request.byDeadline ? within(deadlineMs, "the answer", send(request)) : send(request),
    openSocket(offered, events) {
      const url = offered
        ? offeredUrl(offered, base, settings)
        : new URL(base.origin + prefix + SOCKET_PATH);
      const secret = currentKey();
      const socket = openFeedSocket(dialer, url, callerHeaders(secret), {
        ...events,
        onMessage(text) {
          if (Object.values(WRITES_MESSAGES).includes(text))
            writesFail = text === WRITES_MESSAGES.failing;
          else events.onMessage(text);
        },
      });
      return { ...socket, hasOldKey: () => secret !== currentKey() };
    },
    writesFail: () => writesFail,
    bytes: dialer.bytes,
    close: transport.close,
  };
}
