import type { BarCounts, CrlAnswer, CrlProgress } from "../../../../../shared/api/barring.ts";
import { untilFinished } from "../../../../../shared/api/unfinished.ts";
import { ApiError, call, withQuery } from "../../api.ts";
import { publicOnly } from "../../pem.ts";

export type Unfinished = BarCounts & CrlProgress & { entries: number };

function partIn(error: unknown): Unfinished | undefined {
  const isPart = error instanceof ApiError && error.problem?.code === "unfinished";
  return isPart ? (error.problem as unknown as Unfinished) : undefined;
}

/** `path` is the authority's. */
export function barSerial(path: string, serial: string, issuer?: string): Promise<BarCounts> {
  const body = { serialNumbers: [serial], issuer };
  return untilFinished(partIn, () => call<BarCounts>("POST", `${path}/barred-serials`, body));
}

export async function loadCrl(
  path: string,
  { file, holds }: { file: Blob; holds: string },
  onProgress: (progress: Unfinished) => void,
): Promise<CrlAnswer> {
  publicOnly(await file.text());
  // Each request carries the whole CRL, and Lambda takes only 6 MB.
  const packed = await new Response(
    file.stream().pipeThrough(new CompressionStream("gzip")),
  ).blob();
  return untilFinished(partIn, (last) => {
    if (last) onProgress(last);
    return call<CrlAnswer>("POST", withQuery(`${path}/crl`, { holds, after: last?.next }), packed);
  });
}
