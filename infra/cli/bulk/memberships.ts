import { isDeepStrictEqual } from "node:util";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { groupSchema, type Rule } from "../../../shared/api/groups.ts";
import {
  type BulkResult,
  bulkAnswerSchema,
  type GroupChange,
} from "../../../shared/api/transfer.ts";
import { ApiError } from "../../client/api.ts";
import { requireClientIdSupport } from "../client-id-rules.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { call, type TenantOptions } from "../remote.ts";
import { rulesByGroup } from "./idle-users.ts";
import { type BulkFlags, requestsOf } from "./requests.ts";

/** Requests for one record each, in flight at once. More would only queue at the feed's head. */
const AT_ONCE = 4;

/** Writes the groups that imported rights become, and moves credentials between them. */
export interface Memberships {
  /** The rules of each group, as they are now or, in a dry run, would be. */
  rules: Map<string, Rule[]>;
  /** Makes sure that each group holds these rules. Returns why, for each one that cannot. */
  prepare(groups: Map<string, Rule[]>): Promise<Map<string, string>>;
  change(changes: GroupChange[]): Promise<BulkResult[]>;
}

function refusalIn(error: unknown): string {
  if (error instanceof ChangedMeanwhile) return error.message;
  if (error instanceof ApiError && [400, 404, 409].includes(error.status)) return error.message;
  throw error;
}

/** Runs a few at a time. After a failure it starts no more, and waits for those under way. */
async function fewAtOnce<T, R>(items: T[], run: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const faults: unknown[] = [];
  const queue = items.entries();
  async function work(): Promise<void> {
    for (const [at, item] of queue) {
      if (faults.length > 0) return;
      results[at] = await run(item);
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, () => work().catch((it) => faults.push(it))));
  if (faults.length > 0) throw faults[0];
  return results;
}

export async function openMemberships(options: TenantOptions & BulkFlags): Promise<Memberships> {
  const base = `/v1/tenants/${options.tenant}`;
  const stored = await rulesByGroup(options);
  let hasBulkRoute = true;

  async function put(name: string, rules: Rule[]): Promise<string | undefined> {
    if (isDeepStrictEqual(stored.get(name), rules)) return undefined;
    const path = `${base}/groups/${name}`;
    const group = editable(options, `the group ${name}`, path, groupSchema);
    return editRecord(
      { ...group, wasMissing: !stored.has(name) },
      {
        replaces: { rules },
        async apply(current, condition) {
          const differs = !isDeepStrictEqual(current?.rules, rules);
          if (current && differs && !options.overwrite)
            return `the group ${name} has been changed since it was imported; use --overwrite to put it back`;
          const request = { method: "PUT", path, body: { rules }, condition, answer: groupSchema };
          if (differs && !options.dryRun) await call(options, request);
          stored.set(name, rules);
          return undefined;
        },
      },
    );
  }

  function patch({ id, ...body }: GroupChange): Promise<BulkResult> {
    const path = `${base}/credentials/${id}`;
    return call(options, { method: "PATCH", path, body, answer: credentialSchema }).then(
      () => ({ outcome: "updated" }),
      (error: unknown) => ({ outcome: "refused", detail: refusalIn(error) }),
    );
  }

  async function send(credentials: GroupChange[]): Promise<BulkResult[]> {
    if (options.dryRun) return credentials.map(() => ({ outcome: "updated" }));
    if (hasBulkRoute) {
      const request = { path: `${base}/group-changes`, body: { credentials } };
      try {
        return (await call(options, { method: "POST", ...request, answer: bulkAnswerSchema }))
          .results;
      } catch (error) {
        // Functions up to version 0.3 lack this route.
        if (!(error instanceof ApiError && error.status === 404)) throw error;
        hasBulkRoute = false;
      }
    }
    return fewAtOnce(credentials, patch);
  }

  return {
    rules: stored,
    async prepare(groups) {
      await requireClientIdSupport(options, [...groups.values()].flat());
      const faults = new Map<string, string>();
      await fewAtOnce([...groups], async ([name, rules]) => {
        const fault = await put(name, rules).catch(refusalIn);
        if (fault) faults.set(name, fault);
      });
      return faults;
    },
    async change(changes) {
      const results: BulkResult[] = [];
      const weigh = (it: GroupChange): { bytes: number; heavy: boolean } => ({
        bytes: Buffer.byteLength(JSON.stringify(it)),
        heavy: false,
      });
      for await (const some of requestsOf(changes, weigh)) results.push(...(await send(some)));
      return results;
    },
  };
}
