import { tokenIn } from "../../api/device-keys.ts";
import { isHeld } from "../../auth/commit/priority.ts";
import type { Decision, Plan } from "../../auth/decision.ts";
import { hasAccess } from "../../auth/groups/access.ts";
import { memberWrites } from "../../auth/groups/member-index.ts";
import { fingerprint } from "../../auth/secrets/hashes.ts";
import { keptHashOf, keptParts } from "../../auth/secrets/kept-hash.ts";
import {
  couldBePassword,
  generatedHash,
  type HashBudget,
  type Match,
  matchGenerated,
} from "../../auth/secrets/passwords.ts";
import type { Services } from "../../auth/services.ts";
import { meetsTenantRules } from "../../auth/tenants/addresses.ts";
import { hashKeeping } from "../../auth/tenants/hash-keeping.ts";
import { isUnsigned, judgeDeviceToken } from "../../auth/tokens/device-tokens.ts";
import { firstUser, userSlots } from "../../auth/users.ts";
import { judgeCredential, lastingUntil } from "../../auth/validity.ts";
import type { Work } from "../../auth/work.ts";
import { batchingReader, put, read } from "../../store/access.ts";
import type { PasswordCredential, User } from "../../store/records.ts";
import { slots } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import { iso } from "../../time.ts";
import { isGenerated } from "../../wire/generated-secret.ts";
import { GENERATED_PREFIX } from "../../wire/password-hash.ts";
import type { Parsed } from "../policy.ts";
import type { RetiredPassword } from "./description.ts";
import { retiredAs, retiredOf, unnotedUse } from "./old-password.ts";
import { workingHashes } from "./secrets.ts";

/** The decision for an `actor` who has logged in, and asks to go on as `target`. */
async function impersonate(
  actor: User,
  target: User | undefined,
  reader: Reader,
  now: number,
  work: Work,
): Promise<Decision> {
  const about = { credentialId: actor.id };
  const entitled =
    target &&
    (target.id === actor.id ||
      (await hasAccess(reader, actor, "write", `impersonate:${target.username}`, work)));
  if (!entitled) return { reason: "impersonation_refused", about };
  const decision = judgeCredential(target, now);
  return decision.reason === "ok"
    ? { ...decision, actor: actor.username }
    : { reason: "impersonation_refused", about, detail: `that user is ${decision.reason}` };
}

/**
 * Stores the hashes that a login has just made: one in place of an imported hash, and a second one
 * if the tenant keeps those. It does not go through `credentialChange`, since the password is the
 * same and no session is to end.
 */
async function storeHashes(
  services: Services,
  { tenant, username }: PasswordCredential,
  password: string,
  { hash, upgrade }: Match,
): Promise<void> {
  const { store } = services;
  const together = batchingReader(store);
  const [stored, keeping] = await Promise.all([
    read(together, slots.user(tenant, username)),
    hashKeeping(together, tenant),
  ]);
  if (stored?.record.type !== "password" || stored.record.hash !== hash) return;
  const { slot, record, version } = stored;
  const upgraded = upgrade
    ? { ...record, hash: upgrade, upgraded: true as const, importedAs: fingerprint(hash) }
    : record;
  const after = keeping.keep(upgraded, (it) => keptHashOf(password, it));
  // Any other change goes first, whether it wins the race or has a hold. The next login tries
  // again.
  if (after === record || (await isHeld(services, "self", tenant))) return;
  // Gateways that could not preload the old hash hear of the member as if it had just joined.
  const joins = upgrade ? await memberWrites(store, tenant, { slot, after }, services.now()) : [];
  const write = { ...put(slot, after, version), quiet: true };
  await store.commit([write, ...keeping.conditions, ...joins]);
}

function hasChosenOne(user: PasswordCredential | undefined): boolean {
  return workingHashes(user).some((hash) => !hash.startsWith(GENERATED_PREFIX));
}

