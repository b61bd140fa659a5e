import type { RefObject, VNode } from "preact";
import { useRef } from "preact/hooks";
import type { TenantRemoval } from "../../../../../shared/api/tenant-removal.ts";
import {
  lossesOf,
  lossOfCaller,
  obstacleOf,
  wholeRemoval,
} from "../../../../../shared/api/tenant-removal-words.ts";
import { call, get, pathOf } from "../../api.ts";
import { useGet } from "../../load.ts";
import { signOut } from "../../session.ts";
import { reload } from "../../state.ts";
import { Action } from "../forms/action.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { Loaded } from "../layout/loaded.tsx";
import { List } from "../values/list.tsx";

const preview = (path: string): Promise<TenantRemoval> =>
  wholeRemoval((after) => get(path, { after }));

/** Says what the removal would do, and keeps in `shown` what it has said. */
function Losses({ name, shown }: { name: string; shown: RefObject<TenantRemoval | null> }): VNode {
  const removal = useGet(pathOf(name, "removal"), undefined, preview);
  shown.current = removal.data ?? null;
  return (
    <Loaded from={removal}>
      {(it) => {
        const [obstacle, own, losses] = [obstacleOf(it), lossOfCaller(it), lossesOf(it)];
        return (
          <>
            {obstacle && <p class="callout bad">It cannot be deleted yet. {obstacle}</p>}
            {losses.map(([heading, names]) => (
              <div key={heading}>
                <p>{heading}:</p>
                <List of={[...new Set(names)]} />
              </div>
            ))}
            <p>
              {losses.length > 0
                ? "A new tenant of the same name gets none of these back."
                : "No key, gateway, group or certificate issuer goes with it."}
            </p>
            {own && <p class="callout warn">{own}</p>}
            {own && !obstacle && (
              <Field name="confirmed" label="To go on, type the tenant's name" />
            )}
          </>
        );
      }}
    </Loaded>
  );
}

export function DeleteTenant({ name, onDeleted }: { name: string; onDeleted(): void }): VNode {
  const shown = useRef<TenantRemoval>(null);

  async function remove({ text }: Values): Promise<void> {
    const [seen, now] = [shown.current, await preview(pathOf(name, "removal"))];
    if (JSON.stringify(seen) !== JSON.stringify(now)) {
      reload();
      throw new Error("Nothing was deleted. Read what goes with it now, and then try again.");
    }
    if (obstacleOf(now)) throw new Error("Nothing was deleted, since the tenant is not empty.");
    if (lossOfCaller(now) && text("confirmed") !== name)
      throw new FieldError("confirmed", `Type “${name}”.`);
    await call("DELETE", pathOf(name));
    if (now.caller === "locked_out") signOut("The tenant was deleted, and your key ended with it.");
    else onDeleted();
  }

  return (
    <Action label="Delete" subject={name} done="Tenant deleted." danger onSubmit={remove}>
      <Losses name={name} shown={shown} />
    </Action>
  );
}
