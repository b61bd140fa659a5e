import type { KindDescription } from "../description.ts";

/** The subject's common name or serialNumber, or the first alternative name of a type. */
export const NAME_FIELDS = ["cn", "serialNumber", "dns", "uri", "email"] as const;

/** The field of a certificate that names its device. */
export type NameField = (typeof NAME_FIELDS)[number];

/** A certificate that an authority has signed, as it is remembered once it has been seen. */
export interface KnownCertificate {
  issuer: string;
  serialNumber: string;
  /** The id of the CA's key that signed it. */
  keyId: string;
  /** SHA-256 of its signed part, in base64url. */
  digest: string;
  notBefore: number;
  notAfter: number;
}

export interface EnrolledSubject {
  type: "enrolled";
  username: string;
  authority: string;
  authorityId: string;
  /** Its latest certificates that are not barred, the newest first. Gateways preload these. */
  certificates?: KnownCertificate[];
}

/**
 * A device of an authority. Every certificate that the authority signs for its name is this device,
 * so it is presented in a check of type "certificate".
 */
export const enrolled: KindDescription<EnrolledSubject, "tenant", "username" | "authority"> = {
  type: "enrolled",
  scope: "tenant",
  isUser: true,
  identifiedBy: ["username"],
  nameField: "username",
  leased: true,
  checkHoldsSecret: false,
  eventType: "certificate",
  columns: [],
  form: {
    choice: "Any certificate of an authority",
    fields: [
      { name: "username", label: "Name", hint: "As its certificates give it.", required: true },
      { name: "authority", label: "Authority", required: true },
    ],
  },
  details: [["authority", "Authority"]],
  messages: {
    taken: "This tenant already has that user name.",
    notFound: "no device with this name",
  },
};
