import { ACTIVITY } from "../../activity/limits.ts";
import { isLogin, isLookUp } from "../../activity/logins.ts";
import type { GatewayReport } from "../../api/activity.ts";
import type { Verdict } from "../../api/checks.ts";
import { DEFAULT_TENANT, isLabel } from "../../api/fields.ts";
import { faultReporter } from "../../log.ts";
import { snapshot } from "../../store/access.ts";
import { slots } from "../../store/records.ts";
import type { Write } from "../../store/store.ts";
import { pause } from "../../time.ts";
import type { Decision } from "../decision.ts";
import { covers, type Principal } from "../operators/principal.ts";
import type { Services } from "../services.ts";
import { safeDifference } from "./audit-log.ts";
import { toleratingDamage } from "./damage.ts";
import { activitySlots, append, type GatewayContact, type Refusal, type Scope } from "./records.ts";
import { describeRefusal, describeReported, type Presented } from "./refusals.ts";
import { Tally } from "./tally.ts";

/** The API key that made a request, and the gateway that says it is using the key. */
export type Caller = Principal & {
  gateway?: Pick<GatewayContact, "name" | "version" | "keyEndsAt">;
  /** The tenant that the gateway says it serves. */
  home?: string;
};

export interface Outcome {
  check: Presented;
  decision: Decision;
  verdict: Verdict;
  /** The credential that the check names, for a refusal that came before any proof. */
  named?: string;
}

/** Gathers one instance's activity in memory. Nothing here throws or rejects. */
export interface Recorder {
  note(caller: Caller, outcomes: Outcome[]): void;
  /** Records a gateway's report, except for the tenants that the key does not cover. */
  report(principal: Principal, report: GatewayReport): void;
  /** Records that a gateway which serves this tenant was heard on its socket. */
  heard(tenant: string, contact: GatewayContact): void;
  /** The most pressing of what it holds. */
  waiting(): "nothing" | "refusals" | "reports" | "allows";
  /** Appends all that it holds to the log, or keeps it if that fails. */
  write(): Promise<void>;
}

/** The tenant that the caller's operator looks at: the gateway's own, or else one of the key's. */
function homeOf(caller: Caller): string | undefined {
  const tenants = [caller.home, DEFAULT_TENANT, caller.tenants?.[0]];
  return tenants.find((it) => it !== undefined && isLabel(it) && covers(caller, it));
}

/**
 * The outcome as it is filed, and the tenant that it is counted under. An unknown certificate and a
 * malformed check name no tenant, so they go to the caller's. So does a whole certificate that leads
 * out of the key's tenants, if only by its issuer's name, but with nothing of what was found there.
 */
function filed(outcome: Outcome, caller: Caller): [Outcome, tenant: string | undefined] {
  const { check, decision, verdict } = outcome;
  const { reason, certificate } = decision;
  if (reason === "key_out_of_scope" && certificate)
    return [{ check, verdict, decision: { reason, certificate } }, homeOf(caller)];
  const found = decision.reason === "ok" ? decision.identity : decision.about;
  return [outcome, check.tenant ?? found?.tenant ?? homeOf(caller)];
}

interface Held {
  allowed: number;
  refused: number;
  hasRefusals: boolean;
  hasReports: boolean;
}

const nothingHeld = (): Held => ({ allowed: 0, refused: 0, hasRefusals: false, hasReports: false });

