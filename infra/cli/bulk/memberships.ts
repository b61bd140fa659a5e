import { hash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { IMPORTED_DIGEST_CHARS } from "../../../shared/api/group-name.ts";
import { groupSchema, type Rule } from "../../../shared/api/groups.ts";
import {
  type BulkResult,
  bulkAnswerSchema,
  type GroupChange,
} from "../../../shared/api/transfer.ts";
import { ApiError } from "../../client/api.ts";
import { requireClientIdSupport } from "../client-id-rules.ts";
import { ChangedMeanwhile, editable, editRecord } from "../conditional.ts";
import { type Plan, plannedChange } from "../plan/plan.ts";
import { call, remove, type TenantOptions } from "../remote.ts";
import { rulesByGroup } from "./idle-users.ts";
import { type BulkFlags, requestsOf, WITH_PLAN } from "./requests.ts";

/** Requests for one record each, in flight at once. More would only queue at the feed's head. */
const AT_ONCE = 4;

/** Writes the groups that imported rights become. */
export interface ImportedGroups {
  /** The rules of each group, as they are now or, in a dry run, would be. */
  rules: Map<string, Rule[]>;
  /** Makes sure that each group holds these rules. Returns why, for each one that cannot. */
  prepare(groups: Map<string, Rule[]>): Promise<Map<string, string>>;
  remove(name: string): Promise<void>;
}

/** Names each group after a digest of its rules. */
export function groupsByName(kind: string, groups: Rule[][]): Map<string, Rule[]> {
  const digestOf = (rules: Rule[]): string =>
    hash("sha256", JSON.stringify(rules)).slice(0, IMPORTED_DIGEST_CHARS);
  return new Map(groups.map((rules) => [`${kind}-${digestOf(rules)}`, rules]));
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

export async function openImportedGroups(
  options: TenantOptions & BulkFlags,
  plan: Plan,
): Promise<ImportedGroups> {
  const base = `/v1/tenants/${options.tenant}`;
  const stored = await rulesByGroup(options);

  function planGroup(name: string, before: Rule[] | undefined, after: Rule[] | undefined): void {
    const [from, to] = [before, after].map((rules) => rules && { name, fields: { rules } });
    plan.add(options.tenant, plannedChange("group", from, to));
  }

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
          planGroup(name, current?.rules, rules);
          stored.set(name, rules);
          return undefined;
        },
      },
    );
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
    async remove(name) {
      // A group with no rules gives nothing, and is in no listing that a preview could go by.
      if (!stored.has(name)) return;
      if (!options.dryRun) await remove(options, `${base}/groups/${name}`);
      planGroup(name, stored.get(name), undefined);
    },
  };
}

/** Returns a function that moves credentials into and out of groups, and gives a result for each. */
export function groupChanger(
  options: TenantOptions & BulkFlags,
): (changes: GroupChange[]) => Promise<BulkResult[]> {
  const base = `/v1/tenants/${options.tenant}`;
  let hasBulkRoute = true;

  function patch({ id, ...body }: GroupChange): Promise<BulkResult> {
    const path = `${base}/credentials/${id}`;
    return call(options, { method: "PATCH", path, body, answer: credentialSchema }).then(
      () => ({ outcome: "updated" }),
      (error: unknown) => ({ outcome: "refused", detail: refusalIn(error) }),
    );
  }

  async function send(credentials: GroupChange[]): Promise<BulkResult[]> {
    if (hasBulkRoute) {
      const request = {
        path: `${base}/group-changes`,
        query: WITH_PLAN,
        body: { credentials, dryRun: options.dryRun },
      };
      try {
        return (await call(options, { method: "POST", ...request, answer: bulkAnswerSchema }))
          .results;
      } catch (error) {
        // Functions up to version 0.3 lack this route.
        if (!(error instanceof ApiError && error.status === 404)) throw error;
        hasBulkRoute = false;
      }
    }
    if (options.dryRun) return credentials.map(() => ({ outcome: "updated" }));
    return fewAtOnce(credentials, patch);
  }

  return async (changes) => {
    const results: BulkResult[] = [];
    const weigh = (it: GroupChange): { bytes: number; heavy: boolean } => ({
      bytes: Buffer.byteLength(JSON.stringify(it)),
      heavy: false,
    });
    for await (const some of requestsOf(changes, weigh)) results.push(...(await send(some)));
    return results;
  };
}
