// Finds, prints and patches one credential.

import {
  type Credential,
  credentialSchema,
  patchedCredentialSchema,
} from "../../../shared/api/credentials.ts";
import type { Condition } from "../../../shared/api/etags.ts";
import { isLabel, pageOf } from "../../../shared/api/fields.ts";
import { type Edit, editable, editRecord } from "../conditional.ts";
import { call, find, type TenantOptions } from "../remote.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";

export type ShowOptions = TenantOptions & { quiet?: boolean };

export function collectionPath({ tenant }: TenantOptions): string {
  return `/v1/tenants/${tenant}/credentials`;
}

/** What is printed of a credential. For people, each key and certificate gets a short line. */
export function shown(credential: Credential, { json }: ShowOptions): object {
  if (json) return credential;
  const { kind, publicKeys: _, keyDetails = [], certificates = [], ...rest } = credential;
  const until = (end: string | undefined): string => (end ? `, until ${end}` : "");
  return {
    ...rest,
    type: kind ?? rest.type,
    ...Object.fromEntries([
      ...keyDetails.map((it, at) => [
        `key ${at + 1}`,
        `${it.algorithm} ${it.fingerprint}${until(it.notAfter)}`,
      ]),
      ...certificates.map((it, at) => [
        `certificate ${at + 1}`,
        `${it.serialNumber} from ${it.issuer}${until(it.notAfter)}`,
      ]),
    ]),
  };
}

export function show(credential: Credential, options: ShowOptions): void {
  if (options.quiet) print(printable(credential.password ?? credential.id));
  else printRecord(shown(credential, options), options);
  if (credential.password && !options.quiet && !options.json)
    tell("The password is shown only this once.");
}

/** An id wins over a user name, so that nobody can divert a revocation by their choice of name. */
export async function resolve(who: string, options: TenantOptions): Promise<Credential> {
  const path = collectionPath(options);
  const byId = isLabel(who) ? await find(options, `${path}/${who}`, credentialSchema) : undefined;
  if (byId) return byId;
  const answer = pageOf(credentialSchema);
  const { items } = await call(options, { method: "GET", path, query: { username: who }, answer });
  if (!items[0])
    throw new Error(
      `tenant "${options.tenant}" has no credential with that id, and no user of that name`,
    );
  return items[0];
}

export async function patch(
  { id }: Credential,
  options: ShowOptions,
  body: object,
  condition?: Condition,
): Promise<void> {
  const path = `${collectionPath(options)}/${id}`;
  const request = { method: "PATCH", path, body, condition, answer: patchedCredentialSchema };
  const saved = await call(options, request);
  show(saved, options);
  if (saved.graceCutShort)
    tell(`The old password that would have worked until ${saved.graceCutShort} has ended now.`);
}

/** Sends the patch that `patchOf` makes of the credential, which must still be as that saw it. */
export function patchAsRead(
  { id }: Credential,
  options: ShowOptions,
  patchOf: (current: Credential) => Promise<object>,
  limits: Omit<Edit<Credential, void>, "apply">,
): Promise<void> {
  const path = `${collectionPath(options)}/${id}`;
  const record = editable(options, `the credential ${id}`, path, credentialSchema);
  return editRecord(
    { ...record, view: (it) => shown(it, { ...options, json: false }) },
    {
      ...limits,
      async apply(current, condition) {
        if (!current) throw new Error("There is no such credential.");
        await patch(current, options, await patchOf(current), condition);
      },
    },
  );
}
