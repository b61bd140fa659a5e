/**
 * A refusal as a gateway saw it. The functions never hear of most of these, so the bridge logs them
 * and reports them to activity. It holds no secret, and its texts are the peer's own.
 */
export interface GatewayRefusal {
  protocol: string;
  /** One of the audit log's reasons, or a `GatewayReason`. */
  reason: string;
  /** The bridge's own, unless given. */
  tenant?: string;
  username?: string;
  credentialId?: string;
  clientId?: string;
  address?: string;
  /** The topic that was refused, and for what. */
  resource?: string;
  action?: "publish" | "subscribe";
  detail?: string;
  /** Set if it is for the log alone, as when the functions have put it in activity themselves. */
  isRecorded?: boolean;
}

/** The reasons that only a gateway gives. */
export const GATEWAY_REASONS = [
  "no_username",
  "no_password",
  "mechanism_unsupported",
  "bad_framing",
  "another_tenant",
  "path_missing",
  "too_many_paths",
  "gateway_unavailable",
] as const;

export type GatewayReason = (typeof GATEWAY_REASONS)[number];

/** `writeLine` takes the place of the usual log line, for the first of alike refusals. */
export type TraceRefusal = (refusal: GatewayRefusal, writeLine?: () => void) => void;
