import * as z from "zod";
import {
  checkFields,
  credentialFields,
  lineHead,
  lineState,
  rowFields,
} from "../../api/credential-fields.ts";
import { serialNumber, timeInput } from "../../api/fields.ts";
import { LIMITS } from "../../limits.ts";

const type = z.literal("certificate");
const issuer = z.string().max(LIMITS.issuerNameChars);
const subject = { type, issuer, serialNumber };

export const certificateSchemas = {
  check: z
    .strictObject({
      type,
      issuer: issuer.optional(),
      serialNumber: serialNumber.optional(),
      pem: z
        .string()
        .max(LIMITS.certificateChars)
        .optional()
        .describe("In place of those two: the whole certificate, whose holder has been verified."),
      ...checkFields,
    })
    .refine(
      ({ pem, issuer, serialNumber }) =>
        [issuer, serialNumber].every((it) => (it === undefined) === (pem !== undefined)),
      "give either pem, or issuer and serialNumber",
    ),
  create: z.strictObject({
    type,
    issuer: issuer.optional(),
    serialNumber: serialNumber.optional(),
    pem: z
      .string()
      .optional()
      .describe("In place of issuer and serialNumber. It gives the attribute cn, too."),
    ...credentialFields,
    notAfter: timeInput.nullish().describe("By default, the end of the pem. null means no end."),
  }),
  row: z.strictObject({ ...subject, ...rowFields }),
  line: z.strictObject({ ...lineHead, ...subject, ...lineState }),
  target: z.strictObject(subject),
  shown: { issuer: z.string().optional(), serialNumber: z.string().optional() },
};
