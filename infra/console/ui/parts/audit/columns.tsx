import type { ComponentChildren, VNode } from "preact";
import type { AuditItem } from "../../../../../shared/api/audit.ts";
import {
  actionText,
  changeTexts,
  originText,
  restoredText,
} from "../../../../../shared/api/audit-words.ts";
import { exact } from "../../format.ts";
import { Text } from "../values/text.tsx";

const VALUES_SHOWN = 20;

function note(text: string | undefined): VNode | undefined {
  return text ? (
    <p key={text} class="particular">
      <Text of={text} />
    </p>
  ) : undefined;
}

/** The cells that every table of the audit trail has. */
export const CELLS: Record<"when" | "who" | "what", (item: AuditItem) => ComponentChildren> = {
  when: ({ at }) => <time dateTime={at}>{exact(at)}</time>,
  who: (item) => (
    <>
      <span title={item.actor.id}>
        <Text of={item.actor.name} />
      </span>
      {note(originText(item))}
    </>
  ),
  what: (item) => (
    <>
      <Text of={actionText(item).replace(/^[a-z](?=\w* )/, (it) => it.toUpperCase())} />{" "}
      {item.restored && <span class="badge warn">Restored entry</span>}
      {[...changeTexts(item, VALUES_SHOWN), restoredText(item)].map(note)}
    </>
  ),
};
