import { ApiError } from "../../client/api.ts";
import { findDamage } from "../commands/damage.ts";
import type { RemoteOptions } from "../remote.ts";
import { type Finding, failed, ok, skipped, warning } from "./findings.ts";

/** A large store takes minutes to look through, which is left to `tollgate damage list`. */
const SCAN_MS = 15_000;
const NAMED = 10;
const LIST = 'With an admin key, run "tollgate damage list".';

/** Names the records that cannot be read, as far as this key may see them. */
export async function checkRecords(options: RemoteOptions): Promise<Finding[]> {
  try {
    const { items, isWhole } = await findDamage(options, { until: performance.now() + SCAN_MS });
    const findings = items.slice(0, NAMED).map(({ detail, credentialId, remedy }) => {
      const whose = credentialId === undefined ? "" : ` (credential ${credentialId})`;
      return failed("records", detail + whose, [/./, remedy]);
    });
    if (items.length > NAMED)
      findings.push(failed("records", `${items.length - NAMED} more cannot be read`, [/./, LIST]));
    if (!isWhole)
      findings.push(warning("records", "only a part of the store was looked through", LIST));
    return findings.length > 0
      ? findings
      : [
          ok(
            "records",
            "all that this key may see can be read; a gateway's key sees no credentials",
          ),
        ];
  } catch (error) {
    if (error instanceof ApiError && error.code === "not_found")
      return [skipped("records", "these functions are too old to look for damage")];
    return [failed("records", error, [/./, "The functions' log says why."])];
  }
}
