import type { KeyTrial } from "../../api/issuers.ts";
import { describeError } from "../../log.ts";
import type { IssuerRecord } from "../../store/records.ts";
import type { Services } from "../services.ts";
import { discoverKeys, NoKeySet } from "./discovery.ts";
import { usableKeys } from "./signatures.ts";

// The network's own error goes only to the log. It would show a tenant's admin which ports are open.
const UNREACHABLE = "it did not answer in time, over HTTPS with a trusted certificate";

/** Gets an issuer's keys as a token's check would, but afresh, and stores nothing. */
export async function tryKeys(
  { fetch, log }: Pick<Services, "fetch" | "log">,
  issuer: IssuerRecord,
): Promise<KeyTrial> {
  const { tenant, name, jwks } = issuer;
  try {
    const { length } = await (jwks ? usableKeys(jwks.keys) : discoverKeys(fetch, issuer));
    return length > 0 ? { keys: length } : { keys: 0, fault: "it has no usable signing key" };
  } catch (error) {
    log.warn({ event: "issuer_unreachable", tenant, issuer: name, error: describeError(error) });
    return { keys: 0, fault: error instanceof NoKeySet ? error.message : UNREACHABLE };
  }
}
