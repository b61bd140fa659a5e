import type { KindDescription } from "../description.ts";

export interface CurveSubject {
  type: "curve";
  publicKey: string;
  username?: string;
}

/** The public key of a ZeroMQ CURVE peer, whose holder the gateway has verified. */
export const curve: KindDescription<CurveSubject> = {
  type: "curve",
  scope: "tenant",
  identifiedBy: ["publicKey"],
  nameField: "publicKey",
  leased: true,
  checkHoldsSecret: false,
  eventType: "curve",
  columns: ["publicKey", "username"],
  form: {
    choice: "A CURVE key",
    fields: [
      { name: "username", label: "Name" },
      { name: "publicKey", label: "Public key", hint: "In Z85.", required: true },
    ],
  },
  details: [["publicKey", "Public key"]],
  messages: {
    taken: "This tenant already has that public key.",
    notFound: "no such CURVE key",
  },
};
