import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { plural, visible } from "../../format.ts";
import { conditionsOf, type Filter, queryOf } from "../devices/filter.ts";
import { DELETE, joining, leaving, type MassChange, RESUME, REVOKE, SUSPEND } from "./changes.ts";
import { GroupChoice } from "./group-choice.tsx";
import { type Named, preview } from "./job.ts";

type Picked = Named[] | "all";

interface Selection {
  picked: Picked;
  set(picked: Picked): void;
  has(device: Credential): boolean;
  mark(devices: Credential[], isOn: boolean): void;
  boxOf(device: Credential): VNode;
}

/** The selected devices. They stay selected from page to page, and not under another filter. */
export function useSelection(filter: Filter): Selection {
  const key = JSON.stringify(filter);
  const [state, setState] = useState({ key, picked: [] as Picked });
  if (state.key !== key) setState({ key, picked: [] });
  const picked = state.key === key ? state.picked : [];
  const set = (to: Picked): void => setState({ key, picked: to });
  const has = ({ id }: Credential): boolean =>
    picked === "all" || picked.some((it) => it.id === id);

  function mark(devices: Credential[], isOn: boolean): void {
    const ids = new Set(devices.map(({ id }) => id));
    const others = picked === "all" ? [] : picked.filter(({ id }) => !ids.has(id));
    set([...others, ...(isOn ? devices : []).map((it) => ({ id: it.id, name: nameOf(it) }))]);
  }

  const boxOf = (device: Credential): VNode => (
    <input
      type="checkbox"
      aria-label={`Select ${visible(nameOf(device))}`}
      checked={has(device)}
      disabled={picked === "all"}
      onChange={(event) => mark([device], event.currentTarget.checked)}
    />
  );
  return { picked, set, has, mark, boxOf };
}

interface Props {
  tenant: string;
  filter: Filter;
  rows: Credential[];
  selection: Selection;
}

/** The ways to select many devices, and what can then be done to them. */
export function SelectionBar({ tenant, filter, rows, selection }: Props): VNode {
  const { picked, set, has, mark } = selection;
  const [isAll, disabled] = [picked === "all", picked.length === 0];
  const onPage = rows.filter(has).length;

  function start(change: MassChange): void {
    const conditions = conditionsOf(filter).join(", ");
    const all = conditions
      ? `All that match in ${tenant}: ${conditions}.`
      : `Every device in ${tenant}.`;
    const scope =
      picked === "all"
        ? { tenant, words: all, query: queryOf(filter, Date.now()) }
        : { tenant, words: `${plural(picked.length, "selected device")} in ${tenant}.`, picked };
    void preview({ change, scope, onRun: () => set([]) });
  }

  function button(label: string, change: MassChange): VNode {
    const tone = change.final ? "risky" : undefined;
    return (
      <button type="button" class={tone} disabled={disabled} onClick={() => start(change)}>
        {label}
      </button>
    );
  }

  const elsewhere = picked.length > onPage ? `, ${picked.length - onPage} not on this page` : "";
  return (
    <div class="selection">
      <div>
        <label class="marked">
          <input
            type="checkbox"
            checked={onPage > 0 && onPage === rows.length}
            indeterminate={onPage > 0 && onPage < rows.length}
            onChange={(event) => mark(rows, event.currentTarget.checked)}
          />
          This page
        </label>
        <label class="marked">
          <input type="checkbox" checked={isAll} onChange={() => set(isAll ? [] : "all")} />
          All that match
        </label>
        <span class="quiet" aria-live="polite">
          {isAll ? "On every page" : `${picked.length} selected${elsewhere}`}
        </span>
      </div>
      <div>
        {button("Suspend", SUSPEND)}
        {button("Resume", RESUME)}
        <GroupChoice
          label="Add to group"
          disabled={disabled}
          onChoice={(it) => start(joining(it))}
        />
        <GroupChoice
          label="Remove from group"
          initial={filter.group}
          disabled={disabled}
          onChoice={(it) => start(leaving(it))}
        />
        {button("Revoke", REVOKE)}
        {button("Delete", DELETE)}
      </div>
    </div>
  );
}
