import { gzipSync } from "node:zlib";
import type * as z from "zod";
import {
  type Authority,
  authoritySchema,
  type authoritySettingsSchema,
} from "../../../shared/api/authorities.ts";
import {
  type BarCounts,
  type BarredSerial,
  barCountsSchema,
  type barRequestSchema,
  barredSerialSchema,
  type CrlAnswer,
  crlAnswerSchema,
  crlProgressSchema,
} from "../../../shared/api/barring.ts";
import {
  type CertificateIssuer,
  certificateIssuerSchema,
} from "../../../shared/api/certificate-issuers.ts";
import { withEtag } from "../../../shared/api/etags.ts";
import { untilFinished } from "../../../shared/api/unfinished.ts";
import { ApiError } from "../../client/api.ts";
import { GZIP_HEADERS } from "../../client/compression.ts";
import { items, path, type Send } from "./calls.ts";
import { type Named, named } from "./collection.ts";

export type { Authority, BarCounts, BarredSerial, CertificateIssuer, CrlAnswer };
export type AuthoritySettings = z.input<typeof authoritySettingsSchema>;

/** `loadCrl` and `bar` make as many requests as it takes, and add up their counts. */
export interface Authorities extends Named<Authority, AuthoritySettings> {
  /** Bars what one CRL lists. It is in PEM or DER. `holds: "skip"` leaves out entries on hold. */
  loadCrl(
    name: string,
    crl: string | Uint8Array,
    options?: { holds?: "bar" | "skip" },
  ): Promise<CrlAnswer>;
  /** Bars up to 500 serial numbers for good. */
  bar(name: string, serials: z.input<typeof barRequestSchema>): Promise<BarCounts>;
  barred(name: string, filter?: { serialNumber?: string }): AsyncGenerator<BarredSerial>;
}

export interface CertificateIssuers {
  list(): AsyncGenerator<CertificateIssuer>;
  /** Says which tenants may register certificates of an issuer. With none, it is free. */
  set(issuer: string, tenants: string[]): Promise<CertificateIssuer>;
}

function partIn<Part>(part: z.ZodType<Part>): (error: unknown) => Part | undefined {
  return (error) =>
    error instanceof ApiError && error.code === "unfinished"
      ? part.safeParse(error.members).data
      : undefined;
}

export function authorities(send: Send, sendLong: Send, tenant: string): Authorities {
  const all = path`/v1/tenants/${tenant}/authorities`;
  const bars = (name: string): string => all + path`/${name}/barred-serials`;
  return {
    ...named(send, all, withEtag(authoritySchema)),
    async loadCrl(name, crl, { holds } = {}) {
      // Compressed, a long CRL fits into Lambda's limit on a request.
      const request = { body: gzipSync(crl), headers: GZIP_HEADERS };
      return untilFinished(partIn(crlProgressSchema), (last) =>
        sendLong("POST", all + path`/${name}/crl`, crlAnswerSchema, {
          ...request,
          query: { holds, after: last?.next },
        }),
      );
    },
    bar: (name, json) =>
      untilFinished(partIn(barCountsSchema), () =>
        sendLong("POST", bars(name), barCountsSchema, { json }),
      ),
    barred: (name, filter) => items(send, bars(name), barredSerialSchema, filter),
  };
}

export function certificateIssuers(send: Send): CertificateIssuers {
  const all = "/v1/certificate-issuers";
  return {
    list: () => items(send, all, certificateIssuerSchema),
    set: (issuer, tenants) =>
      send("PUT", all, certificateIssuerSchema, { json: { issuer, tenants } }),
  };
}
