import { attributes } from "../../api/credential-fields.ts";
import { RequestError } from "../../api/problem.ts";
import { deviceNameOf } from "../../auth/authorities/leaves.ts";
import { readWhole } from "../../auth/authorities/presented.ts";
import {
  issuerHelp,
  refuseMiscopiedIssuer,
  requireIssuer,
} from "../../auth/certificate-issuers/names.ts";
import { formatDistinguishedName } from "../../wire/distinguished-name.ts";
import { decodeCertificate, decodeCertificateId, pemCertificates } from "../../wire/x509.ts";
import type { Defaults, KindPolicy, Located, Parsed } from "../policy.ts";
import { planCertificate } from "./check.ts";
import { certificateSlot, presentedSlots } from "./places.ts";

interface CertificateId {
  issuer: string;
  serialNumber: string;
}

function locate({ issuer: spelling, serialNumber }: CertificateId): Located<"certificate"> {
  const name = requireIssuer(spelling);
  const issuer = formatDistinguishedName(name);
  const subject = { type: "certificate" as const, issuer, serialNumber };
  return { slot: certificateSlot(name, serialNumber), issuer, subject };
}

/** The issuer and serial number that a request gives, by themselves or in a PEM certificate. */
function idIn({ pem, issuer, serialNumber }: Parsed<"certificate", "create">): CertificateId {
  if (pem === undefined && issuer !== undefined && serialNumber !== undefined)
    return { issuer, serialNumber };
  if (pem === undefined || issuer !== undefined || serialNumber !== undefined)
    throw new RequestError("malformed", "give either pem, or issuer and serialNumber");
  if (pem.includes("PRIVATE KEY"))
    throw new RequestError("malformed", "pem: never send a private key");
  const [block, ...others] = pemCertificates(pem);
  const id = block && others.length === 0 && decodeCertificateId(block);
  if (!id)
    throw new RequestError("malformed", "pem: give exactly one X.509 certificate, the device's");
  return { issuer: formatDistinguishedName(id.issuer), serialNumber: id.serialNumber };
}

/** What RFC 5280 puts in a certificate that has no end. */
const NO_END = Date.UTC(9999, 11, 31, 23, 59, 59);

/** What a new credential takes from its whole certificate, where the request does not say. */
function defaultsIn(
  { pem = "", attributes: given, notBefore = 0 }: Parsed<"certificate", "create">,
  now: number,
): Defaults {
  const leaf = pemCertificates(pem).map(decodeCertificate)[0];
  if (!leaf) return {};
  const cn = deviceNameOf(leaf, "cn");
  return {
    attributes: cn === undefined ? undefined : attributes.safeParse({ cn, ...given }).data,
    // Whoever adds one that has ended has a gateway that overlooks that, and means it to work.
    notAfter:
      leaf.notAfter > Math.max(now, notBefore) && leaf.notAfter < NO_END
        ? leaf.notAfter
        : undefined,
  };
}

export const certificatePolicy: KindPolicy<"certificate"> = {
  planCheck: planCertificate,

  async create({ now }, _tenant, input) {
    refuseMiscopiedIssuer(input.issuer);
    return { ...locate(idIn(input)), ...defaultsIn(input, now()) };
  },

  importRow(_services, _tenant, row) {
    refuseMiscopiedIssuer(row.issuer);
    const { subject, ...location } = locate(row);
    return { ...location, subject: async () => subject, revise: async (current) => current };
  },

  exportFields: ({ issuer, serialNumber }) => ({ issuer, serialNumber }),
  restoreLine: (_, line) => locate(line),

  slotsOfTarget(_, { issuer, serialNumber }) {
    const possible = presentedSlots(issuer, serialNumber);
    if (possible.length === 0) throw new RequestError("malformed", issuerHelp(issuer));
    return possible;
  },
  slotsOfName: () => [],

  secrets: undefined,
  preload: {
    subject: ({ type, issuer, serialNumber }) => ({ type, issuer, serialNumber }),
    slotOf(named) {
      const pem = "pem" in named ? named.pem : undefined;
      if (pem === undefined) return presentedSlots(named.issuer ?? "", named.serialNumber ?? "")[0];
      const { id } = readWhole(pem) ?? {};
      return id && certificateSlot(id.issuer, id.serialNumber);
    },
  },
};
