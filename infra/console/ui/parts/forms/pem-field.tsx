import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { FormField } from "../../../../../shared/kinds/description.ts";
import { Field } from "./field.tsx";

/** More than any field takes, so that a wrong file is refused, and cannot stall the page. */
const MOST_BYTES = 64 * 1024;

/** A box to paste PEM into, which can also be filled from a file. */
export function PemField(field: FormField & { api?: string }): VNode {
  const both = useRef<HTMLDivElement>(null);
  async function fill({ currentTarget }: { currentTarget: HTMLInputElement }): Promise<void> {
    const [file, box] = [currentTarget.files?.[0], both.current?.querySelector("textarea")];
    if (file && box) box.value = await file.slice(0, MOST_BYTES).text();
  }
  return (
    <div ref={both} class="pem">
      <Field {...field} type="lines" />
      <input type="file" aria-label={`${field.label}, from a file`} onChange={fill} />
    </div>
  );
}
