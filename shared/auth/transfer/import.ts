import pLimit from "p-limit";
import { v7 as timeOrderedId } from "uuid";
import { namesOf } from "../../api/credential-name.ts";
import { isImportedGroup } from "../../api/group-name.ts";
import { describeIssues, RequestError } from "../../api/problem.ts";
import {
  type BulkResult,
  type ImportOptions,
  type ImportRow,
  importRowSchema,
} from "../../api/transfer.ts";
import type { RowOptions } from "../../kinds/policy.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { type CredentialRecord, type Membership, usernameAt } from "../../store/records.ts";
import { iso } from "../../time.ts";
import { isGenerated } from "../../wire/generated-secret.ts";
import { pacedByIssuer } from "../certificate-issuers/names.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { groupsAfter, requireOrderedValidity } from "../credentials/credentials.ts";
import { newGeneration } from "../credentials/lifecycle.ts";
import { defaultsOf } from "../groups/defaults.ts";
import { namesForPatterns } from "../groups/namesakes.ts";
import type { Services } from "../services.ts";
import { Work } from "../work.ts";
import { type Progress, writeAccepted } from "./bulk.ts";
import type { BulkItem } from "./bulk-item.ts";
import { asRefusedRow } from "./refusals.ts";

/**
 * How many hashes one import queues at once, so that it neither fills the hash queue nor keeps
 * another import waiting.
 */
const HASHES_AT_ONCE = 4;

/**
 * Refuses a request with more chosen passwords than the host can hash in time. It counts those of
 * stored credentials and of a dry run too, since to compare a password costs as much as to hash it.
 */
function requireTimeToHash(
  { hasher: { limits } }: Services,
  rows: (ImportRow | undefined)[],
): void {
  const most = Math.min(limits.perRequest, limits.perImport ?? limits.perRequest);
  const { length } = rows.filter(
    (row) => row && "password" in row && row.password && !isGenerated("password", row.password),
  );
  if (length <= most) return;
  throw new RequestError(
    "too_large",
    `This host takes at most ${most} clear passwords in one import, and this one has ${length}. Send them in parts.`,
  );
}

/**
 * A row's groups, and those that a broker's file gave the device. A table that names none of that
 * kind does not know of them, and must not take them away.
 */
function withImportedRights(
  current: CredentialRecord,
  named: string[],
  groups: Membership[],
): Membership[] {
  if (named.some((name) => isImportedGroup(name))) return groups;
  const all = [...groups, ...current.groups.filter(({ name }) => isImportedGroup(name))];
  const names = groupsAfter({ ...current, groups: all }, {});
  return names.flatMap((name) => all.find((it) => it.name === name) ?? []);
}

function itemOf(services: Services, tenant: string, row: ImportRow, options: RowOptions): BulkItem {
  const { slot, issuer, ...own } = policyOf(row).importRow(services, tenant, row, options);
  requireOrderedValidity(row);
  const { status = "active", clientId, attributes, notBefore, notAfter } = row;

  // The id is drawn before any hashing, so that listings keep the order of the file.
  const id = timeOrderedId();

  return {
    type: row.type,
    slot,
    issuer,
    notAfter,
    hasSecondName: namesOf(row).length > 1,
    keptHash: own.keptHash,
    groups: row.groups ?? [],
    newcomer: { name: usernameAt(slot) },
    async create(groups, removal) {
      if (removal && !options.revive) {
        const at = iso(removal.removedAt);
        throw new RequestError("conflict", `it was removed at ${at}; use --revive to add it again`);
      }
      const subject = await own.subject();
      const createdAt = services.now();
      return {
        id,
        tenant,
        ...subject,
        status,
        generation: newGeneration(),
        clientId,
        groups,
        attributes: attributes ?? {},
        notBefore,
        notAfter,
        createdAt,
        updatedAt: createdAt,
      };
    },
    // Fields that the row omits are kept, and a suspended or revoked credential stays so.
    async revise(current, groups, note) {
      const revised: CredentialRecord = {
        ...current,
        status: current.status === "active" ? status : current.status,
        clientId: clientId ?? current.clientId,
        groups: row.groups ? withImportedRights(current, row.groups, groups) : current.groups,
        attributes: { ...current.attributes, ...attributes },
        notBefore: notBefore ?? current.notBefore,
        notAfter: notAfter ?? current.notAfter,
      };
      requireOrderedValidity(revised);
      return own.revise(revised, note);
    },
  };
}

/** Gives the items that are not users the name, if any, under which they take imported defaults. */
async function nameForPatterns(
  { store }: Services,
  tenant: string,
  items: (BulkItem | BulkResult)[],
  rows: (ImportRow | undefined)[],
): Promise<void> {
  const nameless = items.flatMap((item, at) => {
    const { clientId, attributes } = rows[at] ?? {};
    return "slot" in item && !item.newcomer?.name && clientId ? { item, clientId, attributes } : [];
  });
  if (nameless.length === 0) return;
  const { names: defaults } = await defaultsOf(store, tenant);
  const names = await namesForPatterns(store, tenant, defaults, nameless);
  for (const [at, { item }] of nameless.entries()) item.newcomer = { name: names[at] };
}

/** Adds credentials from another product. To repeat it changes nothing. */
export async function importCredentials(
  services: WriteContext,
  tenant: string,
  rows: unknown[],
  options: ImportOptions,
  progress: Progress,
): Promise<BulkResult[]> {
  const parsed = rows.map((input) => importRowSchema.safeParse(input));
  requireTimeToHash(
    services,
    parsed.map(({ data }) => data),
  );
  const inTurn = pLimit(HASHES_AT_ONCE);
  const work = new Work();
  const read: (BulkItem | BulkResult)[] = [];
  for (const { data, error } of parsed) {
    const item = (): BulkItem | BulkResult =>
      error
        ? { outcome: "refused", detail: describeIssues(error) }
        : itemOf(services, tenant, data, { ...options, inTurn });
    read.push(await pacedByIssuer(work, data, item).catch(asRefusedRow));
  }
  await nameForPatterns(
    services,
    tenant,
    read,
    parsed.map(({ data }) => data),
  );
  return writeAccepted(services, tenant, read, options, progress);
}
