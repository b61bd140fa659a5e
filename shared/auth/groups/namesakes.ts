// A certificate's name need not be its own. If a user has or had that name, an acl_file may have
// lines for it, whose denials the certificate must not escape through an imported default.
import { commonNameOf } from "../../api/common-name.ts";
import { isImportedGroup } from "../../api/group-name.ts";
import { examine, snapshot } from "../../store/access.ts";
import type { CredentialRecord, Slot } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { Unreadable } from "../../store/unreadable.ts";
import { tenantIdOf } from "../tenants/ids.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import { userSlots } from "../users.ts";
import { hasJustPatterns } from "./defaults.ts";

type Nameless = Partial<Pick<CredentialRecord, "clientId" | "attributes">>;

/**
 * For new credentials that are not users, the name under which each may take the imported ones among
 * `defaults`. That is its client id, unless a namesake has other rights or cannot be read.
 */
export async function namesForPatterns(
  reader: Reader,
  tenant: string,
  defaults: string[],
  devices: Nameless[],
): Promise<(string | undefined)[]> {
  if (!defaults.some((it) => isImportedGroup(it))) return [];
  const tenantId = await tenantIdOf(reader, tenant);
  const namesakes = devices.map(({ clientId, attributes }) =>
    clientId ? userSlots(tenant, [clientId, commonNameOf(attributes) ?? clientId]) : [],
  );
  const found = await snapshot(
    reader,
    namesakes.flat().flatMap((slot) => [slot, removalSlot(tenant, tenantId, slot)]),
  );
  function isPlain(slot: Slot<CredentialRecord>): boolean {
    const user = examine(found, slot);
    const removal = user ? undefined : examine(found, removalSlot(tenant, tenantId, slot));
    if (user instanceof Unreadable || removal instanceof Unreadable) return false;
    return !(user || removal) || hasJustPatterns(defaults, user?.record ?? removal?.record.last);
  }
  return devices.map(({ clientId }, at) => (namesakes[at]?.every(isPlain) ? clientId : undefined));
}
