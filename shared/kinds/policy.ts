import type * as z from "zod";
import type { CredentialPatch } from "../api/credentials.ts";
import type { ImportOptions } from "../api/transfer.ts";
import type { WriteContext } from "../auth/commit/write-context.ts";
import type { Allowed, Plan } from "../auth/decision.ts";
import type { HashBudget } from "../auth/secrets/passwords.ts";
import type { Services } from "../auth/services.ts";
import type { KeptHashSource } from "../auth/tenants/hash-keeping.ts";
import type { CredentialRecord, Slot } from "../store/records.ts";
import type { CredentialSubject, CredentialType } from "./registry/descriptions.ts";
import type { SCHEMAS } from "./registry/schemas.ts";

type Schemas<Type extends CredentialType> = (typeof SCHEMAS)[Type];

/** What one of a kind's schemas gives, such as `Parsed<"curve", "check">`. */
export type Parsed<
  Type extends CredentialType,
  Name extends "check" | "create" | "row" | "line" | "target",
> = z.output<NonNullable<Schemas<Type>[Name]>>;

export type CredentialOf<Type extends CredentialType> = CredentialRecord & { type: Type };
type SubjectOf<Type extends CredentialType> = Extract<CredentialSubject, { type: Type }>;

/** Where a credential is stored. */
export interface Location {
  /** Made by `slots.credential`. A check must be able to work it out from what is presented. */
  slot: Slot<CredentialRecord>;
  /** The certificate issuer that a tenant must hold to register it, if there is one. */
  issuer?: string;
  /** Makes its password's second hash. It is asked only if the tenant keeps those. */
  keptHash?: KeptHashSource;
}

/** A credential that is about to be stored. */
export interface Located<Type extends CredentialType> extends Location {
  subject: SubjectOf<Type>;
}

/** Tells the caller of a part of its row that was not taken. */
export type Note = (text: string) => void;

/** One row of an import, which may or may not be stored already. */
export interface ImportedRow<Type extends CredentialType> extends Location {
  /** Called if it is not. */
  subject(): Promise<SubjectOf<Type>>;
  /** Called if it is. Gives the credential with the row's fields, and keeps what the row leaves out. */
  revise(current: CredentialOf<Type>, note: Note): Promise<CredentialOf<Type>>;
}

export interface RowOptions extends ImportOptions {
  /** Runs a slow hash when the import has room for another. */
  inTurn<T>(work: () => Promise<T>): Promise<T>;
}

/** For a kind whose credentials hold secrets that can be replaced. */
export interface SecretsPolicy<Type extends CredentialType> {
  /** The hashes that admit a peer, the latest first. A change that takes one away ends sessions. */
  hashes(credential: CredentialOf<Type>): string[];
  /** When the previous secret stops working, if a rotation has left one. */
  graceEnd(credential: CredentialOf<Type>): number | undefined;
  withoutPrevious(credential: CredentialOf<Type>): CredentialOf<Type>;
  withGraceEnd(credential: CredentialOf<Type>, until: number): CredentialOf<Type>;
  /** When the secret of the running rotation was first used, if that is known. */
  firstUse(credential: CredentialOf<Type>): number | undefined;
  /** What a login with the latest secret is to report, if a grace runs and none is noted yet. */
  unnotedUse(credential: CredentialOf<Type>, now: number): Allowed["firstUse"];
  withFirstUse(credential: CredentialOf<Type>, at: number): CredentialOf<Type>;
  /** `after`, with what it is to remember of the secrets that this change ends. */
  withRetired(
    before: CredentialOf<Type>,
    after: CredentialOf<Type>,
    now: number,
  ): CredentialOf<Type>;
  /** When `withRetired` has something to delete, even if nothing else changes. */
  forgetsAt(credential: CredentialOf<Type>): number | undefined;
  /** Whether it is known to have had the secret with this hash before its latest. */
  hasReplaced(credential: CredentialOf<Type>, hash: string): boolean;
  /** One of its old secrets, by default the latest, works until `graceUntil`, or none does. */
  withNewHash(
    credential: CredentialOf<Type>,
    hash: string,
    graceUntil?: number,
    oldHash?: string,
  ): CredentialOf<Type>;
  /** Short digests by which a restore knows the secret again after the credential's removal. */
  fingerprints(credential: CredentialOf<Type>): string[];
  /**
   * For a kind that stores a secret anew at a login. If `exported` holds the same secret in another
   * form, it gives the fields in which `current` holds it, and a restore keeps those.
   */
  keptIfSame?(
    current: CredentialOf<Type>,
    exported: CredentialOf<Type>,
    options: ImportOptions,
  ): object | undefined;
}

