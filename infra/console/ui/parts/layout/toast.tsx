import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { idle } from "../../presence.ts";
import { toast } from "../../state.ts";
import { Text } from "../values/text.tsx";

const SHOWN_MS = 4000;

/** Confirms what was done. A warning stays until it is dismissed, whatever is said after it. */
export function Toast(): VNode {
  const latest = toast.use();
  const [warnings, setWarnings] = useState<string[]>([]);
  useEffect(() => {
    if (latest?.stays) setWarnings((all) => [...new Set([...all, latest.text])]);
    const timer = latest && setTimeout(() => toast.set(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [latest]);
  return (
    <div class="notices" role="status">
      {idle.use() && <p class="notice">This page is not refreshed while you are away.</p>}
      {warnings.map((text) => (
        <div key={text} class="callout warn failure">
          <Text of={text} />
          <button type="button" onClick={() => setWarnings(warnings.filter((it) => it !== text))}>
            Dismiss
          </button>
        </div>
      ))}
      {latest && !latest.stays && <p class="notice">{latest.text}</p>}
    </div>
  );
}
