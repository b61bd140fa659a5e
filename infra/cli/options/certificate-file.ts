import { signAmbiguity } from "../../../shared/api/serial-number.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { Unreadable } from "../../import/entry.ts";
import { tell } from "../terminal/output.ts";
import { readNamedFile } from "./options.ts";

export interface CertificateOptions {
  cert?: string;
  issuer?: string;
  serial?: string;
}

interface CertificateFields {
  issuer: string;
  serialNumber: string;
}

export interface Presented {
  fields: CertificateFields;
  /** The whole certificate and as much of its chain as a check takes, with nothing else of its file. */
  pem?: string;
}

export async function pemText(bytes: Buffer): Promise<string> {
  const { decodeText } = await import("../../import/text.ts");
  try {
    return decodeText(bytes, undefined);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    // PEM is ASCII, so the encoding of the remarks around it does not matter.
    return bytes.toString("latin1");
  }
}

/**
 * Finds the device's certificate in a file. In a chain, that is the first that issued none of the
 * others. A PKCS #7 bundle has no order, so it must hold only one such certificate.
 */
async function deviceIn(bytes: Buffer): Promise<Presented> {
  const { certificateReader } = await import("../../import/formats/certificates.ts");
  const reader = certificateReader({ keepsPem: true });
  const entries = reader.der(bytes) ?? reader.pem(await pemText(bytes));
  const [device, ...others] = entries.filter((it) => !("note" in it || reader.isAuthority(it)));
  if (device && "refused" in device) throw new Error(`--cert: ${device.refused}`);
  if (!device || !("row" in device) || device.row.type !== "certificate")
    throw new Error("--cert must name an X.509 certificate or a PKCS #7 bundle, in PEM or DER");
  if (others.length > 0 && reader.isBundled(device)) {
    throw new Error(
      `--cert names a bundle of ${others.length + 1} devices' certificates; give one, or use "tollgate import"`,
    );
  }
  const { issuer, serialNumber } = device.row;
  let pem = "";
  for (const entry of [device, ...entries.filter(reader.isAuthority)]) {
    const longer = pem + (reader.pemOf(entry) ?? "");
    if (longer.length > LIMITS.certificateChars) break;
    pem = longer;
  }
  return { fields: { issuer, serialNumber }, pem: pem || undefined };
}

/**
 * The certificate that the flags give. A --cert file is parsed on this machine, so
 * that a private key in it is never sent.
 */
export async function certificateOf({
  cert,
  issuer,
  serial,
}: CertificateOptions): Promise<Presented> {
  if (cert === undefined && issuer && serial) {
    const ambiguity = serial.includes(":") && signAmbiguity(serial);
    if (ambiguity) tell(`--serial is read as positive. ${ambiguity}.`);
    return { fields: { issuer, serialNumber: serial } };
  }
  if (cert === undefined || issuer || serial)
    throw new Error("give --cert, or --issuer and --serial");
  return deviceIn(readNamedFile(cert, "--cert"));
}

export async function certificateFields(options: CertificateOptions): Promise<CertificateFields> {
  return (await certificateOf(options)).fields;
}

/** For a new credential, the device's own certificate if there is one, which gives its name and its end. */
export async function certificateToAdd(
  options: CertificateOptions,
): Promise<CertificateFields | { pem: string }> {
  const { fields, pem } = await certificateOf(options);
  const [own] = (await import("../../../shared/wire/x509.ts")).pemCertificates(pem ?? "");
  return own ? { pem: own } : fields;
}
