import type * as z from "zod";
import { withEtag } from "../../../shared/api/etags.ts";
import {
  type Issuer,
  issuerSchema,
  type issuerSettingsSchema,
  type KeyTrial,
  keyTrialSchema,
} from "../../../shared/api/issuers.ts";
import { path, type Send } from "./calls.ts";
import { type Named, named } from "./collection.ts";

export type { Issuer, KeyTrial };
export type IssuerSettings = z.input<typeof issuerSettingsSchema>;

export interface Issuers extends Named<Issuer, IssuerSettings> {
  /** Has the functions fetch the issuer's keys now. */
  tryKeys(name: string): Promise<KeyTrial>;
}

export function issuers(send: Send, tenant: string): Issuers {
  const all = path`/v1/tenants/${tenant}/issuers`;
  return {
    ...named(send, all, withEtag(issuerSchema)),
    tryKeys: (name) => send("POST", all + path`/${name}/key-trials`, keyTrialSchema),
  };
}
