import type * as z from "zod";
import { endWarning, isReplaced } from "../../../shared/api/key-words.ts";
import type { selfSchema } from "../../../shared/api/keys.ts";
import { isReadOnly } from "../../../shared/roles.ts";
import { type Finding, failed, ok, warning } from "./findings.ts";

/** Whether a bridge for this tenant can work with the key, and will go on doing so. */
export function checkKey(self: z.output<typeof selfSchema>, tenant: string): Finding {
  const { id, role, tenants, notAfter } = self;
  if (isReadOnly(self)) {
    return failed("key", `it is a ${role} key, which cannot check devices`, [
      /./,
      'Make a key with "tollgate gateway add", and set TOLLGATE_KEY.',
    ]);
  }
  if (tenants && !tenants.includes(tenant)) {
    return failed("key", `it does not cover the tenant "${tenant}"`, [
      /./,
      "Give --tenant, or use another key.",
    ]);
  }
  if (isReplaced(self))
    return failed("key", `it ends at ${notAfter}`, [/./, "Use the key that replaced it."]);
  if (endWarning(notAfter, Date.parse(self.time))) {
    return warning(
      "key",
      `it ends at ${notAfter}, and from then on the bridge admits nobody`,
      `Run "tollgate key rotate ${id} --grace 7d --not-after TIME", and give the bridge the new key.`,
    );
  }
  const scope = tenants?.join(", ") ?? "all tenants";
  return ok("key", `${role}, for ${scope}${notAfter ? `, until ${notAfter}` : ""}`);
}
