import { digest } from "../../../shared/auth/secrets/digests.ts";
import { isGeneratedKey } from "../../../shared/wire/generated-secret.ts";
import type { ApiSettings } from "../../client/api.ts";

/**
 * Identifies the URL and the key with which the feed is read, so that a restart notices if either
 * has changed. A key that was not generated is left out, because it could be guessed from the
 * digest. Such a key is a host's own, and covers all tenants.
 */
export function readerDigest({ url, key }: Pick<ApiSettings, "url" | "key">): string {
  const current = typeof key === "string" ? key : key();
  return digest(`${url} ${isGeneratedKey(current) ? current : ""}`);
}
