import { Buffer } from "node:buffer";
import type { Schema } from "avsc";
// The entry point that has only types. The main one adds RPC, container files and an IDL parser.
import avro from "avsc/etc/browser/avsc-types.js";

export interface CapHeader {
  correlationId: string;
  timestamp: number;
  timeout: number;
}

export interface BasicRequest extends CapHeader {
  tenantId: string;
  username: string;
  password: string;
}

export interface CertificateRequest extends CapHeader {
  issuer: string;
  serialNumber: string;
}

export interface BasicResponse extends CapHeader {
  credentialsId: string | null;
  clientId: string | null;
  statusCode: number;
  reasonPhrase: string | null;
}

export interface CertificateResponse extends BasicResponse {
  tenantId: string | null;
}

export interface RevokedEvent extends CapHeader {
  tenantId: string;
  credentialsId: string;
  originatorReplicaId: string;
}

export interface CapCodec<T> {
  encode(value: T): Uint8Array;
  /** Gives `undefined` unless the bytes are exactly one well-formed record. */
  decode(bytes: Uint8Array): T | undefined;
}

export type CapKind = "basic" | "certificate";

// avsc's own long throws above 2^53, and a Java consumer may send Long.MAX_VALUE as its timeout.
const long = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint | number) => {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64LE(BigInt(value));
    return bytes;
  },
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === "bigint" || Number.isSafeInteger(value),
  compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
});

function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

// Every type is built at module scope: avsc compiles code, which Workers allow only at start-up.
function codec<T extends CapHeader>(name: string, fields: Record<string, unknown>): CapCodec<T> {
  const all = { correlationId: "string", timestamp: "long", timeout: "long", ...fields };
  const type = avro.Type.forSchema(
    {
      type: "record",
      namespace: "org.kaaproject.ipc.cap.gen.v1",
      name,
      fields: Object.entries(all).map(([name, type]) => ({ name, type })),
    } as Schema,
    { registry: { long } },
  );
  return {
    encode: (value) => type.toBuffer(value),
    decode(bytes) {
      try {
        const value: T = type.fromBuffer(view(bytes));
        // avsc repairs invalid UTF-8 and wraps oversized numbers. Either changes the bytes.
        if (!type.toBuffer(value).equals(bytes)) return undefined;
        return { ...value, timestamp: Number(value.timestamp), timeout: Number(value.timeout) };
      } catch {
        return undefined;
      }
    },
  };
}

// The order inside a union is part of the encoding, and CAP uses both orders.
const id = ["string", "null"];
const outcome = {
  credentialsId: id,
  clientId: id,
  statusCode: "int",
  reasonPhrase: ["null", "string"],
};

export const basicRequest: CapCodec<BasicRequest> = codec("ClientBasicAuthenticationRequest", {
  tenantId: "string",
  username: "string",
  password: "string",
});
export const basicResponse: CapCodec<BasicResponse> = codec(
  "ClientBasicAuthenticationResponse",
  outcome,
);
export const certificateRequest: CapCodec<CertificateRequest> = codec(
  "ClientCertificateAuthenticationRequest",
  { issuer: "string", serialNumber: "string" },
);
export const certificateResponse: CapCodec<CertificateResponse> = codec(
  "ClientCertificateAuthenticationResponse",
  { tenantId: id, ...outcome },
);
export const revokedEvent: CapCodec<RevokedEvent> = codec("ClientCredentialsRevokedEvent", {
  tenantId: "string",
  credentialsId: "string",
  originatorReplicaId: "string",
});

const text = avro.Type.forSchema("string");

/** The correlation id that opens a malformed record, so that its sender can match the error. */
export function salvageCorrelationId(bytes: Uint8Array): string {
  try {
    const { value } = text.decode(view(bytes));
    return typeof value === "string" ? value : "";
  } catch {
    return "";
  }
}

export function requestSubject(instance: string, kind: CapKind): string {
  return `kaa.v1.service.${instance}.cap.${kind}-request`;
}

export function revokedSubject(instance: string, kind: CapKind): string {
  return `kaa.v1.events.${instance}.client-credentials.${kind}.revoked`;
}
