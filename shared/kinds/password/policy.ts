import { hashPriorityOf } from "../../auth/commit/write-context.ts";
import { keptHashOf, keptParts } from "../../auth/secrets/kept-hash.ts";
import { userSlots } from "../../auth/users.ts";
import { slots } from "../../store/records.ts";
import { iso } from "../../time.ts";
import { generateSecret } from "../../wire/generated-secret.ts";
import { parsePasswordHash } from "../../wire/password-hash.ts";
import type { KindPolicy } from "../policy.ts";
import { planPassword } from "./check.ts";
import { importPassword, requireVerifiable } from "./import.ts";
import { passwordSecrets } from "./secrets.ts";

/** Whether a hash may lie on a gateway, where a thief could guess at it with no throttle. */
function resistsGuessing(hash: string): boolean {
  const kind = parsePasswordHash(hash)?.kind;
  return kind === "generated" || kind === "argon2id";
}

export const passwordPolicy: KindPolicy<"password"> = {
  planCheck: planPassword,

  async create(context, tenant, { type, username, password: chosen }) {
    const password = chosen ?? generateSecret("password");
    const hash = await context.passwords.hash(password, hashPriorityOf(context));
    return {
      slot: slots.user(tenant, username),
      subject: { type, username, hash },
      keptHash: () => keptHashOf(password, hash),
      password: chosen === undefined ? password : undefined,
    };
  },

  importRow: importPassword,

  exportFields: ({ username, hash, previous, upgraded, importedAs, keptHash }) => ({
    username,
    hash,
    previous: previous && { hash: previous.hash, until: iso(previous.until) },
    upgraded,
    importedAs,
    keptHash: keptParts({ hash, keptHash }) && keptHash,
  }),

  restoreLine(services, line) {
    const { tenant, type, username, hash, previous, upgraded, importedAs } = line;
    for (const it of [hash, previous?.hash]) requireVerifiable(services, it);
    const subject = { type, username, hash, previous, upgraded, importedAs };
    return { slot: slots.user(tenant, username), subject, keptHash: () => line.keptHash };
  },

  slotsOfTarget: (tenant, { username }) => [slots.user(tenant, username)],
  // A user name has no form of its own. Every bare name is tried as one, after all the kinds.
  slotsOfName: () => [],

  secrets: passwordSecrets,
  preload: {
    subject({ type, username, hash, previous }) {
      if (!resistsGuessing(hash)) return undefined;
      // The end of a grace goes even without its hash, since it also ends the old sessions.
      const kept = previous && resistsGuessing(previous.hash) ? previous.hash : "";
      return { type, username, hash, previous: previous && { hash: kept, until: previous.until } };
    },
    slotOf: ({ tenant, username }) => userSlots(tenant, [username])[0],
  },
};
