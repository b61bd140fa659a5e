import { commonNameOf } from "../../../shared/api/common-name.ts";
import { nameOf } from "../../../shared/api/credential-name.ts";
import { type Credential, credentialSchema } from "../../../shared/api/credentials.ts";
import type { BulkResult } from "../../../shared/api/transfer.ts";
import { isUserType } from "../../../shared/kinds/registry/descriptions.ts";
import type { Row } from "../../import/entry.ts";
import type { Note, UserRights } from "../../import/rights/topic-rules.ts";
import type { TenantOptions } from "../remote.ts";
import { credentialPages } from "./selection.ts";
import type { Stage } from "./summary.ts";

/** A credential that a broker's file can give rights to. */
export interface Holder extends Pick<Credential, "groups"> {
  id: string;
  /** What a plan calls it. */
  name: string;
  /** The name that it logs in as, or will once it has its rights. */
  username: string;
  revoked: boolean;
  hasPassword: boolean;
  /** Whether nothing has changed it since it was added. */
  isAsCreated: boolean;
  certificate?: {
    /** The name that Mosquitto gave it under `use_identity_as_username`. */
    commonName?: string;
    /** A certificate logs in as its client id, so without one it is given its common name. */
    hasClientId: boolean;
  };
}

type Listed = Pick<Credential, "id" | "type" | "username" | "clientId"> &
  Partial<Pick<Credential, "status" | "groups" | "attributes" | "createdAt" | "updatedAt">>;

/** What a dry run would have made of the credentials that it creates or updates, by their ids. */
export class Foreseen {
  readonly created: Listed[] = [];
  readonly updated = new Map<string, Partial<Listed>>();

  see(row: Row, { outcome, change }: BulkResult): void {
    const { subjectId: id = crypto.randomUUID(), changes = {} } = change ?? {};
    const groups = change?.groups ?? (changes.groups?.to as string[] | undefined) ?? row.groups;
    const { clientId, attributes, status } = row;
    const fields = Object.entries({ groups, clientId, attributes, status });
    if (outcome === "created") this.created.push({ ...row, id, groups });
    if (outcome === "updated")
      this.updated.set(id, Object.fromEntries(fields.filter(([, it]) => it !== undefined)));
  }
}

function holderOf(credential: Listed): Holder | undefined {
  const { type, id, username, clientId, groups = [], status } = credential;
  const common = {
    id,
    name: nameOf(credential),
    groups,
    revoked: status === "revoked",
    hasPassword: type === "password",
    isAsCreated: credential.createdAt === credential.updatedAt,
  };
  if (isUserType(type) && username) return { ...common, username: username.normalize() };
  if (type !== "certificate") return undefined;
  const commonName = commonNameOf(credential.attributes);
  return {
    ...common,
    username: clientId?.normalize() ?? commonName ?? id,
    certificate: { commonName, hasClientId: clientId !== undefined },
  };
}

/**
 * Lists the tenant's users and certificates, and the groups that its other credentials are in. In
 * a dry run, it gives them as the import would have left them.
 */
export async function listHolders(
  foreseen: Foreseen,
  options: TenantOptions & { isNewTenant?: boolean },
  stage: Stage,
): Promise<{ holders: Holder[]; othersGroups: Set<string> }> {
  const holders: Holder[] = [];
  const othersGroups = new Set<string>();
  function add(credential: Listed): void {
    const holder = holderOf(credential);
    if (holder) holders.push(holder);
    else for (const name of credential.groups ?? []) othersGroups.add(name);
  }
  const progress = stage("Users found");
  for await (const page of options.isNewTenant ? [] : credentialPages(options, credentialSchema)) {
    for (const credential of page) add({ ...credential, ...foreseen.updated.get(credential.id) });
    progress.add(page.length);
  }
  foreseen.created.forEach(add);
  return { holders, othersGroups };
}

/**
 * An acl_file's rights go to whatever logs in under the name. Those of dynamic security go to the
 * client's own password or, if it has none, to whatever else logs in under its name.
 */
function mayHold({ hasPassword }: Holder, rights: UserRights | undefined): boolean {
  if (rights?.kind !== "dynsec") return rights !== undefined;
  return hasPassword === Boolean(rights.row);
}

const GIVE_NAME = 'give it its name with "credential update --client-id"';

/**
 * Sorts the holders by the user that each is in one file of rights. Those that the file does not name
 * are under `undefined`.
 */
export function holdersByUser(
  file: UserRights[],
  holders: Holder[],
  note: Note,
): Map<string | undefined, Holder[]> {
  const named = new Map(file.map((rights) => [rights.username, rights]));
  const passwords = new Set(holders.flatMap((it) => (it.certificate ? [] : it.username)));
  const byUser = new Map<string | undefined, Holder[]>();
  const nameless: Holder[] = [];
  for (const holder of holders) {
    const { username, certificate, revoked } = holder;
    const { commonName, hasClientId = true } = certificate ?? {};
    const user = [username, commonName].find((it) => it && mayHold(holder, named.get(it)));
    if (user === undefined && (revoked || !named.has(undefined))) continue;
    if (!hasClientId && !commonName) nameless.push(holder);
    else if (byUser.has(user)) byUser.get(user)?.push(holder);
    else byUser.set(user, [holder]);
    if (commonName && commonName !== username)
      note(1, "for a certificate whose client id is not its common name, %u is the client id");
    if (certificate && passwords.has(username) && named.get(user)?.kind === "acl")
      note(1, "some certificates have the name of a password user, and get the same rights");
  }
  if (nameless.length > 0) {
    // Such a certificate may be a user that was not found, whose denials it must not escape.
    const isSafe = [...named.keys()].every((it) => it === undefined || byUser.has(it));
    if (isSafe) byUser.set(undefined, [...(byUser.get(undefined) ?? []), ...nameless]);
    const outcome = isSafe ? "logs in as its id" : "is passed over while a user is missing";
    note(1, `a certificate with no common name on record ${outcome}; ${GIVE_NAME}`);
  }
  // A revoked credential cannot be changed. That is worth a refusal only if the user has no other.
  for (const [user, all] of byUser)
    if (all.some((it) => !it.revoked))
      byUser.set(
        user,
        all.filter((it) => !it.revoked),
      );
  return byUser;
}
