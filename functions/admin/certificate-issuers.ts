import {
  type CertificateIssuer,
  certificateIssuerSchema,
  holdersSchema,
} from "../../shared/api/certificate-issuers.ts";
import { pageOf, pageQuery } from "../../shared/api/fields.ts";
import { otherUsers } from "../../shared/auth/certificate-issuers/claims.ts";
import {
  listCertificateIssuers,
  setHolders,
} from "../../shared/auth/certificate-issuers/holders.ts";
import { finishMigration } from "../../shared/auth/certificate-issuers/migration.ts";
import type { CertificateIssuerRecord } from "../../shared/store/records.ts";
import { type Route, route } from "../route.ts";

function view(record: CertificateIssuerRecord): CertificateIssuer {
  return { issuer: record.issuer, tenants: record.tenants, alsoUsedBy: otherUsers(record) };
}

const path = "/v1/certificate-issuers";

export const certificateIssuerRoutes: Route[] = [
  route({
    id: "listCertificateIssuers",
    method: "GET",
    path,
    summary: "List the issuers of certificates, and the tenants that hold each",
    access: "read-all",
    query: pageQuery,
    answer: pageOf(certificateIssuerSchema),
    async handle(core, { query }) {
      await finishMigration(core);
      const { items, ...page } = await listCertificateIssuers(core.store, query);
      return { items: items.map(view), ...page };
    },
  }),
  route({
    id: "setCertificateIssuer",
    method: "PUT",
    path,
    summary: "Reserve an issuer of certificates for a tenant, share it, or free it",
    access: "root",
    body: holdersSchema,
    answer: certificateIssuerSchema,
    async handle(core, { body, audit }) {
      const saved = view(await setHolders(core, body));
      audit("certificate-issuer.put", { issuer: saved.issuer, tenants: saved.tenants });
      return saved;
    },
  }),
];
