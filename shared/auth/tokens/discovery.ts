import * as z from "zod";
import { LIMITS } from "../../limits.ts";
import { readLimited } from "../../read-limited.ts";
import type { IssuerRecord, PublicJwk } from "../../store/records.ts";
import { decodeJson } from "../../wire/utf8.ts";
import type { Services } from "../services.ts";
import { usableKeys } from "./signatures.ts";

const metadataSchema = z.object({ issuer: z.string(), jwks_uri: z.string() });
const keySetSchema = z.object({ keys: z.array(z.looseObject({ kty: z.string() })) });

/** The issuer answered, but not with its keys. */
export class NoKeySet extends Error {}

function isHttps(text: string): boolean {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === "https:" && url.username === "" && url.password === "";
}

export function isDiscoverable(issuer: string): boolean {
  return isHttps(issuer) && !/[?#\s]/.test(issuer);
}

/**
 * Whether this can be a key set's URL. A query is allowed, since Azure AD B2C names its policy
 * there.
 */
export function isKeySetUrl(text: string): boolean {
  return isHttps(text) && !/[#\s]/.test(text);
}

/** OpenID Connect's location, then RFC 8414's two, which put the issuer's path last. */
function metadataUrls(issuer: string): Set<string> {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, "");
  return new Set([
    `${origin}${path}/.well-known/openid-configuration`,
    `${origin}/.well-known/openid-configuration${path}`,
    `${origin}/.well-known/oauth-authorization-server${path}`,
  ]);
}

/** Fetches an issuer's signing keys, or throws the reason why not. */
export async function discoverKeys(
  fetch: Services["fetch"],
  { issuer, jwksUri }: IssuerRecord,
): Promise<PublicJwk[]> {
  const signal = AbortSignal.timeout(LIMITS.issuerFetchMs);

  // Content-Type is ignored, since real issuers send odd ones. A redirect is not followed: it would
  // lead to a URL that no admin configured and no discovery named.
  async function getJson(url: string): Promise<unknown> {
    const headers = { accept: "application/json, */*" };
    const response = await fetch(url, { signal, headers, redirect: "manual" });
    if (response.status !== 200) return response.body?.cancel();
    const body = await readLimited(response.body, LIMITS.issuerDocumentBytes);
    return body && decodeJson(body);
  }

  async function discoverUri(): Promise<string> {
    for (const url of metadataUrls(issuer)) {
      const metadata = metadataSchema.safeParse(await getJson(url)).data;
      if (metadata?.issuer === issuer) return metadata.jwks_uri;
    }
    throw new NoKeySet("no discovery document names this issuer exactly; check it, or set jwksUri");
  }

  const uri = jwksUri ?? (await discoverUri());
  const source = jwksUri === undefined ? "its jwks_uri" : "its jwksUri";
  if (!isHttps(uri)) throw new NoKeySet(`${source} is not an https URL`);
  const published = keySetSchema.safeParse(await getJson(uri)).data?.keys;
  if (!published) throw new NoKeySet(`${source} does not give a key set`);
  const keys = await usableKeys(published);
  if (keys.length > LIMITS.issuerKeys) throw new NoKeySet(`it has over ${LIMITS.issuerKeys} keys`);
  // An empty set is an answer too: the issuer has withdrawn its keys.
  return keys;
}
