import type { VNode } from "preact";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { exact } from "../../format.ts";
import { secret } from "../../state.ts";
import { Action } from "../forms/action.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { GraceField } from "../forms/grace-field.tsx";
import { editsOf, patchIfUnchanged } from "./edited.ts";

/** The end of a device's grace, while that lies ahead. */
export function runningGrace({ graceUntil }: Credential): string | undefined {
  return graceUntil && Date.parse(graceUntil) > Date.now() ? graceUntil : undefined;
}

async function rotate({ text }: Values, device: Credential): Promise<void> {
  const [graceSeconds, kept] = [Number(text("grace")) || undefined, text("kept")];
  // Tollgate does not know which of the two the device uses, and a wrong guess would lock it out.
  if (graceSeconds && runningGrace(device) && !kept)
    throw new FieldError("kept", "Choose the one that the device uses now.");
  const keepOldPassword = (graceSeconds && kept === "older" && true) || undefined;
  const body = { generatePassword: true, graceSeconds, keepOldPassword };
  const { password = "", graceCutShort } = await patchIfUnchanged(device, body);
  const warnings = graceCutShort
    ? [`The password that would have worked until ${exact(graceCutShort)} has ended now.`]
    : [];
  secret.set({ title: `New password of ${nameOf(device)}`, value: password, warnings });
}

function choices(device: Credential): VNode {
  const until = runningGrace(device);
  return (
    <>
      <p>It gets a new password, which is shown once.</p>
      {until && (
        <>
          <p class="callout warn">
            It was rotated before, and two passwords work until {exact(until)}. Only one of them can
            be kept. The other ends at once, with its sessions.
          </p>
          <Field
            name="kept"
            label="The old password to keep"
            hint="With no time below, both end."
            options={[
              ["", "Choose…"],
              ["older", "The one from before that rotation"],
              ["newer", "The one from that rotation"],
            ]}
          />
        </>
      )}
      <GraceField of="password" />
    </>
  );
}

export function RotatePassword({ device }: { device: Credential }): VNode {
  return (
    <Action
      label="Rotate"
      subject={nameOf(device)}
      done="Password rotated."
      edits={editsOf(device)}
      onSubmit={rotate}
    >
      {choices}
    </Action>
  );
}
