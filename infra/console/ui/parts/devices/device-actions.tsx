import type { VNode } from "preact";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { call } from "../../api.ts";
import { fromLocalInput } from "../../format.ts";
import { link, replace } from "../../route.ts";
import { effectiveStatusOf } from "../../validity.ts";
import { Action } from "../forms/action.tsx";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { listOf } from "../forms/lists.ts";
import { DeviceFields } from "./device-fields.tsx";
import { devicePath, editsOf, patch, patchIfUnchanged } from "./edited.ts";
import { ChangeGrace } from "./grace.tsx";
import { RotatePassword, runningGrace } from "./rotate-password.tsx";

const SESSIONS_END =
  "Gateways that can end its sessions do so. One that is offline may admit it until its lease ends.";

function edit({ changed }: Values, device: Credential): Promise<Credential> {
  const time = (it: string): string | null => fromLocalInput(it) ?? null;
  const fields = changed({
    groups: listOf,
    clientId: (it) => it || null,
    notBefore: time,
    notAfter: time,
    audience: (it) => it,
  });
  return patchIfUnchanged(device, fields);
}

function afterResuming(device: Credential): string {
  if (device.status === "revoked") return "It has been revoked, and cannot be resumed.";
  const status = effectiveStatusOf({ ...device, status: "active" });
  if (status === "active") return "It may log in again.";
  const why = status === "expired" ? "has ended" : "has not begun";
  return `It will still be refused, because its validity ${why}. Edit it to change that.`;
}

function Delete({ device }: { device: Credential }): VNode {
  async function remove(): Promise<void> {
    await call("DELETE", devicePath(device));
    replace(link(device.tenant, "devices"));
  }
  return (
    <Action label="Delete" subject={nameOf(device)} done="Device deleted." danger onSubmit={remove}>
      <p>Its record goes, and its name can be used again. Its history stays in the audit trail.</p>
      {device.type === "curve" && (
        <p>If its tenant admits any CURVE key, this key will then be admitted again.</p>
      )}
      {device.type === "enrolled" && (
        <p>
          It does not enrol again by itself. If you add it anew, each of its certificates that is
          not barred works again, so bar any stolen one first.
        </p>
      )}
    </Action>
  );
}

export function DeviceActions({ device }: { device: Credential }): VNode {
  const { status, type } = device;
  const [subject, edits] = [nameOf(device), editsOf(device)];
  // Stopping a device is urgent, so no other operator's change may hold it up.
  const stop = (status: string) => () => patch(device, { status });

  if (status === "revoked") return <Delete device={device} />;
  return (
    <>
      <Action
        label="Edit"
        {...{ subject, edits }}
        submit="Save"
        done="Device saved."
        onSubmit={edit}
      >
        {(it: Credential) => (
          <>
            {type === "key" && (
              <Field
                name="audience"
                label="Audience"
                hint="Changing it ends the device's sessions."
                initial={it.audience}
                required
              />
            )}
            <DeviceFields device={it} />
          </>
        )}
      </Action>
      {type === "password" && <RotatePassword device={device} />}
      {runningGrace(device) && <ChangeGrace device={device} />}
      {/* Keyed, so that an open Suspend cannot turn into a Resume. */}
      {status === "active" ? (
        <Action
          key="suspend"
          label="Suspend"
          subject={subject}
          done="Device suspended."
          onSubmit={stop("suspended")}
        >
          <p>It is refused until you resume it. {SESSIONS_END}</p>
        </Action>
      ) : (
        <Action
          key="resume"
          label="Resume"
          {...{ subject, edits }}
          done="Device resumed."
          onSubmit={(_, it) => patchIfUnchanged(it, { status: "active" })}
        >
          {(it: Credential) => <p>{afterResuming(it)}</p>}
        </Action>
      )}
      <Action
        label="Revoke"
        subject={subject}
        done="Device revoked."
        danger
        onSubmit={stop("revoked")}
      >
        <p>This is final: it can never log in again. To stop it for a while, suspend it.</p>
        {type === "enrolled" && <p>This holds for all its certificates, also future ones.</p>}
        <p>{SESSIONS_END}</p>
      </Action>
    </>
  );
}
