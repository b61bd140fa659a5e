import { type Allow, type Check, hasChosenPassword } from "../../../shared/api/checks.ts";
import { isExtension } from "../../../shared/api/grace-extension.ts";
import type { PeerRules } from "../../../shared/api/preload.ts";
import { peerRefusal } from "../../../shared/auth/preload/judge-site.ts";
import { faultReporter, type Log } from "../../../shared/log.ts";
import { isAffectedBy } from "../feed/changes.ts";
import { bySerial, isUnderAuthority, isWhole } from "../uplink/certificates.ts";
import type { BridgeClock } from "../uplink/clock.ts";
import type { Entry } from "./entries.ts";
import { HeldLeases } from "./held.ts";
import { isTenantKnown, isUsable, type Lease, usableUntil } from "./lease.ts";
import type { Ledger } from "./ledger.ts";
import { type ChosenPasswords, leaseId, peerId, sessionId } from "./proofs.ts";
import { decidingPartOf, sessionCheckOf } from "./session-check.ts";
import type { Site } from "./site.ts";
import type { Found, Usable } from "./usable.ts";

export interface GrantedParts {
  ledger: Ledger;
  site: Site;
  chosen: ChosenPasswords;
  clock: BridgeClock;
  log: Log;
  /** How long a new lease may wait for the bridge to read the feed as far as its allow. */
  aheadMs: number;
}

/** The leases that logins have earned, each of which repeats one allow of the functions. */
export interface Granted {
  readonly held: Pick<HeldLeases, "size" | "shortestMs">;
  entries(): Iterable<Entry>;
  find(check: Check): Found;
  ofSession(check: Check): Usable | undefined;
  /** Keeps a lease, if the allow gives one. Returns false if it could not be told whether it does. */
  grant(check: Check, allow: Allow, askedAt: number): boolean;
  /** Ends the leases that a page affects, and returns whether there were any. */
  takeChanges(changed: Map<string, number>, readBefore: number): boolean;
  takeRules(tenant: string, rules: PeerRules | undefined): void;
  /** Drops expired leases, so that short-lived tokens do not crowd out the leases of quiet devices. */
  purge(): void;
  clear(): void;
  countUsable(): number;
}

/** A check's lease is looked for as a portable one first, and then as one for its peer alone. */
const FORMS = ["portable", "bound"] as const;
const CHOSEN_FORMS = ["portable", "grace", "bound"] as const;

