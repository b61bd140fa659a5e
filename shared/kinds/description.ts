/** The types that a revoked event can have. Bridges in the field fail on any other, so none may be added. */
export const EVENT_TYPES = ["password", "certificate", "curve"] as const;

export type EventType = (typeof EVENT_TYPES)[number];

/** The names of a subject's fields that hold text and may be shown. A `hash` never is. */
type TextField<Subject> = Exclude<
  {
    [Name in keyof Subject]-?: Subject[Name] extends string | undefined ? Name : never;
  }[keyof Subject],
  "type" | "hash"
> &
  string;

/** One input of the console's form for a new device. */
export interface FormField {
  /** The field of the request that creates the credential. */
  name: string;
  label: string;
  hint?: string;
  type?: "lines" | "password";
  required?: boolean;
}

/**
 * What every part of Tollgate may know of a kind of credential. It is plain data, so that the
 * bridge and the console can load it.
 *
 * `Subject` is what a stored credential of this kind holds beside the fields that all kinds have.
 * `Scope` is "tenant" if a check names its tenant, and "deployment" if the credential has to be
 * found first, as a certificate has. `Field` is the fields that may be shown.
 */
export interface KindDescription<
  Subject extends { type: string },
  Scope extends "tenant" | "deployment" = "tenant",
  Field extends string = TextField<Subject>,
> {
  /** Its name in the API and in stored keys: lower-case letters and hyphens. It can never change. */
  type: Subject["type"];
  scope: Scope;
  /**
   * Set if it is stored at `slots.user`, under its user name. A tenant then has that name only once
   * among all such kinds, and every check by name sees it.
   */
  isUser?: Subject extends { username: string } ? true : never;
  /** The fields that together tell one credential from another, the most general first. */
  identifiedBy: [Field, ...Field[]];
  /** The field by which one is shown, searched and logged if it has no other name. Never a secret. */
  nameField: Field;

  /** Whether a bridge may repeat an allow from a lease. */
  leased: boolean;
  /**
   * Whether its check holds a secret, which must then be in a field named `password`. A check that
   * holds none is kept as it is, to ask later whether its session may go on. The session of a kind
   * with a secret is known by its user name instead, so such a kind must always have one.
   */
  checkHoldsSecret: Subject extends { username: string } ? boolean : false;
  /**
   * The type that its revoked events have in the feed. A new kind takes "password" or "certificate",
   * since CAP's consumers hear nothing of "curve".
   */
  eventType: EventType;

  /**
   * The columns that an imported table has for it, each named as its field. A row is of this kind if
   * the first is filled in. Empty if tables cannot hold this kind.
   */
  columns: Field[];
  /** The console's form for a new device: the choice under "Logs in with", and its inputs. */
  form: { choice: string; fields: FormField[] };
  /** The rows that the console's page of a device has for it, by field. */
  details: [field: Field, label: string][];
  messages: {
    /** The API's answer when such a credential exists already. */
    taken: string;
    /** What the command says of a line in a file that names none. */
    notFound: string;
  };

  /** Never set. The registry reads the subject's type from it. */
  readonly subject?: Subject;
}
