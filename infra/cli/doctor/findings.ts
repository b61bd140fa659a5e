import { describeError } from "../../../shared/log.ts";

export interface Finding {
  check:
    | "url"
    | "key"
    | "clock"
    | "writes"
    | "feed"
    | "proxy"
    | "push"
    | "bridge"
    | "records"
    | "ca"
    | "nats"
    | "tls"
    | "tenant"
    | "folder"
    | "leases"
    | "preload"
    | "shadow";
  state: "ok" | "warning" | "failed" | "skipped";
  detail: string;
  mend?: string;
}

export const ok = (check: Finding["check"], detail: string): Finding => ({
  check,
  state: "ok",
  detail,
});
export const skipped = (check: Finding["check"], detail: string): Finding => ({
  check,
  state: "skipped",
  detail,
});

/** A failure, with the first remedy whose pattern fits it. */
export function failed(
  check: Finding["check"],
  error: unknown,
  ...remedies: [RegExp, string][]
): Finding {
  const detail = typeof error === "string" ? error : describeError(error);
  return {
    check,
    state: "failed",
    detail,
    mend: remedies.find(([sign]) => sign.test(detail))?.[1],
  };
}

export function warning(check: Finding["check"], detail: string, mend: string): Finding {
  return { check, state: "warning", detail, mend };
}
