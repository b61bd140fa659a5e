import { keptHashOf } from "../../../shared/auth/secrets/kept-hash.ts";
import { generatedHash } from "../../../shared/auth/secrets/passwords.ts";
import { findTenant, type TenantOptions } from "../remote.ts";

export type GeneratedHashes = (password: string) => { hash: string; keptHash?: string };

/**
 * How to hash a password that the command has generated, and does not send. The second hash goes
 * only to a tenant that keeps those, since older functions refuse the field.
 */
export async function generatedHashesFor(options: TenantOptions): Promise<GeneratedHashes> {
  const tenant = await findTenant(options, options.tenant);
  return (password) => {
    const hash = generatedHash(password);
    return { hash, keptHash: tenant?.keepHashes && keptHashOf(password, hash) };
  };
}
