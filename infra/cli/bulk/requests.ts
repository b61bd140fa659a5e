import type { Command } from "commander";
import { type BulkResult, bulkAnswerSchema } from "../../../shared/api/transfer.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { call, type RemoteOptions } from "../remote.ts";

export interface BulkFlags extends RemoteOptions {
  dryRun?: boolean;
  overwrite?: boolean;
}

export function withBulkFlags(command: Command): Command {
  return command
    .option("--dry-run", "report what would happen, and change nothing")
    .option("--overwrite", "replace what exists and differs; nothing revoked is revived");
}

export const WITH_PLAN = { plan: "true" };

export async function sendBulk(
  options: BulkFlags,
  path: string,
  items: object,
  wantsPlan = true,
): Promise<BulkResult[]> {
  const body = { ...items, dryRun: options.dryRun, overwrite: options.overwrite };
  const query = wantsPlan ? WITH_PLAN : undefined;
  return (await call(options, { method: "POST", path, query, body, answer: bulkAnswerSchema }))
    .results;
}

/**
 * Groups items into requests that every host can finish in time. An item that is `heavy` costs a
 * slow hash or a commit of its own.
 */
export async function* requestsOf<T>(
  items: Iterable<T> | AsyncIterable<T>,
  weigh: (item: T) => { bytes: number; heavy: boolean },
): AsyncGenerator<T[]> {
  let request: T[] = [];
  let [bytes, heavy] = [0, 0];
  for await (const item of items) {
    const weight = weigh(item);
    // A request gets half the limit of slow hashes, since a password may be both compared and
    // hashed.
    const full = request.length === LIMITS.bulkItems || heavy === LIMITS.slowChecks / 2;
    if (request.length > 0 && (full || bytes + weight.bytes > LIMITS.bodyBytes - 4096)) {
      yield request;
      [request, bytes, heavy] = [[], 0, 0];
    }
    request.push(item);
    bytes += weight.bytes + 1;
    heavy += Number(weight.heavy);
  }
  if (request.length > 0) yield request;
}
