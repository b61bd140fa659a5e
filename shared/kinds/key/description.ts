import type { KindDescription } from "../description.ts";

export type KeyAlgorithm = "ES256" | "RS256" | "EdDSA";

export interface DeviceKey {
  /** A SubjectPublicKeyInfo, whose text is the same for every form in which the key may be given. */
  pem: string;
  /** The only one for which the key is good. */
  algorithm: KeyAlgorithm;
  notAfter?: number;
}

export interface KeySubject {
  type: "key";
  username: string;
  publicKeys: DeviceKey[];
  /** What its tokens must have in `aud`. */
  audience: string;
  /** Short digests of the latest keys that an operator took away, or gave an earlier end. */
  withdrawn?: string[];
}

/**
 * A device that signs a JWT with its own key. It sends that as its password, so it is presented in
 * a check of type "password" or "login".
 */
export const key: KindDescription<KeySubject, "tenant", "username" | "audience"> = {
  type: "key",
  scope: "tenant",
  isUser: true,
  identifiedBy: ["username"],
  nameField: "username",
  leased: true,
  checkHoldsSecret: true,
  eventType: "password",
  columns: [],
  form: {
    choice: "A token that it signs",
    fields: [
      { name: "username", label: "Name", required: true },
      {
        name: "publicKeys",
        label: "Public keys",
        hint: "Up to three, in PEM: bare, or in certificates.",
        type: "lines",
        required: true,
      },
      {
        name: "audience",
        label: "Audience",
        hint: "What its tokens have in aud.",
        required: true,
      },
    ],
  },
  details: [["audience", "Audience"]],
  messages: {
    taken: "This tenant already has that user name.",
    notFound: "no device with this name",
  },
};
