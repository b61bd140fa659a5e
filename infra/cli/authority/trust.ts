// Changes which CAs an authority has.

import type { X509Certificate } from "node:crypto";
import type { Authority, AuthoritySettings } from "../../../shared/api/authorities.ts";
import type { CaCertificate } from "../../../shared/api/authority-health.ts";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { editRecord } from "../conditional.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { listAll, type TenantOptions } from "../remote.ts";
import { tell } from "../terminal/output.ts";
import { isSameCa, issuingCaIn } from "./ca-file.ts";
import { shortKeyId } from "./concerns.ts";
import { editableAuthority, parsed, putAuthority, reviseAuthority, settingsOf } from "./records.ts";

export interface CaOptions extends TenantOptions {
  pick?: number;
}

export interface AddOptions extends CaOptions {
  group?: string[];
  nameFrom?: AuthoritySettings["nameFrom"];
  closed?: true;
}

/** An authority that exists is never changed, so that a repeated script cannot undo a later change. */
export async function add(name: string, file: string, options: AddOptions): Promise<Authority> {
  const { group: groups, nameFrom, closed } = options;
  const ca = await issuingCaIn(file, options.pick);
  return editRecord(editableAuthority(options, name), {
    async apply(held, condition) {
      if (held) return asTrusted(held, ca, options);
      const settings = { certificates: [ca.toString()], groups, nameFrom, closed };
      const added = await putAuthority(options, name, settings, condition);
      await warnOfMisspelt(groups, options);
      if (!groups && (await defaultGroupsOf(options)).length === 0) {
        tell(
          `Its devices will enrol in no group, and so have no right to any topic. If they need some, run "tollgate authority set ${name} --group GROUP --tenant ${options.tenant}" before they first log in.`,
        );
      }
      return added;
    },
  });
}

/** The authority, if it is what `add` would have made. */
function asTrusted(held: Authority, ca: X509Certificate, options: AddOptions): Authority {
  const [{ name }, { group: groups, nameFrom, closed }] = [held, options];
  if (!held.certificates.some((it) => parsed(it).raw.equals(ca.raw))) {
    throw new Error(
      `the authority "${name}" has another certificate. If this one succeeds it, use "tollgate authority rollover"; if not, choose another name`,
    );
  }
  if (nameFrom && nameFrom !== held.nameFrom)
    throw new Error(`"${name}" names its devices by ${held.nameFrom}, which cannot change`);
  if ((groups && !isSameSet(groups, held.groups)) || (closed && !held.closed))
    throw new Error(`"${name}" exists with other settings; use "tollgate authority set"`);
  tell("It is trusted already, so nothing was changed.");
  return held;
}

function isSameSet(a: string[], b: string[]): boolean {
  return sameJson([...new Set(a)].sort(), [...new Set(b)].sort());
}

/** A CA that was renewed with its name and key replaces its earlier certificate. Any other joins it. */
export async function rollOver(name: string, file: string, options: CaOptions): Promise<Authority> {
  const ca = await issuingCaIn(file, options.pick);
  return reviseAuthority(options, name, (held) => withCa(held, ca));
}

function withCa(held: Authority, ca: X509Certificate): AuthoritySettings {
  const at = held.certificates.findIndex((it) => isSameCa(parsed(it), ca));
  const earlier = held.certificates[at];
  if (earlier) requireRenewal(parsed(earlier), ca);
  else if (held.certificates.length >= LIMITS.certificatesPerAuthority)
    throw new Error(`an authority has at most ${held.certificates.length} CAs; retire one first`);
  const settings = settingsOf(held);
  settings.certificates[earlier ? at : held.certificates.length] = ca.toString();
  return settings;
}

/** The replacement takes effect at once, so it must not cut off the devices that work now. */
function requireRenewal(held: X509Certificate, given: X509Certificate): void {
  if (Date.parse(given.validTo) < Date.parse(held.validTo))
    throw new Error("the authority has a certificate of this CA that ends later");
  if (Date.parse(given.validFrom) > Math.max(Date.now(), Date.parse(held.validFrom)))
    throw new Error(`this renewal begins ${given.validFrom}; give it then`);
}

/** How many active devices have a valid certificate of this CA, and none of the others. */
async function strandedBy(
  options: TenantOptions,
  name: string,
  ca: CaCertificate,
): Promise<number> {
  const path = `/v1/tenants/${options.tenant}/credentials`;
  const devices = await listAll(options, path, credentialSchema, { authority: name });
  return devices.filter(({ status, certificates = [] }) => {
    const valid = certificates.filter(({ notAfter }) => Date.parse(notAfter) > Date.now());
    const isOwn = (it: (typeof valid)[number]): boolean =>
      it.keyId === ca.keyId && it.issuer === ca.subject;
    return status === "active" && valid.length > 0 && valid.every(isOwn);
  }).length;
}

type RetireOptions = TenantOptions & { yes?: true };

export function retire(name: string, which: string, options: RetireOptions): Promise<Authority> {
  return reviseAuthority(options, name, (held) => withoutCa(held, which, options));
}

async function withoutCa(
  held: Authority,
  which: string,
  options: RetireOptions,
): Promise<AuthoritySettings> {
  const [ca, other] = held.certificates.filter((it) =>
    [it.keyId, shortKeyId(it), it.subject].includes(which),
  );
  if (!ca || other) {
    const choices = held.certificates.map((it) => `${shortKeyId(it)} (${it.subject})`);
    throw new Error(`give the key or the name of exactly one of its CAs: ${choices.join(", ")}`);
  }
  const certificates = held.certificates.filter((it) => it !== ca);
  if (certificates.length === 0)
    throw new Error('that is its only CA; use "tollgate authority rollover" first, or "remove"');
  const isInForce = Date.parse(ca.notAfter) > Date.now();
  const stranded = isInForce && !options.yes ? await strandedBy(options, held.name, ca) : 0;
  if (stranded > 0) {
    throw new Error(
      `${stranded} active device(s) have logged in with no other CA's certificate, and would be refused. Let them renew first, or give --yes. Nothing was changed.`,
    );
  }
  return settingsOf({ ...held, certificates });
}
