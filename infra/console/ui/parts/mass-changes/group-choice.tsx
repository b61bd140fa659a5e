import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { GROUP_NAME, GROUP_NAME_REMEDY } from "../../../../../shared/api/group-name.ts";
import { Dialog } from "../forms/dialog.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import { Form, type Values } from "../forms/form.tsx";

interface Props {
  label: string;
  initial?: string;
  disabled: boolean;
  onChoice(group: string): void;
}

/** A button that asks which group a mass change is about. */
export function GroupChoice({ label, initial, disabled, onChoice }: Props): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);

  async function choose({ text }: Values): Promise<void> {
    const group = text("group");
    if (!GROUP_NAME.test(group))
      throw new FieldError("group", `Name one group, and ${GROUP_NAME_REMEDY}.`);
    close();
    onChoice(group);
  }

  return (
    <>
      <button type="button" disabled={disabled} onClick={() => setOpen(true)}>
        {label}
      </button>
      {isOpen && (
        <Dialog title={label} onClose={close}>
          <Form submit="Preview" harmless onSubmit={choose} onCancel={close}>
            <Field name="group" label="Group" initial={initial} required />
          </Form>
        </Dialog>
      )}
    </>
  );
}
