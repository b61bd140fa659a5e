import type { ComponentChildren, VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { ApiError } from "../../api.ts";
import { useCan } from "../../can.ts";
import { reload, toast } from "../../state.ts";
import { Text } from "../values/text.tsx";
import { type Edited, overtaking } from "./conflict.tsx";
import { Dialog } from "./dialog.tsx";
import { Form, type FormProps, type Values } from "./form.tsx";

interface Props<Item, Result> extends Pick<FormProps, "danger" | "harmless"> {
  label: string;
  /** The name of what it acts on. */
  subject?: string;
  submit?: string;
  /** What is said once the action has succeeded. A warning stays until it is dismissed. */
  done: string | ((result: Result) => string | { warning: string });
  primary?: boolean;
  /**
   * The record that it changes. `children` and `onSubmit` are given it as it was when the dialog
   * opened, and after a conflict as the other operator left it.
   */
  edits?: Edited<Item>;
  children: ComponentChildren | ((record: Item) => ComponentChildren);
  onSubmit(values: Values, record: Item): Promise<Result>;
}

/** A button that asks, in a dialog, before it changes anything. A key that only reads has none. */
export function Action<Item, Result>(props: Props<Item, Result>): VNode | null {
  const { label, subject, submit = label, done, danger, harmless, primary, children } = props;
  const { edits, onSubmit } = props;
  const [opened, setOpened] = useState<{ record: Item }>();
  const wasTried = useRef(false);
  const wasInDoubt = useRef(false);
  if (!useCan().change && !harmless) return null;

  function close(): void {
    setOpened(undefined);
    // A save that failed may have been made too, or have met another's change.
    if (wasTried.current) reload();
    wasTried.current = false;
    wasInDoubt.current = false;
  }

  async function run(values: Values, record: Item): Promise<void> {
    wasTried.current = true;
    const result = await onSubmit(values, record).catch(async (error: unknown) => {
      if (error instanceof ApiError && error.inDoubt) wasInDoubt.current = true;
      if (!edits || !(error instanceof ApiError) || error.status !== 412) throw error;
      const [fresh, conflict] = await overtaking({ ...edits, record }, wasInDoubt.current);
      wasInDoubt.current = false;
      setOpened({ record: fresh });
      throw conflict;
    });
    close();
    const said = typeof done === "string" ? done : done(result);
    toast.set(typeof said === "string" ? { text: said } : { text: said.warning, stays: true });
  }

  const title = (
    <>
      {label} {subject && <Text of={subject} />}
    </>
  );
  const tone = danger ? "risky" : undefined;
  const open = (): void => setOpened({ record: edits?.record as Item });
  return (
    <>
      <button
        type="button"
        class={primary ? "primary" : tone}
        aria-haspopup="dialog"
        onClick={open}
      >
        {label}
      </button>
      {opened && (
        <Dialog title={title} onClose={close}>
          <Form
            {...{ submit, danger, harmless }}
            onSubmit={(values) => run(values, opened.record)}
            onCancel={close}
          >
            {typeof children === "function" ? children(opened.record) : children}
          </Form>
        </Dialog>
      )}
    </>
  );
}
