import type { VNode } from "preact";
import { get, isLastSaved, isMissing } from "../../api.ts";
import { ListChange } from "../values/list.tsx";
import { Text } from "../values/text.tsx";

/** A record as an operator knows it: each label, with its value. */
export type View = Record<string, unknown>;

/** The record that an action changes, on the condition that nobody else has. */
export interface Edited<Item> {
  path: string;
  record: Item;
  view(record: Item): View;
}

/** A save that was refused, because the record was no longer the one that the form showed. */
export class Overtaken extends Error {
  readonly before: View;
  readonly now: View;

  constructor(message: string, before: View, now: View) {
    super(message);
    this.before = before;
    this.now = now;
  }
}

/**
 * Reads the record that has overtaken the one being edited. The change may be the operator's own, if
 * a save's answer was lost, or the dialog was opened before the page had read the last save back.
 */
export async function overtaking<Item>(
  { path, record, view }: Edited<Item>,
  wasInDoubt: boolean,
): Promise<[Item, Overtaken]> {
  const refusal = (mayBeOwn: boolean, did: string): string =>
    mayBeOwn
      ? `Nothing was saved this time, because your earlier save or someone else ${did}`
      : `Nothing was saved, because someone else ${did}`;
  const fresh = await get<Item>(path).catch((error: Error) => {
    const did = isMissing(error) ? "removed this." : `changed this first. ${error.message}`;
    throw new Error(refusal(wasInDoubt, did));
  });
  const message = refusal(wasInDoubt || isLastSaved(fresh as object), "changed this first.");
  return [fresh, new Overtaken(message, view(record), view(fresh))];
}

function inWords(value: unknown): string {
  if (typeof value === "boolean") return value ? "yes" : "no";
  return typeof value === "object" && value ? JSON.stringify(value) : `${value ?? ""}` || "nothing";
}

function change(before: unknown, now: unknown): VNode {
  const items = (list: unknown): string[] => ((list ?? []) as unknown[]).map(inWords);
  if (Array.isArray(before ?? now)) return <ListChange from={items(before)} to={items(now)} done />;
  return (
    <>
      from <Text of={inWords(before)} /> to <Text of={inWords(now)} />
    </>
  );
}

/** What the other operator changed. */
export function Conflict({ of: { message, before, now } }: { of: Overtaken }): VNode {
  const labels = Object.keys({ ...before, ...now }).filter(
    (it) => inWords(before[it]) !== inWords(now[it]),
  );
  return (
    <>
      <strong>{message}</strong>
      <ul class="conflict">
        {labels.map((it) => (
          <li key={it}>
            {it}: {change(before[it], now[it])}
          </li>
        ))}
        {labels.length === 0 && <li>The change is in something that this page does not show.</li>}
      </ul>
      <p>That change is now taken in, and anything that you typed is kept. Check, and try again.</p>
    </>
  );
}
