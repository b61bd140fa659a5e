import { Buffer } from "node:buffer";
import { gunzipSync, gzipSync } from "node:zlib";
import type * as z from "zod";
import {
  acceptsGzip,
  COMPRESS_FROM_BYTES,
  GZIP_LEVEL,
  isGzipped,
} from "../shared/api/compression.ts";
import { describeIssues, PROBLEMS, type ProblemCode, RequestError } from "../shared/api/problem.ts";
import { LIMITS } from "../shared/limits.ts";
import { readLimited } from "../shared/read-limited.ts";
import { decodePassword } from "../shared/wire/password-bytes.ts";
import { decodeJson, decodeUtf8 } from "../shared/wire/utf8.ts";

/**
 * No cache may keep an answer, since answers hold verdicts and new secrets. Each also tells the
 * caller that its requests may be compressed.
 */
function headersFor(type: string): Record<string, string> {
  return { "content-type": type, "cache-control": "no-store", "accept-encoding": "gzip" };
}

export function respond(status: number, type: string, body: string | Uint8Array): Response {
  const headers = headersFor(type);
  if (status === 401) headers["www-authenticate"] = "Bearer";
  return new Response(body as BodyInit, { status, headers });
}

export function json(value: unknown, status = 200): Response {
  return respond(status, "application/json", JSON.stringify(value));
}

/** Cloudflare tells a Worker that every caller takes gzip, and keeps the caller's own word in `cf`. */
function callerTakesGzip(request: Request): boolean {
  const { cf } = request as { cf?: { clientAcceptEncoding?: string } };
  return acceptsGzip(cf ? cf.clientAcceptEncoding : request.headers.get("accept-encoding"));
}

export function compressedJson(value: unknown, request: Request): Response {
  return compressedText("application/json", JSON.stringify(value), request);
}

/** Answers with text, which is compressed if it is large and the caller takes that. */
export function compressedText(type: string, text: string, request: Request): Response {
  if (text.length < COMPRESS_FROM_BYTES || !callerTakesGzip(request))
    return respond(200, type, text);
  const headers = { ...headersFor(type), "content-encoding": "gzip" };
  // Without `encodeBody`, a Worker would compress the body a second time. Other hosts ignore it.
  const init = { headers, encodeBody: "manual" as const };
  return new Response(gzipSync(text, { level: GZIP_LEVEL }) as BodyInit, init);
}

/** An RFC 9457 problem document. */
export function problem(
  code: ProblemCode,
  members: { detail?: string; result?: string; retryAfter?: number; [more: string]: unknown },
): Response {
  const [status, title] = PROBLEMS[code];
  const body = JSON.stringify({ title, status, code, ...members });
  const response = respond(status, "application/problem+json", body);
  if (members.retryAfter) response.headers.set("retry-after", String(members.retryAfter));
  return response;
}

function tooLarge(most: number): RequestError {
  return new RequestError("too_large", `A body may hold ${most} bytes.`);
}

function unpack(body: Uint8Array, most: number): Uint8Array {
  try {
    return gunzipSync(body, { maxOutputLength: most });
  } catch (error) {
    if (error instanceof RangeError) throw tooLarge(most);
    throw new RequestError("malformed", "The body is not valid gzip.");
  }
}

/** A request's body, unpacked if it was compressed. The limit holds for both forms. */
export async function readBytes(
  request: Request,
  most: number = LIMITS.bodyBytes,
): Promise<Uint8Array> {
  const declared = request.headers.get("content-length");
  let body: Uint8Array | undefined;
  // With a declared length the host reads no further, and buffering whole is much the faster way.
  if (declared === null) body = await readLimited(request.body, most);
  else if (Number(declared) <= most) body = new Uint8Array(await request.arrayBuffer());
  if (!body || body.length > most) throw tooLarge(most);
  return isGzipped(request.headers.get("content-encoding"), body) ? unpack(body, most) : body;
}

export const NOT_JSON = "The body must be JSON in UTF-8.";

export function parse<T>(schema: z.ZodType<T>, input: unknown): T {
  const parsed = schema.safeParse(input);
  if (!parsed.success) throw new RequestError("malformed", describeIssues(parsed.error));
  return parsed.data;
}

export async function parseBody<T>(schema: z.ZodType<T>, request: Request): Promise<T> {
  const value = decodeJson(await readBytes(request));
  if (value === undefined) throw new RequestError("malformed", NOT_JSON);
  return parse(schema, value);
}

export function bearerToken(authorization: string): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization)?.[1];
}

export interface BasicCredentials {
  username: string;
  password: string;
  /** The password as the bytes that were sent, if Latin-1 has made other bytes of it. */
  asSent?: string;
}

/** Credentials that are not UTF-8 are read as Latin-1, which older clients and Python's send. */
export function basicCredentials(authorization: string): BasicCredentials | undefined {
  const encoded = /^Basic +([A-Za-z0-9+/]+={0,2})$/i.exec(authorization)?.[1];
  const bytes = Buffer.from(encoded ?? "", "base64");
  const text = decodeUtf8(bytes) ?? bytes.toString("latin1");
  const at = text.indexOf(":");
  if (at < 0) return undefined;
  const [username, password] = [text.slice(0, at), text.slice(at + 1)];
  const asSent = decodePassword(bytes.subarray(bytes.indexOf(":") + 1));
  return asSent === password ? { username, password } : { username, password, asSent };
}
