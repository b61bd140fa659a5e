import { RequestError } from "../../api/problem.ts";
import { whyUnverifiable } from "../../auth/secrets/hashes.ts";
import { keptHashOf } from "../../auth/secrets/kept-hash.ts";
import { generatedHash, type Match } from "../../auth/secrets/passwords.ts";
import type { Services } from "../../auth/services.ts";
import { type PasswordCredential, slots } from "../../store/records.ts";
import { isGenerated } from "../../wire/generated-secret.ts";
import type { ImportedRow, Parsed, RowOptions } from "../policy.ts";
import { hasReplacedHash, wasUpgradedFrom, withNewPassword } from "./secrets.ts";

const KEPT =
  "it keeps its password, which has replaced the file's; --overwrite with --revive brings that back";
const IN_DOUBT =
  "its password was changed in Tollgate, and the file's may be an old one; add --revive to use the file's";

/** Refuses a hash that this host could not check a login against. */
export function requireVerifiable({ hasher }: Services, hash: string | undefined): void {
  const problem = hash === undefined ? undefined : whyUnverifiable(hash, hasher);
  if (problem) throw new RequestError("malformed", problem);
}

/**
 * Imports a row that has a hash, a clear password, or neither. With neither, a stored secret is
 * kept.
 */
export function importPassword(
  services: Services,
  tenant: string,
  { type, username, password, hash, keptHash }: Parsed<"password", "row">,
  { inTurn, dryRun, overwrite, revive }: RowOptions,
): ImportedRow<"password"> {
  const { passwords } = services;
  requireVerifiable(services, hash);

  /** The hashes that are known to be of the row's clear password. */
  const ofThisPassword = new Set<string>();
  let hashing: Promise<string> | undefined;
  /** The hash to store. Hashing is slow, so it is done once, and only for a row that is written. */
  async function newHash(willWrite: boolean): Promise<string> {
    if (!willWrite || hash !== undefined) return hash ?? "";
    if (password === undefined) throw new RequestError("malformed", "it has no password");
    hashing ??= inTurn(() => passwords.hash(password, "bulk"));
    ofThisPassword.add(await hashing);
    return hashing;
  }

  // Comparisons are cached, because a commit that loses a race is planned again.
  const compared = new Map<string, Promise<Match | undefined>>();
  async function compare(clear: string, stored: string): Promise<Match | undefined> {
    const match =
      compared.get(stored) ??
      inTurn(() => passwords.match(clear, [stored], passwords.budget(), "bulk"));
    compared.set(stored, match);
    if (await match) ofThisPassword.add(stored);
    return match;
  }

  async function hasThisSecret(current: PasswordCredential): Promise<boolean> {
    if (password !== undefined) return !!(await compare(password, current.hash));
    if (hash === undefined || hash === current.hash) return true;
    return wasUpgradedFrom(current, hash, { overwrite });
  }

  return {
    slot: slots.user(tenant, username),
    keptHash(stored) {
      if (password === undefined) return keptHash;
      return ofThisPassword.has(stored) ? keptHashOf(password, stored) : undefined;
    },
    subject: async () => ({ type, username, hash: await newHash(!dryRun) }),
    async revise(current, note) {
      if (await hasThisSecret(current)) return current;
      const text = password && isGenerated("password", password) ? generatedHash(password) : hash;
      const wasReplaced = revive ? false : hasReplacedHash(current, text);
      if (wasReplaced) {
        note(KEPT);
        return current;
      }
      if (wasReplaced === undefined && overwrite) throw new RequestError("conflict", IN_DOUBT);
      const replacement = await newHash(overwrite && !dryRun);
      // Without `overwrite` the row will be refused. Only the hash is changed then, so that the
      // refusal names the password and not the fields that change with it.
      return overwrite
        ? { ...withNewPassword(current, replacement), importedAs: undefined }
        : { ...current, hash: replacement };
    },
  };
}
