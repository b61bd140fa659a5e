// Commits what a request's checks have seen of certificates. A factory's batch of new devices comes
// all at once, so this writes at a bounded rate, and gives way to revocations.
import { Allowance } from "../../activity/allowance.ts";
import { LIMITS } from "../../limits.ts";
import { faultReporter, type Log } from "../../log.ts";
import { slots } from "../../store/records.ts";
import { keyId } from "../../store/store.ts";
import { pause, within } from "../../time.ts";
import { fillCommit, type ItemChange, type Job } from "../commit/packing.ts";
import { byWayOf, commitAs, inBulk, type WriteContext } from "../commit/write-context.ts";
import type { Decision, Sighting } from "../decision.ts";
import { keyAuthority } from "../operators/callers.ts";
import type { Principal } from "../operators/principal.ts";
import { maskSecrets } from "../secrets/digests.ts";
import type { Services } from "../services.ts";
import { keysOf, readForSightings, sightingChange } from "./sightings.ts";

/** Small commits let a revocation in between. */
const JOB: Job = { by: "caller", maxWrites: 400 };

export function mayEnrol({ role, stored, isGateway }: Principal): boolean {
  return role === "admin" || isGateway === true || stored?.record.gateway !== undefined;
}

interface Committed {
  sighting: Sighting;
  /** Set if this commit made its device. Of two first logins at once, only one does. */
  isNew: boolean;
}

/** The leading sightings, up to the first that shares a record with an earlier one. */
function leadingApart(waiting: Sighting[]): Sighting[] {
  const taken = new Set<string>();
  const end = waiting.findIndex((sighting) => {
    const keys = keysOf(sighting).map(keyId);
    const shares = keys.some((key) => taken.has(key));
    for (const key of keys) taken.add(key);
    return shares;
  });
  return end < 0 ? waiting : waiting.slice(0, end);
}

/** Gives the decisions on one certificate one sighting, so that it takes one turn and one write. */
function sharingSightings(decisions: Decision[]): Decision[] {
  const first = new Map<string, Sighting>();
  return decisions.map((decision) => {
    const { sighting } = decision;
    if (!sighting) return decision;
    const { ca, certificate, enrols, isRegistered } = sighting;
    const id = [ca.keyId, certificate.digest, enrols, isRegistered].join(" ");
    if (!first.has(id)) first.set(id, sighting);
    return { ...decision, sighting: first.get(id) };
  });
}

/** Commits the leading sightings of one tenant, as many as fit, and gives those. */
function commitSome(
  context: WriteContext,
  tenant: string,
  waiting: Sighting[],
): Promise<Committed[]> {
  const some = leadingApart(waiting);
  return commitAs(context, tenant, async () => {
    const reads = await readForSightings(context.store, tenant, some);
    function* changes(): Generator<ItemChange<Committed>> {
      for (const sighting of some) {
        const change = sightingChange(reads, sighting, context.now());
        const { enrols, username = "" } = sighting;
        const isNew =
          !!enrols && change.writes.length > 0 && !reads.found(slots.user(tenant, username));
        yield { ...change, result: { sighting, isNew } };
      }
    }
    return fillCommit(context.store, JOB, changes());
  });
}

/** Its own line, since that of the allow may be summed. */
function auditEnrolment(log: Log, { id }: Principal, sighting: Sighting): void {
  const { tenant, authority } = sighting.ca;
  const { issuer, serialNumber } = sighting.certificate;
  const username = maskSecrets(sighting.username ?? "");
  log.info({ event: "enrolled", tenant, authority, username, issuer, serialNumber, keyId: id });
}

/**
 * Writes the sightings of these decisions. It gives the decisions as they then stand, with
 * `undefined` for each that must be made again. It never rejects.
 */
export type Enrol = (
  decisions: Decision[],
  principal: Principal,
) => Promise<(Decision | undefined)[]>;

export function createEnroller(services: Services): Enrol {
  const report = faultReporter(services.log, "enrolment_failed");
  const { enrolmentBurst, enrolmentsPerSecond } = LIMITS;
  const allowance = new Allowance(enrolmentBurst, 1000 / enrolmentsPerSecond, services.now);

  /** Takes turns for as many as the rate allows within a short wait. */
  async function turnsFor(wanted: number): Promise<number> {
    const stepMs = LIMITS.enrolmentWaitMs / 10;
    let taken = 0;
    for (let waited = 0; ; waited += stepMs) {
      for (; taken < wanted && allowance.has(); taken++) allowance.spend();
      if (taken === wanted || waited >= LIMITS.enrolmentWaitMs) return taken;
      await pause(stepMs);
    }
  }

  async function write(all: Sighting[], principal: Principal, done: Set<Sighting>): Promise<void> {
    const authority = keyAuthority(services, principal);
    const context = inBulk(byWayOf("enrolment", { ...services, authority }));
    for (const tenant of new Set(all.map(({ ca }) => ca.tenant))) {
      const waiting = all.filter(({ ca }) => ca.tenant === tenant);
      while (waiting.length > 0) {
        // One tenant's fault, such as a damaged group, must not keep another's devices out.
        const committed = await commitSome(context, tenant, waiting).catch(report);
        if (!committed) break;
        waiting.splice(0, committed.length);
        for (const { sighting, isNew } of committed) {
          done.add(sighting);
          if (isNew) auditEnrolment(services.log, principal, sighting);
        }
        if (waiting.length > 0) await pause(0);
      }
    }
  }

  return async (given, principal) => {
    const decisions = sharingSightings(given);
    const all = new Set(decisions.flatMap(({ sighting }) => sighting ?? []));
    const wanted = [...all].filter(({ enrols }) => !enrols || mayEnrol(principal));
    // A known device is admitted whether or not its new certificate is noted, so it waits for no turn.
    const [news, renewals] = [wanted.filter((it) => it.enrols), wanted.filter((it) => !it.enrols)];
    const taken = news.slice(0, await turnsFor(news.length));
    for (const renewal of renewals) {
      if (!allowance.has()) break;
      allowance.spend();
      taken.push(renewal);
    }
    const done = new Set<Sighting>();
    const patienceMs = news.length > 0 ? LIMITS.storeMs : LIMITS.sideWriteMs;
    await within(patienceMs, "an enrolment", write(taken, principal, done)).catch(report);

    return decisions.map((decision) => {
      const { sighting } = decision;
      if (sighting && done.has(sighting)) return undefined;
      if (!sighting?.enrols || decision.reason === "ok") return decision;
      if (!mayEnrol(principal)) return { ...decision, reason: "key_cannot_enrol" };
      if (taken.includes(sighting)) return { ...decision, detail: "the store did not take it" };
      return { ...decision, reason: "enrolment_throttled", retryInMs: LIMITS.enrolmentWaitMs };
    });
  };
}
