import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Authority } from "../../../../../shared/api/authorities.ts";
import type { CrlAnswer } from "../../../../../shared/api/barring.ts";
import { useCan } from "../../can.ts";
import { reload } from "../../state.ts";
import { Action } from "../forms/action.tsx";
import { Field } from "../forms/field.tsx";
import { Form, type Values } from "../forms/form.tsx";
import { Text } from "../values/text.tsx";
import { barSerial, loadCrl } from "./barring.ts";
import { authorityPath } from "./settings.tsx";

export const BAR_IS_FINAL =
  "This is final: that certificate can never log in again, and its sessions end. Its device's other certificates still work.";

const figure = (count: number): string => count.toLocaleString("en");

function outcomeOf({ entries, barred, seen, warnings, unreadable = [] }: CrlAnswer): VNode {
  const damage = unreadable.map((it) => `The record ${it} is damaged. Run tollgate damage list.`);
  return (
    <div class={`callout ${warnings.length + damage.length > 0 ? "warn" : "good"}`}>
      The CRL is loaded. It lists {figure(entries)}. Newly barred: {figure(barred)}, of which{" "}
      {figure(seen)} had logged in.
      {[...warnings, ...damage].map((it) => (
        <p key={it}>
          <Text of={it} />
        </p>
      ))}
    </div>
  );
}

/** The two ways to bar an authority's certificates: by its CRL, and by hand. */
export function Bars({ authority }: { authority: Authority }): VNode | null {
  const [state, setState] = useState<VNode>();
  if (!useCan().change) return null;
  const path = authorityPath(authority);
  const issuers = [...new Set(authority.certificates.map(({ subject }) => subject))];

  async function load({ file, text }: Values): Promise<void> {
    const working = (words: string): void =>
      setState(<p class="callout">{words} Keep this tab open.</p>);
    working("Sending the CRL.");
    try {
      const answer = await loadCrl(path, { file: file("crl"), holds: text("holds") }, (it) =>
        working(`Pass ${it.pass}: ${figure(it.checked)} of ${figure(it.entries)} entries.`),
      );
      setState(outcomeOf(answer));
    } catch (error) {
      setState(undefined);
      throw error;
    } finally {
      reload();
    }
  }

  return (
    <section class="card">
      <div class="heading">
        <h2>Bar certificates</h2>
        <div class="actions">
          <Action
            label="Bar a serial"
            submit="Bar"
            done="Serial number barred."
            danger
            onSubmit={({ text }) => barSerial(path, text("serial"), text("ca") || undefined)}
          >
            <Field
              name="serial"
              api="serialNumbers"
              label="Serial number"
              hint="Bare digits are read as decimal. Write hex as 0x10ab or 10:ab."
              required
            />
            {issuers.length > 1 && (
              <Field
                name="ca"
                api="issuer"
                label="Issued by"
                options={issuers.map((it) => [it, it])}
              />
            )}
            <p>{BAR_IS_FINAL}</p>
          </Action>
        </div>
      </div>
      <Form submit="Load CRL" onSubmit={load}>
        <Field
          name="crl"
          label="CRL"
          type="file"
          hint="In PEM or DER. What it lists is barred for good. If a load stops part-way, load it again."
          required
        />
        <Field
          name="holds"
          label="Certificates that are on hold"
          options={[
            ["bar", "Bar them for good too"],
            ["skip", "Do not bar them"],
          ]}
        />
        <div aria-live="polite">{state}</div>
      </Form>
    </section>
  );
}
