import type { VNode } from "preact";
import type { Authority, AuthoritySettings } from "../../../../../shared/api/authorities.ts";
import type { CaCertificate } from "../../../../../shared/api/authority-health.ts";
import { call, ifUnchanged, pathOf } from "../../api.ts";
import { exact } from "../../format.ts";
import type { Edited, View } from "../forms/conflict.tsx";
import { PemField } from "../forms/pem-field.tsx";
import { GroupsField } from "../groups/groups-field.tsx";
import { keyOf } from "./concerns.tsx";

export const NAME_FIELDS: Record<Authority["nameFrom"], string> = {
  cn: "The subject's common name (CN)",
  serialNumber: "The subject's serialNumber",
  dns: "The first DNS name",
  uri: "The first URI",
  email: "The first email address",
};

export function authorityPath({ tenant, name }: Pick<Authority, "tenant" | "name">): string {
  return pathOf(tenant, "authorities", name);
}

function view({ certificates, groups, closed, restoring }: Authority): View {
  const named = (ca: CaCertificate): string => `${ca.subject} (key ${keyOf(ca)})`;
  return {
    "CA certificates": certificates.map((ca) => `${named(ca)}, until ${exact(ca.notAfter)}`),
    CRLs: certificates.flatMap((ca) =>
      ca.crl ? `${named(ca)}, issued ${exact(ca.crl.thisUpdate)}` : [],
    ),
    Groups: groups,
    "New devices": closed ? "Closed" : "Open",
    "Being restored": !!restoring,
  };
}

/** What an action needs to change an authority without undoing another operator's change. */
export function editing(record: Authority): Edited<Authority> {
  return { path: authorityPath(record), record, view };
}

/** Changes some settings, unless the authority has changed since it was read. */
export function amendAuthority(it: Authority, changes: Partial<AuthoritySettings>): Promise<void> {
  const { groups, nameFrom, closed } = it;
  const kept = { certificates: it.certificates.map(({ pem }) => pem), groups, nameFrom, closed };
  return call("PUT", authorityPath(it), { ...kept, ...changes }, ifUnchanged(it));
}

export function CaField(): VNode {
  return (
    <PemField
      name="pem"
      api="certificates"
      label="CA's certificate"
      hint="In PEM. Give the CA that signs the devices' certificates, without its root."
      required
    />
  );
}

export function FirstGroupsField({ initial }: { initial?: string[] }): VNode {
  return <GroupsField hint="Those that a new device starts in." initial={initial} />;
}
