import { type Command, Option } from "commander";
import * as z from "zod";
import type { AuditItem } from "../../../shared/api/audit.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { ApiError } from "../../client/api.ts";
import { type AuditFilter, auditPages } from "../../client/audit.ts";
import { once } from "../options/device-file.ts";
import { integerArgument, labelArgument, setting } from "../options/options.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import { call, NO_ROUTE, type RemoteOptions, remoteCommand, reportUnreadable } from "../remote.ts";
import { tell } from "../terminal/output.ts";
import { FORMATS } from "./formats.ts";

interface AuditOptions extends RemoteOptions, TimeOptions, AuditFilter {
  limit?: number;
  format: keyof typeof FORMATS;
}

const ROWS_IN_A_TABLE = 50;

/** A time, or a span such as 7d that counts back from now. */
function momentOf(flag: "since" | "until", options: AuditOptions): string | undefined {
  return timeOf(`--${flag}`, options[flag], options, "back");
}

/** Which trail to read: a key that is limited to tenants can read only a present one's. */
async function scopeOf(options: AuditOptions): Promise<AuditFilter> {
  const { tenant } = options;
  if (tenant !== undefined) return { tenant };
  const answer = z.object({ tenants: z.array(z.string()).optional() });
  const { tenants } = await call(options, { method: "GET", path: "/v1/whoami", answer });
  if (tenants === undefined || tenants.length === 1) return { tenant: tenants?.[0] };
  throw new Error(`this key does not cover all tenants; give --tenant (${tenants.join(", ")})`);
}

async function* pagesOf(options: AuditOptions, filter: AuditFilter, size: number) {
  const read = (asked: AuditFilter): ReturnType<typeof auditPages> =>
    auditPages((request) => call(options, request), asked, size);
  let hasBegun = false;
  try {
    for await (const page of read(filter)) {
      hasBegun = true;
      yield page;
    }
  } catch (error) {
    if (!(error instanceof ApiError) || error.code !== "not_found" || hasBegun) throw error;
    if (error.message === NO_ROUTE) {
      throw new Error(
        "these functions keep no audit trail; upgrade them if they are of 0.3.0 or older, or else check the URL's path",
      );
    }
    // A tenant's trail outlives it. A name with no entries is more likely to be misspelt.
    for await (const page of read({ ...filter, removedToo: true })) {
      if (!hasBegun && page.items.length > 0)
        tell(`Tenant "${filter.tenant}" has been removed. These entries have outlived it.`);
      hasBegun ||= page.items.length > 0;
      yield page;
    }
    if (!hasBegun) throw error;
  }
}

async function showAudit(options: AuditOptions): Promise<void> {
  const { subject, actor } = options;
  const format = options.json ? "json" : options.format;
  const { limit = format === "table" ? ROWS_IN_A_TABLE : Number.POSITIVE_INFINITY } = options;
  const [since, until] = [momentOf("since", options), momentOf("until", options)];
  if (since && until && Date.parse(since) >= Date.parse(until))
    throw new Error("--since must be earlier than --until; a span such as 7d counts back from now");
  const filter = { ...(await scopeOf(options)), subject, actor, since, until };

  let [count, hasMore] = [0, false];
  async function* batches(): AsyncGenerator<AuditItem[]> {
    // Only an item beyond the limit shows that there is more, since a next page may be empty.
    for await (const page of pagesOf(options, filter, Math.min(limit + 1, LIMITS.pageMax))) {
      reportUnreadable("the trail", page.unreadable);
      const items = page.items.slice(0, limit - count);
      count += items.length;
      if (items.length > 0) yield items;
      hasMore = items.length < page.items.length;
      if (hasMore) return;
    }
  }

  for await (const text of FORMATS[format](batches(), filter.tenant === undefined)) {
    if (!process.stdout.write(text))
      await new Promise((resolve) => process.stdout.once("drain", resolve));
  }
  if (count === 0 && !process.exitCode) tell("No entry matches.");
  if (hasMore) {
    const all = format === "table" ? ", or --format csv for all" : "";
    tell(`These are the newest ${count}, and there are more. Give a larger --limit${all}.`);
  }
}

export function addAuditCommand(program: Command): void {
  withTimeFlags(
    remoteCommand(program, "audit", "show who changed what, newest first")
      .addOption(setting("--tenant <name>", "only this tenant (default: all)", labelArgument))
      .option("--subject <name>", "only this device, group, key or other subject", once)
      .option("--actor <name|id>", "only changes by this key, or by this user of Credid", once)
      .option("--since <time>", "from this time on, or for a span such as 7d", once)
      .option("--until <time>", "before this time, or before such a span", once),
  )
    .option(
      "--limit <count>",
      `at most this many (default: ${ROWS_IN_A_TABLE} in a table, else all)`,
      integerArgument(1, 1e9),
    )
    .addOption(
      new Option("--format <format>", "how to print them")
        .choices(Object.keys(FORMATS))
        .default("table")
        .conflicts("json"),
    )
    .action(showAudit);
}
