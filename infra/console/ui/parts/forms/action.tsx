import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { useCan } from "../../can.ts";
import { reload, toast } from "../../state.ts";
import { Text } from "../values/text.tsx";
import { Dialog } from "./dialog.tsx";
import { Form, type FormProps, type Values } from "./form.tsx";

interface Props extends Pick<FormProps, "danger" | "onSubmit"> {
  label: string;
  /** The name of what it acts on. */
  subject?: string;
  submit?: string;
  /** The message that is shown once the action has succeeded. */
  done: string;
  primary?: boolean;
  children: ComponentChildren;
}

/** A button that asks, in a dialog, before it changes anything. A key that only reads has none. */
export function Action(props: Props): VNode | null {
  const { label, subject, submit = label, done, danger, primary, children, onSubmit } = props;
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  if (!useCan().change) return null;

  async function run(values: Values): Promise<void> {
    await onSubmit(values);
    close();
    toast.set({ text: done });
    reload();
  }

  const title = (
    <>
      {label} {subject && <Text of={subject} />}
    </>
  );
  const tone = danger ? "risky" : undefined;
  return (
    <>
      <button type="button" class={primary ? "primary" : tone} onClick={() => setOpen(true)}>
        {label}
      </button>
      {isOpen && (
        <Dialog title={title} onClose={close}>
          <Form submit={submit} danger={danger} onSubmit={run} onCancel={close}>
            {children}
          </Form>
        </Dialog>
      )}
    </>
  );
}
