// What a new password does to the old ones. A credential has room for one old password, so a second
// rotation within a grace must end one of the two that work.
import type { CredentialPatch } from "../../api/credentials.ts";
import { RequestError } from "../../api/problem.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { graceEndOf, hashesOf, withoutEndedGrace } from "./secrets.ts";

export interface Rotated {
  credential: CredentialRecord;
  /** Until when the password of an earlier rotation would have worked, if this one has ended it. */
  graceCutShort?: number;
}

export function rotated(
  current: CredentialRecord,
  hash: string,
  { graceSeconds, keepOldPassword }: CredentialPatch,
  now: number,
): Rotated {
  const { secrets } = policyOf(current);
  if (!secrets) throw new RequestError("malformed", "Only a password credential has a password.");
  const running = graceEndOf(withoutEndedGrace(current, now));
  const asked = graceSeconds ? now + graceSeconds * 1000 : undefined;
  if (!keepOldPassword)
    return { credential: secrets.withNewHash(current, hash, asked), graceCutShort: running };
  // Keeping the latest password instead would spare the very one that the caller means to end.
  if (running === undefined)
    throw new RequestError("conflict", "It has no old password to keep: no grace is running.");
  const [, oldHash] = hashesOf(current);
  return { credential: secrets.withNewHash(current, hash, asked ?? running, oldHash) };
}
