import {
  type BarCounts,
  type BarredSerial,
  barCountsSchema,
  barRequestSchema,
  barredSerialSchema,
  barsQuery,
  crlAnswerSchema,
  crlQuery,
} from "../../shared/api/barring.ts";
import { pageOf } from "../../shared/api/fields.ts";
import { getAuthority } from "../../shared/auth/authorities/authorities.ts";
import { noCounts } from "../../shared/auth/barring/bars.ts";
import { barByHand, findBarred, listBarred } from "../../shared/auth/barring/by-hand.ts";
import { loadCrl } from "../../shared/auth/barring/crl-load.ts";
import { LIMITS } from "../../shared/limits.ts";
import type { AuthorityRecord, SerialRecord } from "../../shared/store/records.ts";
import { iso } from "../../shared/time.ts";
import { problem, readBytes } from "../http.ts";
import { type Call, type Core, type Route, route } from "../route.ts";

type Asked = Pick<Call<unknown, unknown>, "param" | "audit">;

async function authorityOf({ store }: Core, { param }: Asked): Promise<AuthorityRecord> {
  return (await getAuthority(store, param("tenant"), param("name"))).record;
}

function view({ issuer, serialNumber, barred, seen }: SerialRecord): BarredSerial[] {
  if (!barred) return [];
  const { at, by } = barred;
  return [{ issuer, serialNumber, barredAt: iso(at), by, username: seen?.username }];
}

/** Runs `work`, and writes one audit line of what it has changed, or may have if it then failed. */
async function audited<T>(
  { param, audit }: Asked,
  action: string,
  work: (counts: BarCounts) => Promise<T>,
): Promise<[T, BarCounts]> {
  const counts = noCounts();
  let unconfirmed: true | undefined = true;
  try {
    const result = await work(counts);
    unconfirmed = undefined;
    return [result, counts];
  } finally {
    const { barred, seen, revoked } = counts;
    const [tenant, name] = [param("tenant"), param("name")];
    if (barred + revoked > 0) audit(action, { tenant, name, barred, seen, revoked, unconfirmed });
  }
}

const one = "/v1/tenants/{tenant}/authorities/{name}";

export const barringRoutes: Route[] = [
  route({
    id: "loadCrl",
    method: "POST",
    path: `${one}/crl`,
    summary: "Load a CRL, in PEM or DER. A long one answers `unfinished` until its last request",
    access: "admin",
    query: crlQuery,
    rawBody: { mediaType: "application/pkix-crl" },
    answer: crlAnswerSchema,
    async handle(core, call) {
      const authority = await authorityOf(core, call);
      const body = await readBytes(call.request, LIMITS.crlBytes);
      const [{ progress, ...load }, counts] = await audited(call, "authority.crl", (made) =>
        loadCrl(core, authority, { ...call.query, body }, made),
      );
      if (!progress) return { ...load, ...counts };
      const detail = `Only part of the CRL is loaded. Send it again with after=${progress.next}`;
      return problem("unfinished", { detail, ...progress, entries: load.entries, ...counts });
    },
  }),
  route({
    id: "barSerials",
    method: "POST",
    path: `${one}/barred-serials`,
    summary: "Bar serial numbers for good, and end their certificates' sessions",
    access: "admin",
    body: barRequestSchema,
    answer: barCountsSchema,
    async handle(core, call) {
      const authority = await authorityOf(core, call);
      const [isDone, counts] = await audited(call, "authority.bar", (made) =>
        barByHand(core, authority, call.body, made),
      );
      const detail = "Only some of the serial numbers are barred. Send the same request again.";
      return isDone ? counts : problem("unfinished", { detail, ...counts });
    },
  }),
  route({
    id: "listBarredSerials",
    method: "GET",
    path: `${one}/barred-serials`,
    summary: "List the barred serial numbers. A page that has a `next` may be empty",
    access: "read",
    query: barsQuery,
    answer: pageOf(barredSerialSchema),
    async handle(core, call) {
      const [authority, { serialNumber }] = [await authorityOf(core, call), call.query];
      const page = await (serialNumber === undefined
        ? listBarred(core.store, authority, call.query)
        : findBarred(core.store, authority, serialNumber));
      return { ...page, items: page.items.flatMap(view) };
    },
  }),
];
