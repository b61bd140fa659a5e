import type * as z from "zod";
import { describeIssues } from "../../../shared/api/problem.ts";
import { targetSchema } from "../../../shared/api/status-changes.ts";
import { describeHash } from "../../../shared/wire/hash-schemes.ts";
import { isZ85Key } from "../../../shared/wire/z85.ts";
import type { Row } from "../entry.ts";
import type { Subject } from "../repeats.ts";
import { identityOf } from "../repeats.ts";

export type TargetInput = z.input<typeof targetSchema>;

/**
 * What one line of a file says about which credentials are meant: a target, a heading, a refusal or
 * a note. A refusal or a note must never quote the file.
 */
export type TargetEntry = { line: number } & (
  | { target: TargetInput }
  /** A word that was taken for a heading, though a credential could have that name. */
  | { heading: string }
  | { refused: string }
  | { note: string }
);

/** Matches a generated secret. It ignores the checksum, so that a mistyped secret matches too. */
const GENERATED_SECRET = /tg[a-z]_[a-z2-7]{26}/;

function isSecret(text: string): boolean {
  return GENERATED_SECRET.test(text) || (!isZ85Key(text) && describeHash(text) !== undefined);
}

/**
 * Validates a target. Every target passes through here, so that none is sent which holds a secret
 * or would make its whole request fail.
 */
export function targetEntryOf(target: TargetInput, line: number): TargetEntry {
  const { error } = targetSchema.safeParse(target);
  if (error) return { refused: describeIssues(error), line };
  return Object.values(target).some(isSecret)
    ? { refused: "this looks like a password, a key or a hash, so it was not sent", line }
    : { target, line };
}

/** The target for a row. It takes only the fields that name the credential. */
export function targetEntryOfRow(row: Row | Subject, line: number): TargetEntry {
  return targetEntryOf({ type: row.type, ...Object.fromEntries(identityOf(row)) } as Subject, line);
}
