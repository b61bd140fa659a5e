import { type BasisKind, type Check, UNAVAILABLE, type Verdict } from "../../api/checks.ts";
import { isLabel } from "../../api/fields.ts";
import { type CredentialType, kindOfCheck } from "../../kinds/registry/descriptions.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import { LIMITS } from "../../limits.ts";
import { faultReporter, logTo } from "../../log.ts";
import type { CredentialRecord } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { within } from "../../time.ts";
import { auditDecision } from "../activity/audit-log.ts";
import type { Caller } from "../activity/recorder.ts";
import { createEnroller } from "../credentials/enrolment.ts";
import { generationOf } from "../credentials/sessions.ts";
import { alreadyDecided, type Decision, type Plan, toVerdict } from "../decision.ts";
import { covers } from "../operators/principal.ts";
import { stepsToReadNames, withBoundedNames } from "../presented-names.ts";
import type { Services } from "../services.ts";
import { tokenPlanner } from "../tokens/check-token.ts";
import { createSignatureVerifier } from "../tokens/signatures.ts";
import { Work } from "../work.ts";
import { planAccess } from "./access.ts";
import { basisRequest, withBasis } from "./basis.ts";
import { type ClientIdBinding, underOwnClientId } from "./client-id.ts";
import { decideAll } from "./decide.ts";
import { planLogin, planTokenLogin } from "./login.ts";
import { keepingReads, namedBy, type ReadPlan } from "./refused-credential.ts";
import { planSession } from "./session.ts";
import { inShadow, withoutWrites } from "./shadow.ts";
import { planTemporary, type TemporaryCheck } from "./temporary.ts";
import { planAddress, withinOwnTenant, withinTenant } from "./tenant-rules.ts";
import { planRules, planTopic, type TopicCheck } from "./topic.ts";

/** Input that is not a check. It is answered and audited like one. */
export interface Malformed {
  type: "malformed";
  detail: string;
  protocol?: string;
}

export type AnyCheck = (Check | TemporaryCheck | TopicCheck | Malformed) & ClientIdBinding;

export interface Judgement {
  verdict: Verdict;
  /** The credential that was allowed, as it was at that moment. */
  credential?: CredentialRecord;
  /** The generation of the session that the allow begins. */
  generation?: number;
}

/** Decides and audits checks. Nothing here rejects: a failure is the verdict "unavailable". */
export interface Checker {
  /** Decides a batch of checks, with one read for all of them. */
  all(checks: AnyCheck[], principal: Caller, basis?: BasisKind): Promise<Verdict[]>;
  /** The same for a broker in shadow mode: it writes nothing but its own count of wrong guesses. */
  shadow: Checker["all"];
  one(check: AnyCheck, principal: Caller): Promise<Verdict>;
  /** Decides one check from the store itself, never from a replica. */
  fromStore(check: AnyCheck, principal: Caller): Promise<Judgement>;
}

interface Sources {
  replica?: Reader;
  basis?: BasisKind;
  shadow?: true;
}

type CredentialCheck = Extract<Check, { type: CredentialType }>;

function namesNoTenant(check: AnyCheck): check is Exclude<CredentialCheck, { tenant: string }> {
  return kindOfCheck(check.type)?.scope === "deployment";
}

/**
 * Whether a check reads groups. Such a check never reads a replica, since its old memberships and
 * the store's new rules could add up to a right that the user never had.
 */
function judgesRights(check: AnyCheck): boolean {
  return (
    "resource" in check ||
    "topic" in check ||
    (check.type === "password" && check.actAs !== undefined)
  );
}

