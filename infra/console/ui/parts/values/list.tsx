import type { VNode } from "preact";
import { without } from "../forms/lists.ts";
import { Text } from "./text.tsx";

export function List({ of, none = "–" }: { of: string[] | undefined; none?: string }): VNode {
  if (!of?.length) return <span class="quiet">{none}</span>;
  return (
    <ul class="chips">
      {of.map((item) => (
        <li key={item}>
          <Text of={item} />
        </li>
      ))}
    </ul>
  );
}

/** The items that a change adds and removes, or that it did if it is `done`. */
export function ListChange(props: { from: string[]; to: string[]; done?: boolean }): VNode {
  const { from, to, done } = props;
  const sides = [
    [done ? "added" : "Adds", without(to, from)],
    [done ? "removed" : "Removes", without(from, to)],
  ] as const;
  return (
    <>
      {sides.map(
        ([verb, items]) =>
          items.length > 0 && (
            <div key={verb} class="list-change">
              {verb} <List of={items} />
            </div>
          ),
      )}
    </>
  );
}
