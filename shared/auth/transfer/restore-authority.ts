// An export has two lines for each authority. The first, before its devices, holds it: its
// certificates are then unavailable. The second, after its devices and bars, lets it admit them.
import { RequestError } from "../../api/problem.ts";
import type { BulkOptions, Line } from "../../api/transfer.ts";
import { read, readToReplace } from "../../store/access.ts";
import { type AuthorityRecord, slots } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { Unreadable } from "../../store/unreadable.ts";
import { iso } from "../../time.ts";
import { authorityChange, authorityDigest } from "../authorities/authorities.ts";
import { isSameCa, readCaCertificates } from "../authorities/ca-certificates.ts";
import { type AuthorityRemains, remainsOf } from "../authorities/remains.ts";
import type { WriteContext } from "../commit/write-context.ts";
import { removalSlot } from "../tenants/removal-slot.ts";
import type { Pending } from "./pending.ts";
import { differences } from "./refusals.ts";

const NOTHING: Pending = { current: {}, wanted: {}, writes: async () => [] };

function refusal(why: string): RequestError {
  return new RequestError("conflict", `${why}; use --revive to trust it again`);
}

/** Throws if the line would trust a key, or admit devices, that the stored authority does not. */
function requireNoWider(
  now: AuthorityRemains,
  { id, certificates }: AuthorityRecord,
  damaged: Unreadable | undefined,
): void {
  const retired = certificates.find(
    (ca) =>
      !now.certificates.some((it) => isSameCa(it, ca)) &&
      !damaged?.mentions(`"keyId":"${ca.keyId}"`),
  );
  if (retired)
    throw refusal(`it lacks a key of "${retired.issuer}" now, which may have been retired`);
  if (id !== (now.id ?? id)) throw refusal("it was removed, and another authority has its name");
}

/** The line's authority, with the later of each CA's two CRLs. */
function recordOf(line: Line<"authority">, current: AuthorityRecord | undefined): AuthorityRecord {
  const { name, tenant, tenantId, authorityId: id, groups, nameFrom } = line;
  const given = readCaCertificates(line.certificates.map(({ pem }) => pem));
  const certificates = given.map((ca, at) => {
    const exported = line.certificates[at]?.crl;
    const own = current?.certificates.find((it) => isSameCa(it, ca))?.crl;
    return { ...ca, crl: own && own.thisUpdate >= (exported?.thisUpdate ?? 0) ? own : exported };
  });
  const [closed, restoring] = [line.closed || undefined, line.restoring];
  return { name, tenant, tenantId, id, certificates, groups, nameFrom, closed, restoring };
}

/** What an operator has set. The rest follows the export with no need for `overwrite`. */
function settingsOf({ certificates, restoring: _, ...rest }: AuthorityRecord): object {
  return { ...rest, certificates: certificates.map(({ pem }) => pem) };
}

export async function pendingAuthority(
  reader: Reader,
  context: WriteContext,
  line: Line<"authority">,
  { revive }: BulkOptions,
): Promise<Pending> {
  const { tenant, tenantId, name } = line;
  const slot = slots.authorities(tenant).at(name);
  const found = await readToReplace(context.store, slot);
  // One that is there admits its devices already, and is not interrupted.
  if (found && line.restoring) return NOTHING;
  const current = (await read(reader, slot))?.record;
  const damaged = found instanceof Unreadable ? found : undefined;
  const wanted = recordOf(line, current);

  if (!revive) {
    const known = damaged ? await remainsOf(context.store, line) : current;
    const note = known ? undefined : await read(reader, removalSlot(tenant, tenantId, slot));
    // To remove an authority is the only answer to the theft of its CA's key.
    if (note) {
      const { removedAt, settings } = note.record;
      const how = settings === authorityDigest(wanted) ? "" : ", with other settings";
      throw refusal(`it was removed at ${iso(removedAt)}${how}`);
    }
    if (known) requireNoWider(known, wanted, damaged);
    if (current?.closed || damaged?.mentions('"closed":true')) wanted.closed = true;
  }
  const settings = {
    ...wanted,
    certificates: wanted.certificates.map(({ pem }) => pem),
    closed: wanted.closed === true,
  };
  return {
    current,
    implied: current && differences(settingsOf(current), settingsOf(wanted)).length === 0,
    wanted,
    writes: async () =>
      (await authorityChange(context, tenant, name, settings, { restored: wanted })).writes,
  };
}
