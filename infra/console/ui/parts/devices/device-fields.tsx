import type { VNode } from "preact";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { toLocalInput } from "../../format.ts";
import { Field } from "../forms/field.tsx";
import { GroupsField } from "../groups/groups-field.tsx";

/** The form fields that every kind of device has. `noEnd` says what an empty end means. */
export function DeviceFields({ device, noEnd }: { device?: Credential; noEnd?: string }): VNode {
  return (
    <>
      <GroupsField hint="Optional." initial={device?.groups} />
      <Field name="clientId" label="Client id" hint="Optional." initial={device?.clientId} />
      <div class="pair">
        <Field
          name="notBefore"
          label="Valid from"
          type="datetime-local"
          hint="In your time zone."
          initial={toLocalInput(device?.notBefore)}
        />
        <Field
          name="notAfter"
          label="Valid until"
          type="datetime-local"
          hint={noEnd ?? "Empty means no end."}
          initial={toLocalInput(device?.notAfter)}
        />
      </div>
    </>
  );
}