/** For a kind whose credentials hold the public keys that their devices sign tokens with. */
export interface KeysPolicy<Type extends CredentialType> {
  revise(
    credential: CredentialOf<Type>,
    patch: Pick<CredentialPatch, "publicKeys" | "audience">,
  ): CredentialOf<Type>;
  /** Whether a change refuses tokens that were good before it, and so ends sessions. */
  withdraws(before: CredentialOf<Type>, after: CredentialOf<Type>, now: number): boolean;
  /** A short digest of each key. A restore brings back no key that a removed credential had lost. */
  fingerprints(credential: CredentialOf<Type>): string[];
}

/**
 * For a kind whose credentials a gateway may hold before they log in. If its check has a `password`,
 * the bridge compares that with the hashes of its `SecretsPolicy`. Otherwise, naming it is the proof.
 */
export interface PreloadPolicy<Type extends CredentialType> {
  /** The kind's own fields that a gateway gets, or `undefined` if its verifier is too weak to go. */
  subject(credential: CredentialOf<Type>): SubjectOf<Type> | undefined;
  /** The slot that a check reads first, which must be the same for a credential and its check. */
  slotOf(named: Parsed<Type, "check"> | CredentialOf<Type>): Slot<CredentialRecord> | undefined;
}

/** What a kind gives a new credential. Its `attributes` include the request's, whose other fields win. */
export interface Defaults extends Partial<Pick<CredentialRecord, "attributes" | "notAfter">> {
  groups?: string[];
}

/**
 * What the functions do with a kind of credential. Status, validity, groups, indexes, events and
 * the tenant's address rules are the same for every kind, and are not its concern.
 *
 * A method turns its input down by throwing a `RequestError`.
 */
export interface KindPolicy<Type extends CredentialType> {
  /**
   * Names the records that a check reads, and decides on them. Once the proof holds, it must answer
   * with `judgeCredential`. All the checks of one request share `hashBudget`. A secret that can be
   * guessed must be compared through `services.throttle`, as in password/check.ts.
   * It is `undefined` for a kind that has no check of its own.
   */
  planCheck:
    | ((services: Services, check: Parsed<Type, "check">, hashBudget: HashBudget) => Plan)
    | undefined;

  /**
   * Reads a request to add one. It gives `password` only if it generated one, to be shown once, and
   * `groups` if it has some for a request that names none.
   */
  create(
    context: WriteContext,
    tenant: string,
    input: Parsed<Type, "create">,
  ): Promise<Located<Type> & Defaults & { password?: string }>;
  importRow(
    services: Services,
    tenant: string,
    row: Parsed<Type, "row">,
    options: RowOptions,
  ): ImportedRow<Type>;

  /** Those of its `shown` fields that the API shows otherwise than they are stored. */
  shownFields?(credential: CredentialOf<Type>): object;

  /** The kind's own fields of a line of an export, in a fixed order. */
  exportFields(
    credential: CredentialOf<Type>,
  ): Omit<z.input<Schemas<Type>["line"]>, CommonLineField>;
  /** Reads that line back. It must give the subject that was exported. */
  restoreLine(services: Services, line: Parsed<Type, "line">): Located<Type>;

  /** Where the credential that a change of status names may be stored, the likeliest place first. */
  slotsOfTarget(tenant: string, target: Parsed<Type, "target">): Slot<CredentialRecord>[];
  /** The same for a bare name in a list, if text of that form can only name this kind. */
  slotsOfName(tenant: string, name: string): Slot<CredentialRecord>[];

  /** `undefined` for a kind that stores no secret. */
  secrets: SecretsPolicy<Type> | undefined;
  keys?: KeysPolicy<Type>;
  /** `undefined` for a kind that is never preloaded. */
  preload: PreloadPolicy<Type> | undefined;
}

type CommonLineField = "kind" | "tenant" | "id" | "type" | "status" | "createdAt" | "updatedAt";
