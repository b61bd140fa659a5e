// A shadow check asks what a login would get, for a broker whose own files decide. It changes no
// credential, and counts in no activity.
import type { Reader } from "../../store/store.ts";
import { mayEnrol } from "../credentials/enrolment.ts";
import { firstGroups, readForSightings } from "../credentials/sightings.ts";
import type { Decision } from "../decision.ts";
import type { Principal } from "../operators/principal.ts";
import type { Services } from "../services.ts";
import { type ClientIdBinding, isOwnClientId } from "./client-id.ts";

/**
 * The services for shadow checks. Their wrong guesses are counted apart, so they lock no device out
 * and still cannot be used to guess faster. Their slow hashes give way to those of real logins.
 */
export function inShadow(services: Services): Services {
  const { throttle, passwords } = services;
  return {
    ...services,
    passwords: {
      ...passwords,
      match: (password, stored, budget) => passwords.match(password, stored, budget, "bulk"),
    },
    throttle(tenant, username, address) {
      const { slot, attempt } = throttle(`shadow/${tenant}`, username, address);
      return {
        slot,
        async attempt(...given) {
          const tried = await attempt(...given);
          // Nothing that a decision leaves for later is written, so this cannot wait. If it fails,
          // this instance still has the count.
          if ("save" in tried) await tried.save?.().catch(() => {});
          return tried;
        },
      };
    },
  };
}

/** The decision as it would end, without the writes that it asks for. A new device is not enrolled. */
export async function withoutWrites(
  reader: Reader,
  principal: Principal,
  check: ClientIdBinding,
  { after: _, sighting, ...decision }: Decision,
): Promise<Decision> {
  if (!sighting?.enrols || decision.reason === "ok") return decision;
  if (!mayEnrol(principal)) return { ...decision, reason: "key_cannot_enrol" };
  const { ca, username = "" } = sighting;
  const identity = { tenant: ca.tenant, username };
  if (!isOwnClientId(check, identity)) return { ...decision, reason: "wrong_client_id" };
  const reads = await readForSightings(reader, ca.tenant, [sighting]).catch(() => undefined);
  if (!reads) return { reason: "failure" };
  const memberships = firstGroups(reads, ca, username);
  return { reason: "ok", identity: { ...identity, basis: { records: [], memberships } } };
}