export function createGranted(parts: GrantedParts): Granted {
  const { ledger, site, chosen, clock, log, aheadMs } = parts;
  const now = clock.fileTime;
  const report = faultReporter(log, "leases_not_stored");
  const leases = new HeldLeases(ledger.stored.leases);
  /** Leases whose password has no hash yet, and which therefore cannot be stored. */
  const unhashed = new WeakSet<Lease>();

  function drop(ended: Lease[]): boolean {
    for (const lease of ended) leases.delete(lease);
    if (ended.length > 0) ledger.add({ end: ended.map(({ id }) => id) });
    return ended.length > 0;
  }

  const dropIf = (hasEnded: (lease: Lease) => boolean): boolean =>
    drop([...leases.values()].filter(hasEnded));

  /**
   * Whether a portable lease's tenant is known to admit the peer. Until its rules have been fetched,
   * that is only the peer that earned the lease, and only if they have not changed since.
   */
  function admits(lease: Lease, check?: Check): boolean {
    if (lease.tenant === undefined) return true;
    const tenant = site.tenant(lease.tenant);
    if (!isTenantKnown(lease, tenant)) return false;
    if (!check) return true;
    return tenant?.rules ? !peerRefusal(tenant.rules, check) : lease.peer === peerId(check);
  }

  function isUsableFor(check: Check, lease: Lease | undefined): lease is Lease {
    if (lease === undefined || !leases.has(lease)) return false;
    return ledger.isBefore(usableUntil(lease, ledger.progress)) && admits(lease, check);
  }

  function allowOf(lease: Lease): Allow {
    const allow: Allow = JSON.parse(lease.allow);
    const validMs = lease.endsAt === undefined ? undefined : lease.endsAt - now();
    // A session that begins on an extended lease is behind the feed, and so asks for the later end.
    const position =
      leases.has(lease) && !lease.extended ? ledger.progress?.position : lease.position;
    // A session is judged again when its tenant changes, though its lease lives on.
    const tenant = lease.tenant === undefined ? undefined : site.tenant(lease.tenant)?.record;
    const records = tenant ? [...lease.records, tenant] : lease.records;
    allow.basis = Object.assign(allow.basis ?? {}, { records, position, validMs });
    return allow;
  }

  function usable(lease: Lease): Usable {
    const { seconds, endsAt, grantedAt, extended } = lease;
    return {
      seconds,
      endsAt,
      // It counts as old, so that a login earns one with the later end if the functions answer.
      grantedAt: extended ? 0 : grantedAt,
      allow: () => allowOf(lease),
      end: () => void (leases.has(lease) && drop([lease]) && ledger.write({ durably: true })),
    };
  }

  function firstUsable(
    check: Check,
    lookUp: (form: (typeof FORMS)[number]) => Lease | undefined,
  ): Usable | undefined {
    for (const form of leases.size > 0 ? FORMS : []) {
      const lease = lookUp(form);
      if (isUsableFor(check, lease)) return usable(lease);
    }
    return undefined;
  }

  function ofProof(check: Check): Usable | undefined {
    return firstUsable(check, (form) => leases.get(leaseId(check, false, form)));
  }

  /** The lease of a whole certificate's issuer and serial number, if that is enough to admit it. */
  function ofSerial(whole: Check): Usable | undefined {
    const lease = leases.size > 0 ? ofProof(bySerial(whole)) : undefined;
    const allow = lease?.allow();
    if (!lease || !allow || !isUnderAuthority(allow)) return lease;
    // Anybody can copy those two, so what CAP has learnt of an enrolled device admits no certificate.
    if (allow.username !== undefined && allow.basis?.underAuthority) return undefined;
    // This login is older than the authority or this bridge's version. It counts as old, so that the
    // functions see the signature if they can be reached.
    return { ...lease, grantedAt: 0 };
  }

  function keep(lease: Lease): void {
    const replaced = leases.get(lease.id);
    if (replaced) drop([replaced]);
    leases.add(lease);
    for (let oldest = leases.surplus; oldest; oldest = leases.surplus) drop([oldest]);
  }

  async function storeWithHash(lease: Lease, password: string): Promise<void> {
    const isHeld = (): boolean => !ledger.isClosed && leases.has(lease);
    lease.hash = await chosen.hash(password, isHeld);
    unhashed.delete(lease);
    if (isHeld()) ledger.add({ grant: lease });
  }

  return {
    held: leases,

    *entries() {
      for (const lease of leases.values()) if (!unhashed.has(lease)) yield { grant: lease };
    },

    find(check) {
      // An id includes the secret only if that cannot be guessed. So a match proves the secret, and
      // only a chosen password needs a comparison of its own.
      if (!hasChosenPassword(check))
        return ofProof(check) ?? (isWhole(check) ? ofSerial(check) : undefined);
      const named = CHOSEN_FORMS.map((form) => leases.get(leaseId(check, true, form)));
      const candidates = named.filter((it) => isUsableFor(check, it));
      if (candidates.length === 0) return undefined;
      return chosen
        .match(candidates, check)
        .then((right) => (isUsableFor(check, right) ? usable(right) : undefined));
    },

    ofSession(check) {
      return firstUsable(check, (form) => {
        const session = sessionId(check, form);
        return session ? leases.ofSession(session) : leases.get(leaseId(check, false, form));
      });
    },

    grant(asked, allow, askedAt) {
      const check = decidingPartOf(asked, allow);
      const {
        records,
        position,
        leaseSeconds: seconds,
        validMs,
        portable,
        inGrace,
        ...rest
      } = allow.basis ?? {};
      // An end that was worked out from a wrong guess would be wrong for good.
      if (validMs !== undefined && clock.isGuess) return false;
      if (!records || position === undefined || !seconds) return true;
      const grantedAt = clock.toFileTime(askedAt);
      const isChosen = hasChosenPassword(check);
      const form = portable ? "portable" : "bound";
      if (portable) site.followTenant(allow.tenant);
      const tenant = portable ? site.tenant(allow.tenant) : undefined;
      // Rules that are held as of this very position leave no gap for the peer to fill.
      const needsPeer = tenant && (!tenant.rules || position > (ledger.progress?.position ?? 0));
      const lease: Lease = {
        id: leaseId(check, isChosen, portable && isChosen && inGrace ? "grace" : form),
        allow: JSON.stringify({ ...allow, basis: rest }),
        // The copy is the exact size, where `filter` leaves room for many more.
        records: records.filter((it) => it !== tenant?.record).slice(),
        position,
        seconds,
        grantedAt,
        endsAt: validMs === undefined ? undefined : grantedAt + validMs,
        session: sessionId(sessionCheckOf(check, allow), form),
        tenant: tenant?.tenant,
        peer: needsPeer ? peerId(check) : undefined,
      };
      keep(lease);
      if (!isChosen) ledger.add({ grant: lease });
      else {
        unhashed.add(lease);
        chosen.remember(lease, check.password);
        storeWithHash(lease, check.password).catch(report);
      }
      return true;
    },

    takeChanges(changed, readBefore) {
      // The longer a lease has waited for the feed, the likelier that the store was rolled back meanwhile.
      const waitedLong = ({ position, grantedAt }: Lease): boolean =>
        position > readBefore && Math.abs(now() - grantedAt) > aheadMs;
      function hasEnded(lease: Lease): boolean {
        if (waitedLong(lease)) return true;
        if (!isAffectedBy(changed, lease)) return false;
        const records = lease.records.filter((it) => !isExtension(it));
        if (isAffectedBy(changed, { ...lease, records })) return true;
        lease.extended = true;
        if (!unhashed.has(lease)) ledger.add({ grant: lease });
        return false;
      }
      return dropIf(hasEnded);
    },

    takeRules(tenant, rules) {
      const seconds = rules?.leaseSeconds;
      // A lease that is ahead of the feed knows of later settings than these.
      const isCovered = (it: Lease): boolean =>
        it.tenant === tenant && it.position <= (ledger.progress?.position ?? 0);
      if (!seconds) return void dropIf((it) => it.tenant === tenant);
      for (const lease of leases.values()) {
        if (!isCovered(lease) || lease.seconds === seconds) continue;
        leases.setSeconds(lease, seconds);
        if (!unhashed.has(lease)) ledger.add({ grant: lease });
      }
    },

    purge() {
      const time = now();
      dropIf(({ endsAt = Number.POSITIVE_INFINITY }) => time >= endsAt);
    },

    clear: () => void dropIf(() => true),

    countUsable() {
      const time = now();
      let count = 0;
      for (const it of leases.values())
        if (isUsable(it, ledger.progress, time) && admits(it)) count++;
      return count;
    },
  };
}
