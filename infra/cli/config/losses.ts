// The changes that a run asks about, with what each costs beyond the rights that the plan shows.
import type { Authority, AuthoritySettings } from "../../../shared/api/authorities.ts";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { type AddedGateway, gatewaysOf } from "../../../shared/api/gateway-keys.ts";
import { type ApiKey, keySchema } from "../../../shared/api/keys.ts";
import { readCaCertificates } from "../../../shared/auth/authorities/ca-certificates.ts";
import type { RemoteOptions } from "../remote.ts";
import { listWhole } from "./deployment.ts";
import type { Comparison, Difference } from "./differences.ts";
import { nameOf } from "./writes.ts";

async function liveGateways(options: RemoteOptions): Promise<AddedGateway[]> {
  const keys: ApiKey[] = [];
  for await (const key of listWhole(options, "/v1/keys", keySchema))
    if (key.preload) keys.push({ ...key, gateway: key.gateway ?? key.name ?? key.id });
  return gatewaysOf(keys, Date.now()).filter(({ live }) => live);
}

function groupLoss(group: Difference, gateways: AddedGateway[] | undefined): string {
  const { tenant, name } = group;
  const ends = `Removing ${nameOf(group)} ends its memberships for good`;
  if (!gateways) return `${ends}, and any gateway's right to preload it.`;
  const names = gateways
    .filter((it) => it.tenants?.includes(tenant) && it.preload.includes(name))
    .filter((it) => !it.endedPreload.includes(name))
    .map((it) => it.name);
  return names.length > 0 ? `${ends}, and its preloading at: ${names.join(", ")}.` : `${ends}.`;
}

/** How many active devices can log in now, and have shown no certificate that will still work. */
async function strandedBy(
  options: RemoteOptions,
  { tenant, name, before, after }: Difference<AuthoritySettings, Authority>,
): Promise<number> {
  const now = Date.now();
  const [had, left] = [before, after].map((it) =>
    readCaCertificates(it?.certificates ?? [])
      .filter(({ notBefore, notAfter }) => notBefore <= now && now < notAfter)
      .map(({ keyId, issuer }) => `${keyId} ${issuer}`),
  );
  if (!had || had.every((ca) => left?.includes(ca))) return 0;
  const [path, filter] = [
    `/v1/tenants/${tenant}/credentials`,
    { authority: name, status: "active" },
  ];
  let count = 0;
  for await (const { certificates = [] } of listWhole(options, path, credentialSchema, filter)) {
    const cas = certificates
      .filter(({ notAfter }) => Date.parse(notAfter) > now)
      .map(({ keyId, issuer }) => `${keyId} ${issuer}`);
    if (cas.some((ca) => had.includes(ca)) && !cas.some((ca) => left?.includes(ca))) count++;
  }
  return count;
}

/** One sentence for each. Only a key that `seesKeys` can learn which gateways preload a group. */
export async function lossesOf(
  all: Comparison[],
  options: RemoteOptions,
  seesKeys: boolean,
): Promise<string[]> {
  const losses: string[] = [];
  let gateways: AddedGateway[] | undefined;
  for (const { settings, groups, issuers, authorities } of all) {
    if (settings?.before?.keepHashes && !settings.after?.keepHashes)
      losses.push(`Removing keepHashes from ${nameOf(settings)} deletes its kept hashes for good.`);
    for (const group of groups.filter(({ after }) => !after)) {
      if (seesKeys) gateways ??= await liveGateways(options);
      losses.push(groupLoss(group, gateways));
    }
    for (const issuer of issuers.filter(({ after }) => !after))
      losses.push(`Removing ${nameOf(issuer)} refuses all its tokens.`);
    for (const authority of authorities) {
      const count = await strandedBy(options, authority);
      const what = authority.after ? "Changing the CAs of" : "Removing";
      if (count > 0 || !authority.after)
        losses.push(`${what} ${nameOf(authority)} shuts out ${count} active device(s).`);
    }
  }
  return losses;
}
