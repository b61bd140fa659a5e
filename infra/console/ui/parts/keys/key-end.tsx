import type { VNode } from "preact";
import { endWarning } from "../../../../../shared/api/key-words.ts";
import type { Self } from "../../api.ts";
import { exact, fromLocalInput, toLocalInput } from "../../format.ts";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { Time } from "../values/time.tsx";

/** When a key ends, with a warning if that is soon or past. */
export function KeyEnd({ at }: { at: string | undefined }): VNode {
  const warning = endWarning(at, Date.now());
  return (
    <>
      <Time at={at} none="Never" /> {warning === "ended" && <span class="badge bad">Ended</span>}
      {warning === "ends soon" && <span class="badge warn">Ends soon</span>}
    </>
  );
}

/** The end of a new key. It starts as `end`, or as that of the operator's own key if that is sooner. */
export function EndField({ self, end }: { self: Self; end?: string }): VNode {
  const limit = self.plannedEnd;
  return (
    <Field
      name="notAfter"
      label="Valid until"
      type="datetime-local"
      hint={
        limit
          ? `In your time zone. No later than your own key's end, ${exact(limit)}.`
          : "In your time zone. Empty means no end."
      }
      initial={toLocalInput([end, limit].sort()[0])}
    />
  );
}

/** What an `EndField` holds. It throws if the operator may not give a key that end. */
export function endIn({ text }: Values, { plannedEnd }: Self): string | undefined {
  const end = fromLocalInput(text("notAfter"));
  if (end && Date.parse(end) <= Date.now())
    throw new FieldError("notAfter", "That time has passed. Choose a later one.");
  if (plannedEnd && (!end || end > plannedEnd))
    throw new FieldError(
      "notAfter",
      "Your own key ends sooner, and cannot make one that outlasts it.",
    );
  return end;
}
