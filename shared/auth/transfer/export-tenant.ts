// The sections of an export that hold a tenant's groups, issuers, credentials and removals.
import type { Exported } from "../../api/transfer.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import { list, trimmedToFit } from "../../store/access.ts";
import { type CredentialRecord, slots } from "../../store/records.ts";
import { orUnreadable, Unreadable } from "../../store/unreadable.ts";
import { iso } from "../../time.ts";
import { listCredentials } from "../credentials/credentials.ts";
import { groupsKept } from "../credentials/last-state.ts";
import { epochsOf, findGroup, listGroups } from "../groups/groups.ts";
import { BUILT_IN } from "../rules/built-in.ts";
import { listIssuers } from "../tokens/issuers.ts";
import type { Section } from "./export-section.ts";

const limit = LIMITS.pageMax;

function credentialLine(it: CredentialRecord): Exported {
  const { tenant, tenantId, id, type, status, clientId, attributes } = it;
  return {
    kind: "credential",
    tenant,
    tenantId,
    id,
    type,
    ...policyOf(it).exportFields(it),
    status,
    clientId,
    groups: it.groups.map(({ name }) => name),
    attributes,
    notBefore: iso(it.notBefore),
    notAfter: iso(it.notAfter),
    createdAt: iso(it.createdAt),
    updatedAt: iso(it.updatedAt),
  } as Exported;
}

export const groups: Section = async (store, of, after) => {
  const { items, ...page } = await listGroups(store, of.tenant, { after, limit });
  const lines = items.map(({ name, rules }): Exported => ({ kind: "group", ...of, name, rules }));
  for (const name of page.next === undefined ? BUILT_IN.keys() : []) {
    if (!(await orUnreadable(findGroup(store, of.tenant, name))))
      lines.push({ kind: "group", ...of, name, rules: null });
  }
  return { items: lines, ...page };
};

export const issuers: Section = async (store, of, after) => {
  const { items, ...page } = await listIssuers(store, of.tenant, { after, limit });
  const lines = items.map((it): Exported => {
    const { name, issuer, audiences, audienceClaim, jwks, jwksUri } = it;
    const { requiredScopes, usernameClaim, defaultUsername, basePaths, restrictedPaths } = it;
    const trust = { issuer, audiences, audienceClaim, jwks, jwksUri, requiredScopes };
    const grants = { usernameClaim, defaultUsername, basePaths, restrictedPaths };
    return { kind: "issuer", ...of, name, ...trust, ...grants };
  });
  return { items: lines, ...page };
};

export const credentials: Section = async (store, { tenant }, after) => {
  const { items, ...page } = await listCredentials(store, tenant, { after, limit });
  return { items: items.map(credentialLine), ...page };
};

export const removals: Section = async (store, of, after) => {
  const listed = await list(store, slots.removals(of.tenant, of.tenantId), { after, limit });
  const { items, ...page } = trimmedToFit(listed, ({ slot }) => slot.name);
  const names = items.flatMap(({ record }) => record.last?.groups.map(({ name }) => name) ?? []);
  const epochs = await epochsOf(store, of.tenant, [...new Set(names)].sort());
  const present = [...epochs].flatMap(([name, epoch]) =>
    epoch instanceof Unreadable ? [] : { name, epoch },
  );
  const lines = items.map(
    ({ slot, record: { removedAt, last, settings, authority } }): Exported => {
      const state = last && {
        id: last.id,
        status: last.status,
        groups: groupsKept(last, present).map(({ name }) => name),
        notBefore: iso(last.notBefore),
        notAfter: iso(last.notAfter),
        passwordMarks: last.passwordMarks,
      };
      const note = { removedAt: iso(removedAt), last: state, settings, authority };
      return { kind: "removal", ...of, hash: slot.name, ...note };
    },
  );
  return { items: lines, ...page };
};
