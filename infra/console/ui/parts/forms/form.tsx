import { type ComponentChildren, createContext, type VNode } from "preact";
import { useContext, useLayoutEffect, useRef, useState } from "preact/hooks";
import { SignedIn, useCan } from "../../can.ts";
import { publicOnly } from "../../pem.ts";
import { toast } from "../../state.ts";
import { Text } from "../values/text.tsx";
import { Conflict, Overtaken } from "./conflict.tsx";
import { type Described, type Faults, FieldError, faultsOf } from "./faults.ts";
import { listOf } from "./lists.ts";

export interface Values {
  /** What was typed, without spaces at its ends. A password or an untouched value stays as it is. */
  text(name: string): string;
  list(name: string): string[];
  file(name: string): File;
  /** What the field held when the form opened, or what another operator has made of that since. */
  initial(name: string): string;
  /** Reads the fields that were changed, and no others, so that a save alters nothing else. */
  changed(readers: Record<string, (text: string) => unknown>): Record<string, unknown>;
}

export interface FormProps {
  submit: string;
  danger?: boolean;
  inline?: boolean;
  /** Set if it changes nothing. Any other form is hidden from a key that only reads. */
  harmless?: boolean;
  children?: ComponentChildren;
  /** Submits the form. If it throws, the error is shown and the fields keep what was typed. */
  onSubmit(values: Values): Promise<unknown>;
  onCancel?(): void;
}

/** A field as its form sees it. `base` is the text that counts as unchanged. */
export type Enrolled = Described & { base: string };

/** What a form shares with its fields. `conflict` is the latest, which they merge with. */
export const InForm = createContext<{
  fields?: Map<string, Enrolled>;
  faults?: Faults;
  conflict?: Overtaken;
}>({});

function valuesOf(fields: Map<string, Enrolled>, now: FormData): Values {
  const initial = (name: string): string => fields.get(name)?.base ?? "";
  function text(name: string): string {
    const typed = `${now.get(name) ?? ""}`;
    return fields.get(name)?.exact || typed === initial(name) ? typed : typed.trim();
  }
  return {
    text,
    list: (name) => listOf(text(name)),
    file: (name) => now.get(name) as File,
    initial,
    changed: (readers) =>
      Object.fromEntries(
        Object.entries(readers)
          .filter(([name]) => text(name) !== initial(name))
          .map(([name, read]) => [name, read(text(name))]),
      ),
  };
}

/** Throws for the first field that must not be sent as it is. */
function check(form: HTMLFormElement, { text }: Values): void {
  for (const control of form.querySelectorAll<HTMLInputElement>("[name]")) {
    const { name, required, validity, value } = control;
    try {
      // A date that is half typed reads as empty, which would mean "no end".
      if (validity.badInput) throw new Error("Finish this, or leave it empty.");
      if (validity.valueMissing || (required && !text(name))) throw new Error("Fill this in.");
      if (!validity.valid) throw new Error(control.validationMessage);
      if (control.closest(".pem")) publicOnly(value);
    } catch (error) {
      throw new FieldError(name, (error as Error).message);
    }
  }
}

function focusFault(form: HTMLFormElement | null): void {
  const first = form?.querySelector<HTMLElement>("[aria-invalid=true], .refusal");
  first?.closest("details")?.setAttribute("open", "");
  first?.focus();
  (first?.closest(".field") ?? first)?.scrollIntoView({ block: "nearest" });
}

export function Form(props: FormProps): VNode | null {
  const { submit, danger, inline, harmless, children, onSubmit, onCancel } = props;
  const form = useRef<HTMLFormElement>(null);
  const [fields] = useState(() => new Map<string, Enrolled>());
  const [{ busy, faults }, setState] = useState<{ busy?: boolean; faults?: Faults }>({});
  const [conflict, setConflict] = useState<Overtaken>();
  // Two submissions can come before the next render.
  const underWay = useRef(false);
  useLayoutEffect(() => {
    // Fields that are nested learn of their faults later in the same round of rendering.
    if (faults) queueMicrotask(() => focusFault(form.current));
  }, [faults]);
  const [{ change }, self] = [useCan(), useContext(SignedIn)];
  if (self && !change && !harmless) return null;

  async function run(event: Event): Promise<void> {
    event.preventDefault();
    const element = form.current;
    if (underWay.current || !element) return;
    underWay.current = true;
    setState({ busy: true });
    const typed = new FormData(element);
    try {
      const values = valuesOf(fields, typed);
      check(element, values);
      await onSubmit(values);
      setState({});
    } catch (caught) {
      const error = caught as Error;
      // The operator may have left the page meanwhile, and must still hear of it.
      if (!element.isConnected && !harmless)
        toast.set({ text: `“${submit}” did not succeed. ${error.message}`, stays: true });
      if (error instanceof Overtaken) setConflict(error);
      setState({ faults: faultsOf(error, [...fields.values()], typed) });
    } finally {
      underWay.current = false;
    }
  }

  const isConflict = conflict && faults?.general === conflict.message;
  const isSaving = busy && !harmless;
  return (
    <form
      ref={form}
      method="post"
      class={inline ? "inline" : undefined}
      noValidate
      data-saving={isSaving || undefined}
      onSubmit={run}
    >
      <InForm value={{ fields, faults, conflict }}>{children}</InForm>
      {faults?.general && (
        <div class={`callout refusal ${isConflict ? "warn" : "bad"}`} role="alert" tabIndex={-1}>
          {isConflict ? <Conflict of={conflict} /> : <Text of={faults.general} />}
        </div>
      )}
      <div class="actions">
        {onCancel && (
          <>
            <small class="saving" aria-live="polite">
              {isSaving && "Sent. It can no longer be cancelled."}
            </small>
            <button type="button" aria-disabled={isSaving} onClick={() => isSaving || onCancel()}>
              Cancel
            </button>
          </>
        )}
        <button type="submit" class={danger ? "danger" : "primary"} aria-disabled={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}
