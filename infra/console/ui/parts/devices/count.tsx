import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { CredentialCount } from "../../../../../shared/api/credentials.ts";
import { pause } from "../../../../../shared/time.ts";
import { get, pathOf, type Query, withQuery } from "../../api.ts";
import { plural } from "../../format.ts";
import { revision } from "../../state.ts";
import { Text } from "../values/text.tsx";

/** The parts that are counted unasked. Each is a request, which a cloud bills. */
const FREE_PARTS = 3;
/** A filter must rest this long before it is counted, so that typing counts nothing. */
const REST_MS = 400;

interface Tally {
  count: number;
  /** The records that could not be read, and so may or may not match. */
  unread?: number;
  /** Where the next part starts. */
  after?: string;
  state: "counting" | "partial" | "whole";
  error?: Error;
}

export interface Count extends Tally {
  /** Counts to the end, stops, or starts again, whichever fits the state. */
  toggle?(): void;
}

interface Order {
  /** The query and revision that it was given for. It lapses with them. */
  key: string;
  parts: number;
  from?: Tally;
}

/** Counts the devices that match, in parts. With no `query` it asks nothing. */
export function useCount(tenant: string, query: Query | undefined): Count {
  const path = pathOf(tenant, "credential-count");
  const key = `${revision.use()} ${query && withQuery(path, query)}`;
  const [asked, setAsked] = useState<Order>();
  const [found, setFound] = useState<Tally & { key: string }>();
  const order = asked?.key === key ? asked : undefined;
  const tally: Tally = found?.key === key ? found : { count: 0, state: "counting" };

  useEffect(() => {
    if (!query) return undefined;
    const left = new AbortController();
    let { count = 0, unread = 0, after } = order?.from ?? {};
    function show(state: Tally["state"], error?: Error): void {
      if (!left.signal.aborted) setFound({ key, count, unread, after, state, error });
    }
    async function addUp(): Promise<void> {
      if (!order) await pause(REST_MS, left.signal);
      for (let parts = order?.parts ?? FREE_PARTS; parts > 0 && !left.signal.aborted; parts--) {
        show("counting");
        const part = await get<CredentialCount>(path, { ...query, after });
        [count, after] = [count + part.count, part.next];
        unread += part.unreadable?.length ?? 0;
        if (after === undefined) return show("whole");
      }
      show("partial");
    }
    addUp().catch((error: Error) => show("partial", error));
    return () => left.abort();
  }, [key, order]);

  const next = {
    counting: { parts: 0, from: tally },
    partial: { parts: Number.POSITIVE_INFINITY, from: tally },
    whole: { parts: FREE_PARTS },
  };
  return { ...tally, toggle: () => setAsked({ key, ...next[tally.state] }) };
}

/** A count that needs no request, because all that match are at hand. */
export function countOf(all: unknown[]): Count {
  return { count: all.length, state: "whole" };
}

const BUTTONS = { counting: "Stop counting", partial: "Count the rest", whole: "Count again" };

/** A count, which says so for as long as it is only a part. `which` ends its sentence. */
export function Total({ of, which = "" }: { of: Count; which?: string }): VNode {
  const { count, unread, state, error, toggle } = of;
  const devices = `${plural(count, "device")}${which}`;
  const words = {
    counting: count > 0 ? `Counting: ${devices} so far…` : "Counting…",
    partial: count > 0 ? `At least ${devices}. Not all are counted.` : "Not all are counted.",
    whole: unread ? `At least ${devices}. ${plural(unread, "record")} cannot be read.` : devices,
  };
  return (
    <div class="total">
      <span role="status" aria-busy={state === "counting" || undefined}>
        <strong>{words[state]}</strong> {error && <Text of={error.message} />}
      </span>
      {toggle && (
        <button type="button" onClick={toggle}>
          {BUTTONS[state]}
        </button>
      )}
    </div>
  );
}
