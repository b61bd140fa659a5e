import { digest } from "../../auth/secrets/digests.ts";
import { userSlots } from "../../auth/users.ts";
import { slots } from "../../store/records.ts";
import { iso } from "../../time.ts";
import type { KindPolicy, Located, Parsed } from "../policy.ts";
import type { KeySubject } from "./description.ts";
import { endOf, fingerprintOf, readKeys } from "./public-keys.ts";
import { bringsBack, holds, withdrawnBy } from "./withdrawn.ts";

const KEPT =
  "it keeps its keys, since the file has one that was taken away; --overwrite with --revive brings that back";

function locate(
  tenant: string,
  { type, username, publicKeys, audience }: Omit<Parsed<"key", "create">, "groups">,
): Located<"key"> {
  const subject = { type, username, publicKeys: readKeys(publicKeys), audience };
  return { slot: slots.user(tenant, username), subject };
}

function asGiven({ publicKeys }: KeySubject): (string | { pem: string; notAfter: string })[] {
  return publicKeys.map(({ pem, notAfter }) =>
    notAfter === undefined ? pem : { pem, notAfter: iso(notAfter) },
  );
}

/** Its tokens come in checks of passwords, and auth/tokens/device-tokens.ts judges them. */
export const keyPolicy: KindPolicy<"key"> = {
  planCheck: undefined,

  create: async (_, tenant, input) => locate(tenant, input),

  importRow(_, tenant, row, { revive }) {
    const { slot, subject } = locate(tenant, row);
    return {
      slot,
      subject: async () => subject,
      async revise(current, note) {
        if (revive || !bringsBack(current, subject.publicKeys)) return { ...current, ...subject };
        note(KEPT);
        return { ...current, ...subject, publicKeys: current.publicKeys };
      },
    };
  },

  shownFields: (credential) => ({
    publicKeys: asGiven(credential),
    keyDetails: credential.publicKeys.map((it) => ({
      algorithm: it.algorithm,
      fingerprint: fingerprintOf(it),
      notAfter: iso(it.notAfter),
    })),
  }),

  exportFields: (credential) => ({
    username: credential.username,
    publicKeys: asGiven(credential),
    audience: credential.audience,
  }),
  restoreLine: (_, line) => locate(line.tenant, line),

  slotsOfTarget: (tenant, { username }) => [slots.user(tenant, username)],
  slotsOfName: () => [],

  secrets: undefined,
  keys: {
    revise(current, { publicKeys: given, audience = current.audience }) {
      const publicKeys = given ? readKeys(given) : current.publicKeys;
      return { ...current, publicKeys, audience, withdrawn: withdrawnBy(current, publicKeys) };
    },
    withdraws: (before, after, now) =>
      before.audience !== after.audience ||
      before.publicKeys.some((old) => now < endOf(old) && !holds(after.publicKeys, old)),
    fingerprints: ({ publicKeys, audience }) =>
      publicKeys.map(({ pem, notAfter }) =>
        digest(JSON.stringify([pem, notAfter, audience])).slice(0, 32),
      ),
  },
  preload: {
    subject: ({ type, username, publicKeys, audience }) => ({
      type,
      username,
      publicKeys,
      audience,
    }),
    slotOf: ({ tenant, username }) => userSlots(tenant, [username])[0],
  },
};
