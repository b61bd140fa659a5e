import type { KindDescription } from "../description.ts";

/** A password that has ended. It logs nobody in. */
export interface RetiredPassword {
  at: number;
  /** A generated one's fingerprint. */
  mark?: string;
  /** A chosen one's hash, which is deleted after a while. */
  hash?: string;
}

export interface PasswordSubject {
  type: "password";
  username: string;
  hash: string;
  /** The secret before a rotation, which works until its grace ends. */
  previous?: { hash: string; until: number };
  /** When the password that `of` marks was first used, during a grace. */
  firstUse?: { of: string; at: number };
  /** The latest first. */
  retired?: RetiredPassword[];
  /** Set when a login has replaced an imported hash. */
  upgraded?: true;
  /**
   * The fingerprint of that imported hash, by which a later import knows it again. It stays when the
   * password is changed, and without `upgraded` it marks a password that must not come back.
   */
  importedAs?: string;
  /** A second hash, for a tenant with `keepHashes`. It logs nobody in. */
  keptHash?: string;
}

/** A user name with a password, which Tollgate generated or somebody chose. */
export const password: KindDescription<PasswordSubject, "tenant", "username"> = {
  type: "password",
  scope: "tenant",
  isUser: true,
  identifiedBy: ["username"],
  nameField: "username",
  leased: true,
  checkHoldsSecret: true,
  eventType: "password",
  columns: ["username"],
  form: {
    choice: "A generated password",
    fields: [{ name: "username", label: "Name", required: true }],
  },
  details: [],
  messages: {
    taken: "This tenant already has that user name.",
    notFound: "no password with this user name",
  },
};