/**
 * Checks a password, counts a wrong guess towards the throttle, and upgrades an imported hash. A JWT
 * is a device's own token, unless the name is that of a user whose chosen password it may be.
 */
export function planPassword(
  services: Services,
  check: Parsed<"password", "check">,
  budget: HashBudget,
): Plan {
  const { passwords, throttle, now } = services;
  const { tenant, username, password, actAs } = check;
  const own = userSlots(tenant, [username, ...(check.otherNames ?? [])]);
  const targets = userSlots(tenant, actAs ?? []);
  // Only chosen passwords are throttled. A generated secret or a token cannot be guessed, and text
  // that is not a valid password can never match.
  const generated = isGenerated("password", password);
  const token = generated ? undefined : tokenIn(password);
  const guessable = !generated && !token && couldBePassword(password);
  const bucket = guessable ? throttle(tenant, username.normalize(), check.address) : undefined;

  return {
    reads: [...own, ...targets, ...(bucket ? [bucket.slot] : [])],
    async decide(found, reader, work) {
      const named = firstUser(found, own);
      const user = named?.type === "password" ? named : undefined;
      /** The password that was presented, if it is one that has ended. */
      let left: RetiredPassword | undefined;
      const compare = async (): Promise<Match | undefined> => {
        const hashes = workingHashes(user, now());
        const retired = (): RetiredPassword[] => (user ? retiredOf(user, now()) : []);
        if (generated) {
          const match = matchGenerated(password, hashes);
          if (!match) left = retiredAs(retired(), generatedHash(password));
          return match;
        }
        if (!couldBePassword(password)) return undefined;
        const chosen = retired().find(({ hash }) => hash);
        const onPresented = (): void => {
          left = chosen;
        };
        const ended = chosen?.hash ? { hash: chosen.hash, onPresented } : undefined;
        return passwords.match(password, hashes, budget, "login", ended);
      };
      if (token && !hasChosenOne(user)) {
        const signed = await judgeDeviceToken(token, named, now);
        // Under a name with a chosen password, this would have cost a slow hash. So it must here, or
        // a stranger could find those names by timing. The refusal is certain, even with no room to hash.
        if (isUnsigned(signed)) await compare().catch(() => {});
        if (signed.reason !== "ok" || !named || !actAs) return signed;
        const acting = await impersonate(named, firstUser(found, targets), reader, now(), work);
        return acting.reason === "ok" ? lastingUntil(acting, signed.tokenUntil ?? 0) : acting;
      }
      const tried = bucket
        ? await bucket.attempt(found(bucket.slot)?.record, password, compare)
        : { match: await compare(), save: undefined };
      if ("retryInMs" in tried) return { reason: "throttled", retryInMs: tried.retryInMs };
      const { match, save: after } = tried;
      if (!named) return { reason: "unknown_credential", after };
      if (!user || !match) {
        const refusal = { about: { credentialId: named.id }, after };
        if (left)
          return { ...refusal, reason: "old_password", detail: `it ended at ${iso(left.at)}` };
        return { ...refusal, reason: named.type === "key" ? "not_a_token" : "wrong_password" };
      }

      const decision = judgeCredential(user, now());
      if (decision.reason !== "ok") return decision;
      const graceUntil = match.hash === user.hash ? undefined : user.previous?.until;
      const firstUse = graceUntil === undefined ? unnotedUse(user, now()) : undefined;
      const acting = actAs
        ? await impersonate(user, firstUser(found, targets), reader, now(), work)
        : decision;
      const final = acting.reason === "ok" ? { ...acting, graceUntil, firstUse } : acting;
      // A check does not read the tenant only to learn whether it keeps hashes.
      const isKept = meetsTenantRules(check) && found(slots.tenants.at(tenant))?.record.keepHashes;
      return match.upgrade || (isKept && match.hash === user.hash && !keptParts(user))
        ? { ...final, after: () => storeHashes(services, user, password, match) }
        : final;
    },
  };
}