/** Creates the recorder, which keeps a bounded tally for each tenant until `write` is called. */
export function createRecorder(parts: Pick<Services, "store" | "now" | "log">): Recorder {
  const { store, now } = parts;
  const reportFault = faultReporter(parts.log, "activity_not_stored");
  /** Rises with each write, to order this instance's entries even if its clock stands still. */
  let writtenAt = 0;
  let tallies = new Map<string, Tally>();
  let held = nothingHeld();

  function tallyOf(tenant: string, isProven: boolean): Tally | undefined {
    const room = isProven || tenant === DEFAULT_TENANT ? "heldTenants" : "heldUnprovenTenants";
    if (!tallies.has(tenant) && tallies.size < ACTIVITY[room] && isLabel(tenant))
      tallies.set(tenant, new Tally());
    return tallies.get(tenant);
  }

  function allow(tally: Tally, credentialId: string, at: number, generation?: number): void {
    if (held.allowed >= ACTIVITY.heldAllowed && !tally.allowed.has(credentialId)) return;
    held.allowed -= tally.allowed.size;
    tally.markSeen(credentialId, at);
    held.allowed += tally.allowed.size;
    if (generation !== undefined) tally.markFirstUse([credentialId, generation, at]);
  }

  function refuse(tally: Tally, refusal: Refusal, time: number): void {
    const { at, credentialId, reason, protocol, address, gateway, serialNumber, detail } = refusal;
    tally.refuse(refusal, time);
    held.hasRefusals = true;
    if (credentialId && (held.refused < ACTIVITY.heldRefused || tally.refused.has(credentialId))) {
      held.refused -= tally.refused.size;
      tally.markSeen(credentialId, at, {
        reason,
        protocol,
        address,
        gateway,
        serialNumber,
        detail,
      });
      held.refused += tally.refused.size;
    }
  }

  function noteOne(caller: Caller, outcome: Outcome, at: number): Tally | undefined {
    const [{ check, decision, verdict, named }, tenant] = filed(outcome, caller);
    if (!tenant || !covers(caller, tenant) || decision.reason === "unknown_tenant") return;
    if (decision.reason === "ok") {
      const tally = isLogin(check) ? tallyOf(tenant, true) : undefined;
      const credentialId = decision.credential?.id;
      tally?.count("allow", 1, at, at);
      if (tally && credentialId) allow(tally, credentialId, at);
      const { firstUse } = decision;
      if (tally && firstUse) allow(tally, firstUse.id, at, firstUse.generation);
      return tally;
    }
    if (isLookUp(check) || verdict.result === "allow") return;
    const credentialId = decision.about?.credentialId ?? named;
    const tally = tallyOf(tenant, credentialId !== undefined);
    if (!tally) return;
    const refusal = describeRefusal(check, decision, credentialId);
    const gateway = caller.gateway?.name;
    refuse(tally, { at, result: verdict.result, count: 1, ...refusal, gateway }, at);
    return tally;
  }

  /** The scopes of the tenants that exist, and have not been removed since their tally began. */
  async function scopesOf(taken: Map<string, Tally>): Promise<Map<string, Scope>> {
    const removable = [...taken.keys()].filter((tenant) => tenant !== DEFAULT_TENANT);
    const found = await snapshot(
      toleratingDamage(store),
      removable.flatMap((it) => [
        slots.tenants.at(it),
        slots.tenantIds.at(it),
        activitySlots.removal(it),
      ]),
    );
    const scopes = new Map<string, Scope>([[DEFAULT_TENANT, { tenant: DEFAULT_TENANT }]]);
    for (const tenant of removable) {
      try {
        const removedAt = found(activitySlots.removal(tenant))?.record.at ?? 0;
        if (found(slots.tenants.at(tenant)) && (taken.get(tenant)?.from ?? 0) > removedAt)
          scopes.set(tenant, { tenant, tenantId: found(slots.tenantIds.at(tenant))?.record.id });
      } catch (error) {
        // This tenant's record is damaged, so its tally is dropped. Keeping it would make every
        // later write fail, for all tenants.
        reportFault(error);
      }
    }
    return scopes;
  }

  /** Appends the tallies to the log, and takes each out of `taken` once stored or discarded. */
  async function appendAll(taken: Map<string, Tally>): Promise<void> {
    writtenAt = Math.max(now(), writtenAt + 1);
    const order = writtenAt;
    const scopes = await scopesOf(taken);
    let [writes, finished]: [Write[], string[]] = [[], []];
    async function commit(): Promise<void> {
      if (writes.length > 0) await store.commit(writes);
      for (const tenant of finished) taken.delete(tenant);
      [writes, finished] = [[], []];
    }
    for (const [tenant, tally] of taken) {
      const scope = scopes.get(tenant);
      for (const entry of scope ? tally.entries(scope, now()) : []) {
        if (writes.length === ACTIVITY.entriesPerCommit) await commit();
        writes.push(append(entry, order));
        if (!entry.summary) await pause(0); // More follows, and checks must not wait for it all.
      }
      finished.push(tenant);
    }
    await commit();
  }

  function requeue(taken: Map<string, Tally>): void {
    for (const [tenant, earlier] of taken) {
      if (held.allowed + earlier.allowed.size > ACTIVITY.heldAllowed) earlier.allowed.clear();
      if (held.refused + earlier.refused.size > ACTIVITY.heldRefused) earlier.refused.clear();
      tallyOf(tenant, true)?.absorb(earlier, now());
      held.allowed += earlier.allowed.size;
      held.refused += earlier.refused.size;
    }
  }

  return {
    note(caller, outcomes) {
      try {
        const at = now();
        const touched = new Set(outcomes.map((outcome) => noteOne(caller, outcome, at)));
        if (caller.gateway)
          for (const tally of touched) tally?.addContact({ ...caller.gateway, at });
      } catch (error) {
        reportFault(error);
      }
    },
    report(principal, { name, version, leases, uplink, everySeconds, tenants, differences }) {
      const at = now();
      if (differences && covers(principal, differences.tenant)) {
        const { tenant, unlistedAgeMs } = differences;
        const items = differences.items.map(({ ageMs, ...it }) => ({
          ...safeDifference(it),
          gateway: name,
          at: at - ageMs,
        }));
        const unlistedAt = unlistedAgeMs === undefined ? undefined : at - unlistedAgeMs;
        tallyOf(tenant, true)?.addDifferences({ items, unlistedAt }, at);
        held.hasReports = true;
      }
      for (const { name: tenant, logins, counts, refusals = [] } of tenants) {
        const tally = covers(principal, tenant) ? tallyOf(tenant, true) : undefined;
        if (!tally) continue;
        held.hasReports = true;
        tally.addContact({
          name,
          at,
          version,
          keyEndsAt: principal.notAfter,
          report: { at, everyMs: 1000 * everySeconds, leases, uplink },
        });
        for (const { credentialId, ageMs, generation } of logins)
          if (ageMs < ACTIVITY.credentialsMs) allow(tally, credentialId, at - ageMs, generation);
        for (const { allow, ageMs } of counts)
          if (ageMs < ACTIVITY.countsMs) tally.count("allow", allow, at - ageMs, at);
        for (const it of refusals.filter(({ ageMs }) => ageMs < ACTIVITY.refusalsMs)) {
          const { ageMs, result, count } = it;
          refuse(
            tally,
            { at: at - ageMs, result, count, ...describeReported(it), gateway: name },
            at,
          );
        }
      }
    },
    heard: (tenant, contact) => tallyOf(tenant, true)?.addContact(contact),
    waiting() {
      if (tallies.size === 0) return "nothing";
      return held.hasRefusals ? "refusals" : held.hasReports ? "reports" : "allows";
    },
    async write() {
      const [taken, before] = [tallies, held];
      [tallies, held] = [new Map(), nothingHeld()];
      try {
        await appendAll(taken);
      } catch (error) {
        reportFault(error);
        requeue(taken);
        held.hasRefusals ||= before.hasRefusals;
        held.hasReports ||= before.hasReports;
      }
    },
  };
}
