import * as z from "zod";
import { BUILT_IN } from "../../../shared/auth/rules/built-in.ts";
import { Fingerprints } from "../../import/fingerprints.ts";
import { addMissingDevices, listedFor } from "../plan/listing.ts";
import type { Plan } from "../plan/plan.ts";
import type { RemoteOptions } from "../remote.ts";
import { isEntry, parsedLines, tenantOf } from "./restore-lines.ts";

const LISTINGS = { group: "groups", issuer: "issuers", authority: "authorities" };
const named = z.object({ name: z.string() });

/** Adds to the plan what the export's tenants have gained since, which a restore leaves. */
export async function addNewerThanExport(
  plan: Plan,
  path: string,
  options: RemoteOptions & { tenant?: string },
): Promise<void> {
  const exported = new Fingerprints();
  const sizes = new Map<string, number>();
  for await (const line of parsedLines(path, options.tenant, (it) => !isEntry(it))) {
    const [tenant, { kind, id, name } = {}] = [tenantOf(line), line.record ?? undefined];
    if (tenant === undefined) continue;
    sizes.set(tenant, (sizes.get(tenant) ?? 0) + 1);
    exported.add(`${tenant} ${kind} ${id ?? name}`);
  }
  for (const [tenant, size] of sizes) {
    const own = { ...options, tenant };
    for (const [type, listing] of Object.entries(LISTINGS)) {
      for await (const { name } of listedFor(plan, own, listing, named)) {
        const isBuiltIn = type === "group" && BUILT_IN.has(name);
        if (!isBuiltIn && !exported.has(`${tenant} ${type} ${name}`))
          plan.addMissing(tenant, type, name);
      }
    }
    await addMissingDevices(
      plan,
      own,
      size,
      ({ id }) => !exported.has(`${tenant} credential ${id}`),
    );
  }
}
