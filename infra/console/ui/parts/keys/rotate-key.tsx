import type { VNode } from "preact";
import type { ApiKey } from "../../../../../shared/api/keys.ts";
import { call, type Self } from "../../api.ts";
import { exact } from "../../format.ts";
import { secret } from "../../state.ts";
import { Action } from "../forms/action.tsx";
import { GraceField } from "../forms/grace-field.tsx";
import { EndField, endIn } from "./key-end.tsx";

/** Asks for a new key, and shows it. */
export async function issue(path: string, body: object): Promise<void> {
  const { key = "", role, warnings } = await call<ApiKey>("POST", path, body);
  secret.set({ title: `New ${role} key`, value: key, warnings });
}

export function OwnKey({ id, self }: { id: string; self: Self }): VNode | null {
  return id === self.id ? <p class="callout warn">You are signed in with this key.</p> : null;
}

export function RotateKey({ of, self }: { of: ApiKey; self: Self }): VNode {
  const { id, name = id, notAfter, plannedEnd } = of;
  return (
    <Action
      label="Rotate"
      subject={name}
      done="Key rotated."
      onSubmit={(values) =>
        issue(`keys/${id}/rotate`, {
          graceSeconds: +values.text("grace"),
          notAfter: endIn(values, self) ?? null,
        })
      }
    >
      <p>A new key with the same rights is shown once.</p>
      <OwnKey id={id} self={self} />
      <EndField self={self} end={plannedEnd} />
      <GraceField of="key" />
      {notAfter && <p>Whatever you choose, the old key works no longer than {exact(notAfter)}.</p>}
    </Action>
  );
}
