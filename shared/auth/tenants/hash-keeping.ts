// Which passwords get a second hash. `secrets/kept-hash.ts` says what that hash is, and
// `upkeep/kept-hashes.ts` deletes it.
import { readIfAble, unchanged } from "../../store/access.ts";
import { type CredentialRecord, slots } from "../../store/records.ts";
import type { Reader, Write } from "../../store/store.ts";
import { ifReadable } from "../../store/unreadable.ts";
import { keptParts, withoutStaleHash } from "../secrets/kept-hash.ts";

/** Makes the hash to keep beside a credential's own, if its password is at hand. */
export type KeptHashSource = (hash: string) => string | undefined;

export interface HashKeeping {
  /** The credential with a kept hash, if its tenant wants one and it has none. Otherwise itself. */
  keep<T extends CredentialRecord>(credential: T, source: KeptHashSource | undefined): T;
  /** For the commit, so that no hash is written after the setting has gone. At most one write. */
  conditions: Write[];
}

export const NO_KEEPING: HashKeeping = { keep: (credential) => credential, conditions: [] };

function keep<T extends CredentialRecord>(credential: T, source: KeptHashSource | undefined): T {
  if (credential.type !== "password" || keptParts(credential)) return credential;
  const kept = withoutStaleHash({ ...credential, keptHash: source?.(credential.hash) });
  return kept.keptHash === undefined ? credential : kept;
}

/** A tenant whose settings cannot be read keeps none, and its passwords can still be changed. */
export async function hashKeeping(reader: Reader, tenant: string): Promise<HashKeeping> {
  const stored = ifReadable(await readIfAble(reader, slots.tenants.at(tenant)));
  if (!stored?.record.keepHashes) return NO_KEEPING;
  return { keep, conditions: [unchanged(stored.slot, stored)] };
}
