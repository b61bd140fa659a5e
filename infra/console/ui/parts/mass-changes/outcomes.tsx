import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { List } from "../values/list.tsx";
import { Text } from "../values/text.tsx";
import type { Entry, Job, Outcome } from "./job.ts";

const NAMES_AT_FIRST = 5;
const NAMES_PER_PRESS = 200;

type Lines = [outcome: Outcome, words: string, tone?: string][];

function linesOf({ stage, change: { done, state } }: Job): Lines {
  if (stage === "preview")
    return [
      ["waiting", `will be ${done}`],
      ["already", `already ${state}`],
      ["cannot", `cannot be ${done}`, "warn"],
    ];
  return [
    ["changed", done, "good"],
    ["settled", `now ${state}, probably by a request whose answer was lost`, "good"],
    ["unchanged", `unchanged: already ${state} when their turn came`],
    ["refused", "refused", "bad"],
    ["unknown", `unknown: sent with no clear answer, so perhaps ${done}`, "warn"],
    ["waiting", "not tried", "warn"],
    ["already", `left out: already ${state} at the preview`],
    ["cannot", "left out, as the preview said"],
  ];
}

/** Safari has `Map.groupBy` only from 17.4. */
function grouped(entries: Iterable<Entry>, by: "outcome" | "reason"): Map<string, Entry[]> {
  const groups = new Map<string, Entry[]>();
  for (const entry of entries) {
    const key = entry[by] ?? "";
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  return groups;
}

function Names({ of }: { of: Entry[] }): VNode {
  const [shown, setShown] = useState(NAMES_AT_FIRST);
  const more = of.length - shown;
  return (
    <div class="names">
      <List of={of.slice(0, shown).map(({ name }) => name)} />
      {/* It stays when all are named, so that it keeps the focus. */}
      {of.length > NAMES_AT_FIRST && (
        <button
          type="button"
          onClick={() => setShown(more > 0 ? shown + NAMES_PER_PRESS : NAMES_AT_FIRST)}
        >
          {more > 0 ? `and ${more.toLocaleString("en")} more` : "Show fewer"}
        </button>
      )}
    </div>
  );
}

/** Accounts for every device of a job: how many have each outcome, which, and why. */
export function Outcomes({ job }: { job: Job }): VNode {
  const byOutcome = grouped(job.entries.values(), "outcome");
  return (
    <ul class="outcomes">
      {linesOf(job).map(([outcome, words, tone], at) => {
        const entries = byOutcome.get(outcome) ?? [];
        if (entries.length === 0 && at > 0) return null;
        return (
          <li key={outcome} class={entries.length > 0 ? tone : undefined}>
            <strong>{`${entries.length.toLocaleString("en")} ${words}`}</strong>
            {[...grouped(entries, "reason")].map(([reason, some]) => (
              <div key={reason}>
                {reason && <Text of={reason} />}
                <Names of={some} />
              </div>
            ))}
          </li>
        );
      })}
    </ul>
  );
}
