import type { VNode } from "preact";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import type { Tagged } from "../../../../../shared/api/etags.ts";
import type { RotationResult } from "../../../../../shared/api/rotations.ts";
import { iso } from "../../../../../shared/time.ts";
import { ApiError, call, pathOf } from "../../api.ts";
import { Action } from "../forms/action.tsx";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { editsOf, timeText } from "./edited.ts";
import { runningGrace } from "./rotate-password.tsx";

const DAY_MS = 86_400_000;

/** During a grace, whether the device has logged in with its new password. */
export function newPasswordUse(device: Credential): string | undefined {
  if (!runningGrace(device)) return undefined;
  const first = timeText(device.newPasswordUsedAt);
  return first ? `In use since ${first}` : "Not seen in use yet";
}

async function change({ text }: Values, device: Tagged<Credential>): Promise<string> {
  const days = Number(text("days"));
  const graceUntil = days ? iso(Date.parse(device.graceUntil ?? "") + days * DAY_MS) : null;
  const { results } = await call<{ results: RotationResult[] }>(
    "POST",
    pathOf(device.tenant, "grace-changes"),
    { graceUntil, credentials: [{ id: device.id, ifMatch: device.etag }] },
  );
  const { outcome, code, detail = "There is no such device." } = results[0] ?? {};
  if (outcome !== "changed" && outcome !== "unchanged")
    throw new ApiError(code === "changed" ? 412 : 409, detail, { code });
  return days ? "Grace extended." : "Grace ended.";
}

function choices(device: Credential): VNode {
  const until = timeText(runningGrace(device));
  if (!until) return <p>Its grace has ended, and the old password cannot be brought back.</p>;
  return (
    <>
      <p>Its old password works until {until}.</p>
      {!device.newPasswordUsedAt && (
        <p class="callout warn">
          No login with the new password is recorded, so ending the grace may lock it out.
        </p>
      )}
      <Field
        name="days"
        label="The grace"
        options={[
          ["7", "Extend it by a week"],
          ["1", "Extend it by a day"],
          ["30", "Extend it by 30 days"],
          ["0", "End it now, with its sessions"],
        ]}
      />
    </>
  );
}

export function ChangeGrace({ device }: { device: Credential }): VNode {
  return (
    <Action
      label="Change grace"
      subject={nameOf(device)}
      done={(said: string) => said}
      edits={editsOf(device)}
      onSubmit={change}
    >
      {choices}
    </Action>
  );
}
