import type { Command, Option } from "commander";
import * as z from "zod";
import type { Condition } from "../../shared/api/etags.ts";
import { DEFAULT_TENANT, pageOf } from "../../shared/api/fields.ts";
import { type Tenant, tenantSchema } from "../../shared/api/tenants.ts";
import { LIMITS } from "../../shared/limits.ts";
import {
  type Api,
  ApiError,
  type ApiRequest,
  type ApiSettings,
  connectApi,
  LONG_DEADLINE_MS,
} from "../client/api.ts";
import { dataFolder, readIfPresent, runningServer } from "../local/data-folder.ts";
import {
  allowHttpOption,
  dataOption,
  labelArgument,
  secretSetting,
  setting,
} from "./options/options.ts";
import { EXIT, Unavailable } from "./terminal/exit.ts";
import { printable, tell } from "./terminal/output.ts";

export interface RemoteOptions {
  url?: string;
  data?: string;
  allowHttp: boolean;
  json?: boolean;
}

export interface TenantOptions extends RemoteOptions {
  tenant: string;
}

export const NO_ROUTE =
  "the functions do not know this request; upgrade them if they are older than this command, or else check the URL's path";

/** A subcommand that talks to a deployment. */
export function remoteCommand(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .addOption(setting("--url <url>", "the deployment (default: the one running locally)"))
    .addOption(dataOption())
    .addOption(allowHttpOption())
    .option("--json", "print JSON");
}

export function tenantOption(help = "the tenant"): Option {
  return setting("--tenant <name>", help, labelArgument).default(DEFAULT_TENANT);
}

export function tenantCommand(parent: Command, usage: string, description: string): Command {
  return remoteCommand(parent, usage, description).addOption(tenantOption());
}

/** The first key in a setting. During a rotation, the admin key's has the new and then the old. */
function newest(keys: string | undefined): string | undefined {
  return keys?.trim().split(/\s+/)[0];
}

/**
 * Works out which deployment to call, and with which key. The local admin key is sent only to the
 * local server, never to another URL.
 */
export function locate({ url: named, data, allowHttp }: RemoteOptions): ApiSettings {
  const folder = dataFolder(data);
  const key = newest(secretSetting("TOLLGATE_KEY"));
  if (named && key) return { url: named, key, allowHttp };

  const local = runningServer(folder);
  if (named && named.replace(/\/$/, "") !== local) throw new Error("set TOLLGATE_KEY to use --url");
  if (!local) {
    throw new Unavailable(
      `no Tollgate is running on ${folder.path}; start "tollgate up", or give --data or --url`,
    );
  }
  const localKey =
    key ?? newest(secretSetting("TOLLGATE_ADMIN_KEY") ?? readIfPresent(folder.adminKey));
  if (!localKey) throw new Error("set TOLLGATE_KEY: the data folder holds no admin key");
  return { url: local, key: localKey, allowHttp: true, direct: true };
}

export type Request<T> = Omit<ApiRequest<T>, "body"> & { body?: unknown };

/** A command's calls share a connection. An idle one does not keep the process running. */
const connections = new Map<string, { api: Api; calls: number }>();

/** Calls the API. It throws `ApiError` for a refusal, and `Unavailable` for any other failure. */
export async function call<T>(options: RemoteOptions, request: Request<T>): Promise<T> {
  const settings = locate(options);
  const { url } = settings;
  const connection = connections.get(url) ?? {
    api: connectApi({ ...settings, deadlineMs: LONG_DEADLINE_MS }),
    calls: 0,
  };
  connections.set(url, connection);
  connection.calls++;
  try {
    const { body: given } = request;
    const body = given instanceof Uint8Array ? new Uint8Array(given) : JSON.stringify(given);
    return await connection.api.call({ ...request, body });
  } catch (cause) {
    if (cause instanceof ApiError && /no such route/.test(cause.message)) cause.message = NO_ROUTE;
    if (cause instanceof ApiError && cause.status < 500) throw cause;
    if (connections.get(url) === connection) connections.delete(url);
    throw new Unavailable("Tollgate is unavailable", { cause });
  } finally {
    // A failed connection is closed only after its last call, since the others may yet be answered.
    if (--connection.calls === 0 && connections.get(url) !== connection)
      await connection.api.close();
  }
}

export async function remove(
  options: RemoteOptions,
  path: string,
  condition?: Condition,
): Promise<void> {
  await call(options, { method: "DELETE", path, condition, answer: z.undefined() });
}

/** Gets a record, or `undefined` if it is not found. */
export function find<T>(
  options: RemoteOptions,
  path: string,
  answer: z.ZodType<T>,
): Promise<T | undefined> {
  return unlessMissing(call(options, { method: "GET", path, answer }));
}

export function findTenant(options: RemoteOptions, tenant: string): Promise<Tenant | undefined> {
  return find(options, `/v1/tenants/${tenant}`, tenantSchema);
}

export async function unlessMissing<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.code === "not_found") return undefined;
    throw error;
  }
}

export function isUnknownRoute(error: unknown): boolean {
  return error instanceof ApiError && error.message === NO_ROUTE;
}

/** Whether a call failed because a record that it needs cannot be read. */
export function isDamage(error: unknown): boolean {
  const { cause } = error as Error;
  return cause instanceof ApiError && /tollgate damage list/.test(cause.message);
}

export function unlessDamaged<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => (isDamage(error) ? undefined : Promise.reject(error)));
}

/** Names the records that a result lacks because they cannot be read, and fails the command. */
export function reportUnreadable(what: string, records: Iterable<string> = []): void {
  for (const record of records) {
    tell(
      `tollgate: ${what} lacks ${printable(record)}, which cannot be read; see "tollgate damage list"`,
    );
    process.exitCode = EXIT.refused;
  }
}

export async function* pagesOf<T>(
  options: RemoteOptions,
  path: string,
  item: z.ZodType<T>,
  filter: Request<T>["query"] = {},
): AsyncGenerator<{ items: T[]; unreadable?: string[] }> {
  let after: string | undefined;
  do {
    const query = { ...filter, after, limit: LIMITS.pageMax };
    const page = await call(options, { method: "GET", path, query, answer: pageOf(item) });
    yield page;
    after = page.next;
  } while (after !== undefined);
}

export async function listAll<T>(
  options: RemoteOptions,
  path: string,
  item: z.ZodType<T>,
  filter?: Request<T>["query"],
): Promise<T[]> {
  const items: T[] = [];
  for await (const page of pagesOf(options, path, item, filter)) {
    items.push(...page.items);
    reportUnreadable("the list", page.unreadable);
  }
  return items;
}