export function createChecker(services: Services): Checker {
  const verifySignature = createSignatureVerifier();
  const reportWrite = faultReporter(services.log, "write_after_check_failed");

  const enrol = createEnroller(services);

  async function decide(
    checks: AnyCheck[],
    principal: Caller,
    { replica, basis: kind, shadow }: Sources,
  ): Promise<{ plans: ReadPlan[]; decisions: Decision[] }> {
    const basis = kind && (await basisRequest(services.store, kind));
    const budget = services.passwords.budget();
    const proving = shadow ? inShadow(services) : services;
    const planToken = tokenPlanner(services, verifySignature);

    const planCredential = (check: CredentialCheck): Plan =>
      policyOf(check).planCheck?.(proving, check, budget) ?? alreadyDecided({ reason: "failure" });

    function planProof(check: Extract<AnyCheck, { tenant: string }>): Plan {
      switch (check.type) {
        case "temporary":
          return planTemporary(services, check);
        case "session":
          return planSession(services, check);
        case "access":
          return planAccess(services, check);
        case "topic":
        case "member":
          return planTopic(services, { ...check, type: "topic" });
        case "rules":
          return planRules(check);
        case "login": {
          const asPassword = planCredential({ ...check, type: "password" });
          return planLogin(services, check, planToken(check.tenant, check.password), asPassword);
        }
        case "token": {
          const asToken = planToken(check.tenant, check.token);
          return check.logsIn ? planTokenLogin(services, check.tenant, asToken) : asToken;
        }
        case "address":
          return planAddress(check.tenant);
        default:
          return planCredential(check);
      }
    }

    function plan(check: AnyCheck): Plan {
      if (check.type === "malformed")
        return alreadyDecided({ reason: "malformed", detail: check.detail });
      if (namesNoTenant(check)) return withinOwnTenant(check, principal, planCredential(check));
      if (!isLabel(check.tenant)) return alreadyDecided({ reason: "unknown_tenant" });
      if (!covers(principal, check.tenant)) return alreadyDecided({ reason: "key_out_of_scope" });
      return withinTenant(check, planProof(check));
    }

    const work = new Work();
    const plans: ReadPlan[] = [];
    for (const check of checks.map(withBoundedNames)) {
      plans.push(
        await work.paced((steps) => {
          steps.spend(stepsToReadNames(check));
          const bound = underOwnClientId(check, plan(check));
          return keepingReads(basis ? withBasis(bound, check, basis, services.now) : bound);
        }),
      );
    }
    return { plans, decisions: await decideAll({ store: services.store, replica }, plans, work) };
  }

  /**
   * Writes the certificates that are new, and decides their checks again. So an enrolment's allow
   * rests on the stored device, and its lease is not ended by that very commit.
   */
  async function afterSightings(
    checks: AnyCheck[],
    principal: Caller,
    { basis }: Sources,
    first: Decision[],
  ): Promise<Decision[]> {
    if (!first.some(({ sighting }) => sighting)) return first;
    const standing = await enrol(first, principal);
    const again = checks.filter((_, at) => !standing[at]);
    const second = again.length > 0 ? (await decide(again, principal, { basis })).decisions : [];
    return standing.map((decision) => decision ?? second.shift() ?? { reason: "failure" });
  }

  async function judge(
    checks: AnyCheck[],
    principal: Caller,
    sources: Sources = {},
  ): Promise<Judgement[]> {
    const { plans, decisions: first } = await decide(checks, principal, sources);
    const decisions = await afterSightings(checks, principal, sources, first);
    await Promise.all(
      decisions.map(
        ({ after }) => after && within(LIMITS.sideWriteMs, "the store", after()).catch(reportWrite),
      ),
    );
    const outcomes = checks.map((check, index) => {
      const decision = decisions[index] ?? { reason: "failure" };
      const verdict = toVerdict(decision);
      auditDecision(services.log, principal, check, decision, verdict);
      return { check, decision, verdict, named: namedBy(check, decision, plans[index]) };
    });
    services.activity?.note(principal, outcomes);
    return outcomes.map(({ decision, verdict }) =>
      decision.reason === "ok"
        ? { verdict, credential: decision.credential, generation: generationOf(decision) }
        : { verdict },
    );
  }

  const all: Checker["all"] = async (checks, principal, kind) => {
    const replica = kind === "current" || checks.some(judgesRights) ? undefined : services.replica;
    return (await judge(checks, principal, { replica, basis: kind })).map(({ verdict }) => verdict);
  };
  const shadowLog = logTo((level, entry) =>
    services.log[level]({ ...entry, event: "shadow_check" }),
  );
  return {
    all,
    async shadow(checks, principal, basis) {
      const { decisions } = await decide(checks, principal, { basis, shadow: true });
      return Promise.all(
        checks.map(async (check, at) => {
          const first = decisions[at] ?? { reason: "failure" };
          const decision = await withoutWrites(services.store, principal, check, first);
          const verdict = toVerdict(decision);
          auditDecision(shadowLog, principal, check, decision, verdict);
          return verdict;
        }),
      );
    },
    one: async (check, principal) => (await all([check], principal))[0] ?? UNAVAILABLE,
    fromStore: async (check, principal) =>
      (await judge([check], principal))[0] ?? { verdict: UNAVAILABLE },
  };
}
