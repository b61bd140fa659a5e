// How a command that reads a record before it writes keeps what another operator saves in between.
import type * as z from "zod";
import { type Condition, type Tagged, withEtag } from "../../shared/api/etags.ts";
import { sameJson } from "../../shared/canonical-json.ts";
import { ApiError } from "../client/api.ts";
import { call, isDamage, type RemoteOptions, unlessMissing } from "./remote.ts";
import { cell, tell } from "./terminal/output.ts";

const ATTEMPTS = 4;

/** The command has stopped, so as not to undo what somebody else has just done. */
export class ChangedMeanwhile extends Error {}

export function isChanged(error: unknown): boolean {
  return error instanceof ApiError && error.code === "changed";
}

export interface Editable<T> {
  /** Such as `the group "pumps"`. */
  name: string;
  read(): Promise<Tagged<T> | undefined>;
  /** Set if a listing has shown that there is none, which saves the first read. */
  wasMissing?: boolean;
  /** The record's fields as a person would compare them, if they are not that as they stand. */
  view?(record: T): object;
}

/** A record that is edited at `path`. */
export function editable<Shape extends z.ZodRawShape>(
  options: RemoteOptions,
  name: string,
  path: string,
  schema: z.ZodObject<Shape>,
): Editable<z.output<z.ZodObject<Shape>>> {
  const answer = withEtag(schema) as z.ZodType<Tagged<z.output<z.ZodObject<Shape>>>>;
  return {
    name,
    read: () => unlessMissing(call(options, { method: "GET", path, answer, tagged: true })),
  };
}

export interface Edit<T, Result> {
  /** Works out the change from the record as it is, and sends it on this condition. */
  apply(current: T | undefined, condition: Condition): Promise<Result>;
  /** The fields that it replaces, whatever they hold. Another's change of one of them stops it. */
  replaces?: object;
  /** Whether it may be applied afresh to a record that another has changed. By default, yes. */
  fits?(current: T, earlier: T | undefined): boolean;
  /** Set if it needs nothing of the record, and so is applied with no condition to a damaged one. */
  mends?: boolean;
}

function fieldsOf<T>({ view }: Editable<T>, record: T | undefined): Map<string, unknown> {
  const fields = Object.entries(record ? (view?.(record) ?? record) : {});
  return new Map(fields.filter(([name, value]) => name !== "etag" && cell(value) !== ""));
}

/** As `replaces`, for an edit that also empties each of these fields that it gives no value. */
export function orEmptied(fields: object): object {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, value ?? ""]));
}

/**
 * Reads a record and applies an edit to it. If another operator gets in between, it shows their
 * change, and then applies the edit to their record or throws `ChangedMeanwhile`.
 */
export async function editRecord<T, Result>(
  record: Editable<T>,
  { apply, replaces = {}, fits = () => true, mends }: Edit<T, Result>,
): Promise<Result> {
  let current: Tagged<T> | undefined;
  try {
    if (!record.wasMissing) current = await record.read();
  } catch (error) {
    if (mends && isDamage(error)) return apply(undefined, {});
    throw error;
  }
  for (let attempt = 1; ; attempt++) {
    try {
      const { etag, ...fields } = current ?? {};
      return await (current
        ? apply(fields as T, { ifMatch: etag })
        : apply(undefined, { ifNew: true }));
    } catch (error) {
      if (!isChanged(error)) throw error;
    }
    const earlier = current;
    current = await record.read();
    const [before, after] = [fieldsOf(record, earlier), fieldsOf(record, current)];
    const changed = [...new Set([...before.keys(), ...after.keys()])].filter(
      (field) => !sameJson(before.get(field), after.get(field)),
    );
    const verb = !current ? "removed" : earlier ? "changed" : "added";
    tell(`Somebody else has just ${verb} ${record.name}.`);
    for (const field of current ? changed : [])
      tell(
        `  ${field}: ${cell(before.get(field)) || "(none)"} -> ${cell(after.get(field)) || "(none)"}`,
      );

    const undoes = Object.entries(replaces).some(
      ([field, value]) =>
        value !== undefined && changed.includes(field) && cell(value) !== cell(after.get(field)),
    );
    if (!current || undoes || !fits(current, earlier) || attempt >= ATTEMPTS) {
      throw new ChangedMeanwhile(
        `${record.name} was ${verb} meanwhile, so your change was not made; if you still want it, run the command again`,
      );
    }
    tell("Their change is kept, and yours is tried again.");
  }
}
