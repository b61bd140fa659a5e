// What a new password does to the old ones. A credential has room for one old password, so a second
// rotation within a grace must end one of the two that work.
import { RequestError } from "../../api/problem.ts";
import { policyOf } from "../../kinds/registry/policies.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { graceEndOf, hashesOf, withoutEndedGrace } from "./secrets.ts";

export interface Rotation {
  /** When the old password ends. Without it, that is at once, or as before if it is kept. */
  graceUntil?: number;
  keepOldPassword?: boolean;
}

export interface Rotated {
  credential: CredentialRecord;
  /** Until when the password of an earlier rotation would have worked, if this one has ended it. */
  graceCutShort?: number;
}

/** The ETag shows neither a password nor a grace, so this time moves on even if the clock has not. */
function touched(current: CredentialRecord, now: number): CredentialRecord {
  return { ...current, updatedAt: Math.max(now, current.updatedAt + 1) };
}

export function rotated(
  current: CredentialRecord,
  hash: string,
  { graceUntil, keepOldPassword }: Rotation,
  now: number,
): Rotated {
  const { secrets } = policyOf(current);
  if (!secrets) throw new RequestError("malformed", "Only a password credential has a password.");
  const running = graceEndOf(withoutEndedGrace(current, now));
  const next = touched(current, now);
  if (!keepOldPassword)
    return { credential: secrets.withNewHash(next, hash, graceUntil), graceCutShort: running };
  // Keeping the latest password instead would spare the very one that the caller means to end.
  if (running === undefined)
    throw new RequestError("conflict", "It has no old password to keep: no grace is running.");
  const [, oldHash] = hashesOf(current);
  return { credential: secrets.withNewHash(next, hash, graceUntil ?? running, oldHash) };
}

/** The credential with another end to its grace. One that has ended stays so, swept or not. */
export function withGraceEnd(
  current: CredentialRecord,
  until: number,
  now: number,
): CredentialRecord {
  const { secrets } = policyOf(current);
  if (!secrets || graceEndOf(withoutEndedGrace(current, now)) === undefined)
    throw new RequestError("conflict", "No grace is running, and an ended password stays ended.");
  return secrets.withGraceEnd(touched(current, now), until);
}
