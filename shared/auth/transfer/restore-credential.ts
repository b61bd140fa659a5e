import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, Line, RestoreOptions } from "../../api/transfer.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import type { CredentialRecord, Membership, RemovalRecord } from "../../store/records.ts";
import { earlier, iso, later } from "../../time.ts";
import { isDeviceOf } from "../authorities/devices.ts";
import { requireOrderedValidity } from "../credentials/credentials.ts";
import { groupsKept, hadAnotherPassword, lastStateOf } from "../credentials/last-state.ts";
import { newGeneration } from "../credentials/lifecycle.ts";
import { graceEndOf, hashesOf, hasKeys, withoutEndedGrace } from "../credentials/secrets.ts";
import type { Services } from "../services.ts";
import type { BulkItem } from "./bulk-item.ts";
import type { IsRestored } from "./restore-memberships.ts";

type Validity = Pick<CredentialRecord, "status" | "notBefore" | "notAfter">;

/**
 * The stricter of two statuses and validity periods. A restore can stop a credential, but never
 * reactivates one or extends its validity.
 */
function stricter(latest: Validity, exported: Validity): Validity {
  const status =
    latest.status === "active" || exported.status === "revoked" ? exported.status : latest.status;
  const notBefore = later(latest.notBefore, exported.notBefore);
  const notAfter = earlier(latest.notAfter, exported.notAfter);
  const overlap = notBefore === undefined || notAfter === undefined || notBefore < notAfter;
  return overlap
    ? { status, notBefore, notAfter }
    : { status, notBefore: latest.notBefore, notAfter: latest.notAfter };
}

/**
 * The record to restore for a removed credential. A restore undoes an accidental removal, but not
 * what was done to the credential before it, such as a suspension.
 */
async function asLastLeft(
  exported: CredentialRecord,
  { removedAt, last }: RemovalRecord,
  { overwrite }: BulkOptions,
  isRestored: IsRestored,
): Promise<CredentialRecord> {
  const refusal = (why: string): RequestError =>
    new RequestError(
      "conflict",
      `it was removed at ${iso(removedAt)}, ${why}; use --revive to add it again`,
    );
  if (last?.id !== exported.id && exported.createdAt > removedAt) return exported;
  if (last?.id !== exported.id) throw refusal("and may have been revoked first");
  if (last.status === "revoked" && exported.status !== "revoked")
    throw refusal("after it was revoked");
  if (hadAnotherPassword(last, exported))
    throw refusal(`after its ${hasKeys(exported) ? "keys were" : "password was"} changed`);
  const kept = groupsKept(last, exported.groups).map(({ name }) => name);
  for (const it of last.groups) {
    const isMissing =
      !kept.includes(it.name) && exported.groups.some(({ name }) => name === it.name);
    if (isMissing && (await isRestored(exported.tenant, it))) kept.push(it.name);
  }
  const groups = exported.groups.filter(({ name }) => overwrite || kept.includes(name));
  return { ...exported, ...stricter(last, exported), groups };
}

/** Whether the export has a password or a key that the credential has since ended, or cut short. */
function hasOlderSecret(current: CredentialRecord, exported: CredentialRecord): boolean {
  const isOlder = exported.updatedAt < current.updatedAt;
  if (hasKeys(exported)) return isOlder && hadAnotherPassword(lastStateOf(current), exported);
  const working = hashesOf(current);
  if (hashesOf(exported).every((hash, at) => hash === working[at]))
    return isOlder && (graceEndOf(exported) ?? 0) > (graceEndOf(current) ?? 0);
  const { secrets } = policyOf(current);
  // A standby's record can be the later one, though the export has the later password.
  if (secrets?.hasReplaced(exported, working[0] ?? "")) return false;
  return isOlder || (secrets?.hasReplaced(current, hashesOf(exported)[0] ?? "") ?? false);
}

export function credentialItem(
  services: Services,
  line: Line<"credential">,
  options: RestoreOptions,
  isRestored: IsRestored,
): BulkItem {
  const { tenant, id, status, clientId, attributes = {}, notBefore, notAfter, createdAt } = line;
  const { slot, issuer, subject, keptHash } = policyOf(line).restoreLine(services, line);
  requireOrderedValidity(line);
  const record = (groups: Membership[]): CredentialRecord => ({
    ...{ id, tenant, ...subject, status, clientId, attributes, notBefore, notAfter, createdAt },
    groups,
    generation: newGeneration(),
    updatedAt: line.updatedAt,
  });
  return {
    type: line.type,
    slot,
    origin: { id, tenantId: line.tenantId },
    issuer,
    notAfter,
    keptHash,
    groups: line.groups ?? [],
    replacesRevoked: options.replaceRevoked && options.revive,
    rejoins: (membership) => isRestored(tenant, membership),
    create: async (groups, removal) =>
      removal && !options.revive
        ? asLastLeft(record(groups), removal, options, isRestored)
        : record(groups),
    async revise(current, groups, note) {
      const { generation, updatedAt } = current;
      const validity = options.revive ? {} : stricter(current, line);
      if (!options.revive && current.status !== "active" && line.status === "active")
        note(`it stays ${current.status}; to undo that, name it with --only, and give --revive`);
      const exported = record(groups);
      let secret = policyOf(line).secrets?.keptIfSame?.(current, exported, options) ?? {};
      const offered = withoutEndedGrace({ ...exported, ...secret }, services.now());
      if (options.overwrite && !options.revive && hasOlderSecret(current, offered)) {
        secret = Object.fromEntries(
          Object.keys(subject).map((it) => [it, Reflect.get(current, it)]),
        );
        const what = hasKeys(current) ? "keys, which have" : "password, which has";
        note(`it keeps its ${what} changed since the export; add --revive to go back`);
      }
      // The certificates that a device lists are those of the authority that it has now.
      const isMoved = line.type === "enrolled" && !isDeviceOf(line, current);
      const own = { ...secret, ...(isMoved && { certificates: undefined }) };
      const revised = { ...current, ...exported, ...own, ...validity, generation, updatedAt };
      // A grace that has ended since the export was made is no difference.
      return graceEndOf(current) === undefined
        ? withoutEndedGrace(revised, services.now())
        : revised;
    },
  };
}
