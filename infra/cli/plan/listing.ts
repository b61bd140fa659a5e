// Reads what a plan compares with. Damage makes the plan partial, and does not fail its command.
import type * as z from "zod";
import { nameOf } from "../../../shared/api/credential-name.ts";
import { type Credential, credentialSchema } from "../../../shared/api/credentials.ts";
import { ApiError } from "../../client/api.ts";
import { pagesOf, type Request, type TenantOptions } from "../remote.ts";
import type { Plan } from "./plan.ts";

/** The records of one of a tenant's listings. A tenant that is yet to be added has none. */
export async function* listedFor<T>(
  plan: Plan,
  options: TenantOptions,
  listing: string,
  item: z.ZodType<T>,
  filter?: Request<T>["query"],
): AsyncGenerator<T> {
  const path = `/v1/tenants/${options.tenant}/${listing}`;
  try {
    for await (const { items, unreadable = [] } of pagesOf(options, path, item, filter)) {
      plan.isPartial ||= unreadable.length > 0;
      yield* items;
    }
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "not_found")) throw error;
  }
}

/**
 * Adds to the plan the devices that can still log in and that a file lacks. A file of a few new
 * devices is not compared with a whole fleet: the search ends in proportion to the file's `size`.
 */
export async function addMissingDevices(
  plan: Plan,
  options: TenantOptions,
  size: number,
  isMissing: (credential: Credential) => boolean,
): Promise<void> {
  let left = 10_000 + 10 * size;
  for await (const credential of listedFor(plan, options, "credentials", credentialSchema)) {
    if (left-- === 0) {
      plan.isPartial = true;
      return;
    }
    if (credential.status === "active" && isMissing(credential))
      plan.addMissing(options.tenant, "credential", nameOf(credential));
  }
}
