import { type GatewayReport, reportAnswerSchema } from "../../../shared/api/activity.ts";
import { type GatewayKey, gatewayKeySchema } from "../../../shared/api/exposure.ts";
import {
  type PreloadAnswer,
  type PreloadRequest,
  preloadAnswerSchema,
} from "../../../shared/api/preload.ts";
import { items, path, type Send } from "./calls.ts";

export type { GatewayKey, GatewayReport, PreloadAnswer, PreloadRequest };

export interface Gateways {
  /** What a gateway's keys, present and removed, were given to preload. */
  keys(gateway: string): AsyncGenerator<GatewayKey>;
  /** For a program that is a gateway: tells of its state. `enabled` says if activity is recorded. */
  report(report: GatewayReport): Promise<{ enabled: boolean }>;
  /** For the same: reads tenants' rules, and the members of the groups that its key may preload. */
  preload(request: PreloadRequest): Promise<PreloadAnswer>;
}

export function gateways(send: Send): Gateways {
  return {
    keys: (gateway) => items(send, path`/v1/gateways/${gateway}/keys`, gatewayKeySchema),
    report: (json) => send("POST", "/v1/gateway-reports", reportAnswerSchema, { json }),
    preload: (json) => send("POST", "/v1/preload", preloadAnswerSchema, { json }),
  };
}
