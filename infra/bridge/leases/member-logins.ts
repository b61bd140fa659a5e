// Finds the preloaded member that a check names, and tests its proof.
import type { Allow, Check } from "../../../shared/api/checks.ts";
import { tokenIn } from "../../../shared/api/device-keys.ts";
import {
  type Credential,
  endsOf,
  hashesOf,
  isNamed,
  judgeMember,
  judgeRules,
  type Named,
  namedBy,
} from "../../../shared/auth/preload/judge.ts";
import { judgeDevice, signedBy } from "../../../shared/auth/preload/judge-device.ts";
import { peerRefusal } from "../../../shared/auth/preload/judge-site.ts";
import { judgeToken } from "../../../shared/auth/preload/judge-token.ts";
import { matchGenerated } from "../../../shared/auth/secrets/passwords.ts";
import { faultReporter } from "../../../shared/log.ts";
import { isGenerated } from "../../../shared/wire/generated-secret.ts";
import { parsePasswordHash } from "../../../shared/wire/password-hash.ts";
import type { Preloaded, PreloadedParts } from "./preloaded.ts";
import type { Verifier } from "./proofs.ts";
import type { Site } from "./site.ts";
import type { SiteRecord } from "./site-records.ts";
import type { Found, Usable } from "./usable.ts";

interface HeldMember {
  copy: SiteRecord;
  credential: Credential;
}

type PasswordCheck = Extract<Check, { password: string }>;
type Dates = Pick<Credential, "notBefore" | "notAfter">;

function datesOf(check: Check, credential: Credential): Dates[] {
  return [credential, ...endsOf(check, credential).map((notAfter) => ({ notAfter }))];
}

const isSlow = (hash: string): boolean => parsePasswordHash(hash)?.kind === "argon2id";

export function memberLogins(
  { ledger, site, chosen, clock, log }: PreloadedParts,
  { seconds, areUsable }: Pick<Preloaded, "seconds" | "areUsable">,
): Preloaded["find"] {
  const report = faultReporter(log, "preload_failed");
  /** The slow hashes of the members that have been asked about, by which `chosen` remembers them. */
  const verifiers = new WeakMap<SiteRecord, Verifier[]>();
  const tenant = (): ReturnType<Site["tenant"]> => site.preload && site.tenant(site.preload.tenant);

  function admitsPeer(check: Check): boolean {
    const rules = tenant()?.rules;
    return rules !== undefined && areUsable() && !peerRefusal(rules, check);
  }

  function usable(copy: SiteRecord, allow: Allow | undefined, other?: string): Usable | undefined {
    if (!allow) return undefined;
    const { validMs, records: own } = allow.basis ?? {};
    const records = [copy.record, own, copy.restsOn, other, tenant()?.record].flatMap(
      (it) => it ?? [],
    );
    const basis = { ...allow.basis, records, position: ledger.progress?.position };
    return {
      seconds: seconds(),
      endsAt: validMs === undefined ? undefined : clock.fileTime() + validMs,
      allow: () => ({ ...allow, basis }),
      end() {
        if (site.records.get(copy.record) !== copy) return;
        site.doubt(copy.record);
        ledger.write({ durably: true });
      },
    };
  }

  /** The functions' time, if it is good enough to judge these dates. An end that has come is saved. */
  function timeFor(all: Dates[]): number | undefined {
    const now = clock.functionsNow();
    const toFileTime = (time: number): number => time - now + clock.fileTime();
    for (const { notAfter: end } of all)
      if (end !== undefined && end <= now) ledger.saveTimePast(toFileTime(end));
    // A guess at the time may be far ahead, and must not begin anything early.
    const isKnownToHaveBegun = ({ notBefore }: Dates): boolean =>
      notBefore === undefined || toFileTime(notBefore) <= (ledger.progress?.caughtUpAt ?? 0);
    return clock.isGuess && !all.every(isKnownToHaveBegun) ? undefined : now;
  }

  function judge(
    check: Check,
    { copy, credential }: HeldMember,
    matched?: string,
  ): Usable | undefined {
    const now = timeFor(datesOf(check, credential));
    if (now === undefined) return undefined;
    return usable(copy, judgeMember(check, credential, matched, now));
  }

  function memberFor(check: Check, named: Named | undefined): HeldMember | undefined {
    const copy = named && site.records.get(named.record);
    if (!named || !copy?.text || !admitsPeer(check)) return undefined;
    const credential: Credential = JSON.parse(copy.text);
    return isNamed(credential, named) ? { copy, credential } : undefined;
  }

  function findDevice(check: Check, pem: string): Usable | undefined {
    const signed = signedBy(pem, (issuer) => JSON.parse(site.issuers.get(issuer)?.text ?? "[]"));
    const member = memberFor(check, signed?.named);
    if (!signed || !member) return undefined;
    const now = timeFor([member.credential, signed.leaf, signed.ca]);
    if (now === undefined) return undefined;
    return usable(member.copy, judgeDevice(check, signed, member.credential, now), signed.trust);
  }

  /** Whether the member is still held and usable, after a wait for its proof. */
  function stands(check: Check, { copy }: HeldMember): boolean {
    return site.records.get(copy.record) === copy && admitsPeer(check);
  }

  async function findByToken(
    check: PasswordCheck,
    member: HeldMember,
  ): Promise<Usable | undefined> {
    const [{ copy, credential }, token] = [member, tokenIn(check.password)];
    if (!token || credential.type !== "key") return undefined;
    const { allow, isLate, endedAt } = await judgeToken(
      check,
      token,
      credential,
      clock.functionsNow,
    );
    const now = timeFor([...datesOf(check, credential), { notAfter: endedAt }]);
    // By a guess at the time, a good token may seem late, and would then get a later end.
    if (now === undefined || (isLate && clock.isGuess) || !stands(check, member)) return undefined;
    return usable(copy, allow);
  }

  function findRules(check: Extract<Check, { type: "rules" }>): Usable | undefined {
    const copy = check.tenant === site.preload?.tenant ? site.group(check.group) : undefined;
    if (!copy?.text || !admitsPeer(check)) return undefined;
    return usable(copy, judgeRules(check, JSON.parse(copy.text)));
  }

  function find(check: Check): Found {
    if (!site.preload) return undefined;
    if (check.type === "rules") return findRules(check);
    const pem = check.type === "certificate" && site.issuers.size > 0 ? check.pem : undefined;
    const device = pem === undefined ? undefined : findDevice(check, pem);
    if (device) return device;
    const member = memberFor(check, namedBy(check));
    if (!member) return undefined;
    if (!("password" in check)) return judge(check, member);
    const { copy, credential } = member;
    if (credential.type === "key")
      return findByToken(check, member).catch((error: unknown) => void report(error));
    if (isGenerated("password", check.password))
      return judge(check, member, matchGenerated(check.password, hashesOf(credential))?.hash);

    const slow =
      verifiers.get(copy) ??
      hashesOf(credential)
        .filter(isSlow)
        .map((hash) => ({ id: copy.record, hash }));
    if (slow.length === 0) return undefined;
    verifiers.set(copy, slow);
    return chosen
      .match(slow, check)
      .then((right) =>
        right && stands(check, member) ? judge(check, member, right.hash) : undefined,
      );
  }

  return find;
}
