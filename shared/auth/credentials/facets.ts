// The facets of a credential. Stored indexes depend on their names and on what each means.
import type { CredentialState } from "../../api/credential-filter.ts";
import type { CredentialType } from "../../kinds/registry/descriptions.ts";
import type { CredentialRecord, Membership } from "../../store/records.ts";
import type { FacetChange } from "../../store/store.ts";

export const FACETS = {
  /** "active" holds until upkeep has announced the credential's expiry. */
  status: (status: Exclude<CredentialState, "expired">) => `status:${status}`,
  kind: (type: CredentialType) => `kind:${type}`,
  group: ({ name, epoch }: Membership) => `group:${epoch}:${name}`,
  /** Suspended or revoked, and has an end. The index of ends holds only the active ones. */
  stoppedWithEnd: "stopped-with-end",
  /** Could not be read when it was to be filed, and so is a candidate for every filter. */
  unknown: "unknown",
};

export function facetsOf(credential: CredentialRecord | undefined): string[] {
  if (!credential) return [];
  const { type, status, groups, notAfter, expiryPending } = credential;
  const facets = [FACETS.kind(type), ...groups.map(FACETS.group)];
  const hasEnd = notAfter !== undefined;
  if (status !== "active" || !hasEnd || expiryPending) facets.push(FACETS.status(status));
  if (status !== "active" && hasEnd) facets.push(FACETS.stoppedWithEnd);
  return facets;
}

/** What a change from `before` to `after` means for the index, if anything. */
export function facetChange(
  before: CredentialRecord | undefined,
  after: CredentialRecord | undefined,
): FacetChange | undefined {
  const [old, wanted, credential] = [facetsOf(before), facetsOf(after), after ?? before];
  const facets = [...old, ...wanted].filter((it) => old.includes(it) !== wanted.includes(it));
  if (!credential || facets.length === 0) return undefined;
  return { tenant: credential.tenant, id: credential.id, facets, isNew: !before };
}
