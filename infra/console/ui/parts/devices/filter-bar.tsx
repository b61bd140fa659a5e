import type { VNode } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import { plural } from "../../format.ts";
import { go, here, link, replace } from "../../route.ts";
import { type Filter, KIND_NAMES, STATUSES } from "./filter.ts";

const TYPING_MS = 120;
const DAYS = ["7", "30", "90", "365"];

/** Another filter starts at its first page. */
function addressWith(name: keyof Filter, value: string): string {
  return here({ [name]: value.toWellFormed() || undefined, after: undefined });
}

function Search({ q = "" }: Filter): VNode {
  const [typed, setTyped] = useState<string>();
  const search = useRef<HTMLInputElement>(null);
  useEffect(() => {
    // The search box takes the focus, except on a phone, where the keyboard would cover the list.
    if (!matchMedia("(pointer: coarse)").matches) search.current?.focus();
  }, []);
  useEffect(() => {
    if (typed === undefined) return undefined;
    const timer = setTimeout(() => {
      replace(addressWith("q", typed));
      setTyped((it) => (it === typed ? undefined : it));
    }, TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  return (
    <input
      ref={search}
      type="search"
      aria-label="Search by the start of a name"
      placeholder="Search by the start of a name"
      autocapitalize="off"
      spellcheck={false}
      value={typed ?? q}
      onInput={(event) => setTyped(event.currentTarget.value)}
    />
  );
}

interface ChoiceProps {
  name: keyof Filter;
  label: string;
  filter: Filter;
  values: string[];
  words?(value: string): string;
}

function Choice({ name, label, filter, values, words = String }: ChoiceProps): VNode {
  const [id, chosen] = [useId(), filter[name] ?? ""];
  return (
    <div>
      <label for={id}>{label}</label>
      <select
        id={id}
        value={chosen}
        onChange={(it) => go(addressWith(name, it.currentTarget.value))}
      >
        {[...new Set(["", ...values, chosen])].map((value) => (
          <option key={value} value={value}>
            {value ? words(value) : "any"}
          </option>
        ))}
      </select>
    </div>
  );
}

/** It is typed, since a group can have members and no record. Half a name is not asked for. */
function Group({ group = "" }: Filter): VNode {
  const [typed, setTyped] = useState<string>();
  const id = useId();
  function apply(text: string): void {
    setTyped(undefined);
    if (text.trim() !== group) go(addressWith("group", text.trim()));
  }
  return (
    <div>
      <label for={id}>In group</label>
      <input
        id={id}
        placeholder="any"
        autocapitalize="off"
        autocomplete="off"
        enterkeyhint="search"
        spellcheck={false}
        value={typed ?? group}
        onInput={(event) => setTyped(event.currentTarget.value)}
        onChange={(event) => apply(event.currentTarget.value)}
      />
    </div>
  );
}

/** The controls of the filter. They change only the address. */
export function FilterBar({ tenant, filter }: { tenant: string; filter: Filter }): VNode {
  const within = (days: string): string => (+days ? `within ${plural(+days, "day")}` : days);
  return (
    <search class="filters">
      <div class="marked">
        <Search q={filter.q} />
        {Object.values(filter).some(Boolean) && <a href={link(tenant, "devices")}>Clear all</a>}
      </div>
      <Choice name="status" label="Status" filter={filter} values={STATUSES} />
      <Choice name="kind" label="Kind" filter={filter} values={KIND_NAMES} />
      <Group group={filter.group} />
      <Choice name="expires" label="Expires" filter={filter} values={DAYS} words={within} />
    </search>
  );
}
