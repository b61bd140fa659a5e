import { isLabel } from "../../api/fields.ts";
import { RequestError } from "../../api/problem.ts";
import type { Target } from "../../api/status-changes.ts";
import { ALL_KINDS } from "../../kinds/registry/descriptions.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { type Stored, snapshot } from "../../store/access.ts";
import { type CredentialRecord, type Slot, slots } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { pacedByIssuer } from "../certificate-issuers/names.ts";
import { withLiveGroups } from "../groups/groups.ts";
import { Work } from "../work.ts";

/**
 * The result of a lookup: the credential, an error if it failed, or `undefined` if there is none.
 */
export type Found = Stored<CredentialRecord> | RequestError | undefined;

/** Where to look for a target: first by id, then in each slot in order. */
interface Places {
  id?: string;
  slots: Slot<CredentialRecord>[];
  fault?: RequestError;
}

function placesOf(tenant: string, target: Target): Places {
  if (target.type === "id") return { id: target.id, slots: [] };
  if (target.type === "any") {
    const { name } = target;
    const byForm = ALL_KINDS.flatMap((kind) => policyOf(kind).slotsOfName(tenant, name));
    // A user name comes last, so that nobody can divert a revocation by their choice of name.
    return { id: isLabel(name) ? name : undefined, slots: [...byForm, slots.user(tenant, name)] };
  }
  try {
    return { slots: policyOf(target).slotsOfTarget(tenant, target) };
  } catch (fault) {
    if (fault instanceof RequestError) return { slots: [], fault };
    throw fault;
  }
}

/**
 * Returns a decoding failure as a value, so that a damaged record fails only its own target and the
 * others can still be stopped.
 */
function orFault<T>(decode: () => T): T | RequestError {
  try {
    return decode();
  } catch (error) {
    return new RequestError("unavailable", (error as Error).message);
  }
}

/** Finds a tenant's credentials in two reads, however they are named. */
export async function findTargets(
  reader: Reader,
  tenant: string,
  targets: Target[],
): Promise<Found[]> {
  const work = new Work();
  const places: Places[] = [];
  for (const target of targets)
    places.push(await pacedByIssuer(work, target, () => placesOf(tenant, target)));

  const listing = slots.credentials(tenant);
  const pointers = await snapshot(
    reader,
    places.flatMap(({ id }) => (id ? listing.at(id) : [])),
  );
  const pointed = places.map(
    ({ id, fault }) =>
      fault ?? orFault(() => (id ? pointers(listing.at(id))?.record.to : undefined)),
  );
  const records = await snapshot(reader, [
    ...pointed.flatMap((to) => (to && !(to instanceof RequestError) ? to : [])),
    ...places.flatMap((it) => it.slots),
  ]);

  return places.map(({ id, slots: others }, at) => {
    const to = pointed[at];
    if (to instanceof RequestError) return to;
    return orFault(() => {
      const byId = to && records(to);
      // Between the two reads, the name may have passed to another credential.
      if (byId && byId.record.id === id) return byId;
      // A certificate's key names no tenant, so the record that was found may be another tenant's.
      return others.map((slot) => records(slot)).find((it) => it?.record.tenant === tenant);
    });
  });
}

/** The credentials among these as the API shows them, with no memberships of removed groups. */
export async function withLiveGroupsById(
  reader: Reader,
  found: Found[],
): Promise<Map<string, CredentialRecord>> {
  const records = found.flatMap((it) => (it && !(it instanceof RequestError) ? it.record : []));
  return new Map((await withLiveGroups(reader, records)).map((it) => [it.id, it]));
}
