import type { VNode } from "preact";
import { useContext, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { ListChange } from "../values/list.tsx";
import { Text } from "../values/text.tsx";
import type { Described } from "./faults.ts";
import { type Enrolled, InForm } from "./form.tsx";
import { listOf, listText, mergeLists } from "./lists.ts";

type Typed = "text" | "lines" | "list" | "short-list" | "password" | "number" | "datetime-local";

interface Props extends Omit<Described, "isList"> {
  hint?: string;
  initial?: string | number | boolean | string[];
  type?: Typed | "checkbox" | "file";
  /** Makes it a choice among these pairs of value and label. */
  options?: [string, string][];
  required?: boolean;
  onChoice?(value: string): void;
  onInput?(text: string): void;
}

/** The text that the control gives its form while it holds `initial`. */
function textOf({ initial, type }: Props): string {
  if (Array.isArray(initial)) return listText(initial, type === "list" ? "\n" : ", ");
  if (type === "checkbox") return initial ? "on" : "";
  return `${initial ?? ""}`;
}

export function Field(props: Props): VNode {
  const { name, label, hint, type = "text", options, required, api, unit } = props;
  const [isList, exact] = [type.endsWith("list"), props.exact || type === "password"];
  const id = useId();
  const { fields, faults, conflict } = useContext(InForm);
  const box = useRef<HTMLDivElement>(null);
  // The first value is kept. Otherwise a reload behind an open form would look like an edit.
  const [first] = useState(textOf(props));
  const [self] = useState({ base: first } as Enrolled);
  Object.assign(self, { name, label, api, unit, isList, exact });
  const [list, setList] = useState(first);
  const [clash, setClash] = useState<string>();

  useLayoutEffect(() => {
    fields?.set(name, self);
    return () => void (fields?.get(name) === self && fields.delete(name));
  }, [fields, name, self]);

  // After a conflict, `initial` is the other operator's value. It wins wherever this one typed nothing.
  useLayoutEffect(() => {
    const control = box.current?.querySelector<HTMLInputElement>("[name]");
    const [base, theirs] = [self.base, textOf(props)];
    if (!conflict || !control || base === theirs) return;
    const mine = type === "checkbox" ? (control.checked ? "on" : "") : control.value;
    self.base = theirs;
    if (isList) {
      const merged = mergeLists(listOf(base), listOf(mine), listOf(theirs));
      control.value = textOf({ ...props, initial: merged });
      setList(control.value);
    } else if (mine !== base && mine.trim() !== base)
      setClash(mine === theirs ? undefined : theirs);
    else if (type === "checkbox") control.checked = !!theirs;
    else control.value = theirs;
  }, [conflict]);

  const fault = faults?.byField[name];
  const notes = [fault && "fault", clash !== undefined && "clash", hint && "hint"].filter(Boolean);
  const common = {
    id,
    name,
    required,
    "aria-invalid": !!fault || undefined,
    "aria-describedby": notes.map((it) => `${id}-${it}`).join(" ") || undefined,
  };
  const typed = {
    ...common,
    defaultValue: first,
    // Spell checking is off, since a checker may send what is typed to its maker.
    spellcheck: false,
    autocomplete: "off",
    autocapitalize: "off" as const,
    onInput({ currentTarget: { value } }: { currentTarget: { value: string } }): void {
      if (isList) setList(value);
      props.onInput?.(value);
    },
    // The form would drop these spaces anyway. This shows that it does.
    onChange({ currentTarget: it }: { currentTarget: { value: string } }): void {
      if (type === "text" && !exact && it.value !== self.base) it.value = it.value.trim();
    },
  };

  function control(): VNode {
    if (options)
      return (
        <select {...common} onChange={(event) => props.onChoice?.(event.currentTarget.value)}>
          {options.map(([value, text]) => (
            <option key={value} value={value} selected={value === first}>
              {text}
            </option>
          ))}
        </select>
      );
    if (type === "lines" || type === "list") return <textarea {...typed} rows={3} />;
    if (type === "checkbox") return <input {...common} type={type} defaultChecked={!!first} />;
    if (type === "file") return <input {...common} type={type} />;
    if (type === "number") return <input {...typed} type={type} min={0} />;
    return <input {...typed} type={(isList ? "text" : type) as "text"} />;
  }

  return (
    <div ref={box} class={`field ${type}`}>
      <label for={id}>{label}</label>
      {control()}
      {fault && (
        <p id={`${id}-fault`} class="fault bad" role="alert">
          <Text of={fault} />
        </p>
      )}
      {clash !== undefined && (
        <p id={`${id}-clash`} class="fault warn">
          Someone else made this <Text of={clash || "empty"} />. Saving puts yours in its place.
        </p>
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
      {isList && <ListChange from={listOf(self.base)} to={listOf(list)} />}
    </div>
  );
}
