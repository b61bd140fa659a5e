import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Tenant } from "../../../../../shared/api/tenants.ts";
import { plural } from "../../format.ts";
import { useAll } from "../../load.ts";
import { go, link } from "../../route.ts";
import { Dialog } from "../forms/dialog.tsx";
import { Field } from "../forms/field.tsx";
import { Form } from "../forms/form.tsx";
import { Loaded } from "./loaded.tsx";

const SHOWN = 30;

/** The names that hold `part`, in any case. The very name comes first. */
function matching(tenants: Tenant[], part: string): string[] {
  return tenants
    .map(({ name }) => name)
    .filter((it) => it.toLowerCase().includes(part.toLowerCase()))
    .sort((a, b) => Number(b === part) - Number(a === part));
}

function Choice({ page, close }: { page: string; close(): void }): VNode {
  const all = useAll<Tenant>("tenants");
  const [part, setPart] = useState("");
  const names = matching(all.data?.items ?? [], part);
  async function openFirst(): Promise<void> {
    if (!names[0]) return;
    close();
    go(link(names[0], page));
  }
  return (
    <Form submit="Open the first" harmless onSubmit={openFirst} onCancel={close}>
      <Field name="part" label="Part of its name" onInput={(it) => setPart(it.trim())} />
      <Loaded from={all}>
        {() => (
          <>
            <ul class="choices">
              {names.slice(0, SHOWN).map((name) => (
                <li key={name}>
                  <a href={link(name, page)} onClick={close}>
                    {name}
                  </a>
                </li>
              ))}
            </ul>
            <p class="quiet" role="status">
              {plural(names.length, "tenant")}
              {names.length > SHOWN && `, of which ${SHOWN} are shown. Type to narrow them`}.
            </p>
          </>
        )}
      </Loaded>
    </Form>
  );
}

/** Names the tenant on show, and switches to another. The others are read only when it is opened. */
export function TenantPicker({ tenant, page }: { tenant: string; page: string }): VNode {
  const [isOpen, setOpen] = useState(false);
  const close = (): void => setOpen(false);
  return (
    <>
      <button
        type="button"
        class="picker"
        aria-label={`Tenant: ${tenant}`}
        aria-haspopup="dialog"
        onClick={() => setOpen(true)}
      >
        {tenant}
      </button>
      {isOpen && (
        <Dialog title="Switch tenant" onClose={close}>
          <Choice page={page} close={close} />
        </Dialog>
      )}
    </>
  );
}
