// Reads the credentials of a file or a group, with what a change to their passwords is planned on.
import type * as z from "zod";
import { credentialSchema } from "../../../shared/api/credentials.ts";
import { withEtag } from "../../../shared/api/etags.ts";
import { TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import { lookupAnswerSchema } from "../../../shared/api/rotations.ts";
import { chunks } from "../../../shared/chunks.ts";
import { isUnknownRoute } from "../remote.ts";
import { showProgress } from "../terminal/progress.ts";
import { callWithRetries, credentialPages, type Failure, selectGroup } from "./selection.ts";
import { type BulkFlags, identify } from "./status-changes.ts";

const deviceSchema = withEtag(
  credentialSchema.pick({
    id: true,
    type: true,
    status: true,
    username: true,
    graceUntil: true,
    newPasswordUsedAt: true,
  }),
);

export type Device = z.output<typeof deviceSchema> & { where: string };

export interface Devices {
  /** Those that have a password, and are not revoked. `graceUntil` is set only while it lies ahead. */
  devices: Device[];
  passedOver: number;
  failures: Failure[];
  /** The functions' time, once all were read. Those of 0.3.0 do not tell it, and have no bulk routes. */
  now: number | undefined;
}

function lookUp(flags: BulkFlags, ids: string[]): Promise<z.output<typeof lookupAnswerSchema>> {
  return callWithRetries(flags, {
    method: "POST",
    path: `/v1/tenants/${flags.tenant}/credential-lookups`,
    body: { credentials: ids.map((id) => ({ type: "id", id })) },
    answer: lookupAnswerSchema.refine(({ results }) => results.length === ids.length),
  });
}

async function unlessOld<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (isUnknownRoute(error)) return undefined;
    throw error;
  }
}

async function functionsTime(flags: BulkFlags): Promise<number | undefined> {
  const answer = await unlessOld(lookUp(flags, []));
  return answer && Date.parse(answer.now);
}

/** When a credential first used its new password, if the functions know of that. */
export async function firstUseOf(flags: BulkFlags, id: string): Promise<string | undefined> {
  return (await unlessOld(lookUp(flags, [id])))?.results[0]?.credential?.newPasswordUsedAt;
}

async function members(flags: BulkFlags, group: string): Promise<Device[]> {
  const found: Device[] = [];
  const progress = showProgress("Members found");
  try {
    for await (const page of credentialPages(flags, deviceSchema, group)) {
      for (const it of page) found.push({ ...it, where: `credential ${it.username ?? it.id}` });
      progress.add(page.length);
    }
  } finally {
    progress.stop();
  }
  // This throws the message that says why there are none.
  if (found.length === 0) await selectGroup(group, flags);
  return found;
}

/** The credentials with these ids, and perhaps others, some at a time. */
async function* withIds(flags: BulkFlags, ids: string[]): AsyncGenerator<Omit<Device, "where">[]> {
  if ((await functionsTime(flags)) === undefined)
    return yield* credentialPages(flags, deviceSchema);
  for (const some of chunks(ids, TARGETS_PER_REQUEST)) {
    const { results } = await lookUp(flags, some);
    yield results.flatMap(({ credential }) => (credential ? deviceSchema.parse(credential) : []));
  }
}

async function named(flags: BulkFlags, id?: string): Promise<[Device[], Failure[]]> {
  const { found, failures } =
    id === undefined
      ? await identify(flags)
      : { found: [{ id, where: `credential ${id}` }], failures: [] as Failure[] };
  const read = new Map<string, Omit<Device, "where">>();
  const wanted = new Set(found.map(({ id }) => id));
  for await (const some of withIds(flags, [...wanted])) {
    for (const it of some) if (wanted.has(it.id)) read.set(it.id, it);
    if (read.size === wanted.size) break;
  }
  const devices: Device[] = [];
  for (const { id, where } of found) {
    const device = read.get(id);
    if (device) devices.push({ ...device, where });
    else failures.push({ where, reason: "not found: it has just been removed, or is unreadable" });
  }
  return [devices, failures];
}

/** A listing shows a first use only once upkeep has noted it, and a look-up shows it at once. */
async function addRecentUses(flags: BulkFlags, listed: Device[]): Promise<void> {
  const waiting = listed.filter((it) => it.graceUntil && !it.newPasswordUsedAt);
  for (const some of chunks(waiting, TARGETS_PER_REQUEST)) {
    const { results } = await lookUp(
      flags,
      some.map(({ id }) => id),
    );
    for (const [at, it] of some.entries())
      it.newPasswordUsedAt = results[at]?.credential?.newPasswordUsedAt;
  }
}

/** Reads the credential with this id, or else those that the flags name. */
export async function readDevices(flags: BulkFlags, id?: string): Promise<Devices> {
  const [all, failures] =
    flags.group === undefined ? await named(flags, id) : [await members(flags, flags.group), []];
  const now = await functionsTime(flags);
  const devices = all.filter(({ type, status }) => type === "password" && status !== "revoked");
  for (const it of devices)
    if (Date.parse(it.graceUntil ?? "") <= (now ?? Date.now())) it.graceUntil = undefined;
  if (flags.group !== undefined && now !== undefined) await addRecentUses(flags, devices);
  return { devices, passedOver: all.length - devices.length, failures, now };
}
