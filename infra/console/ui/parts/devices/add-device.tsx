import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import type { FormField } from "../../../../../shared/kinds/description.ts";
import {
  ALL_KINDS,
  type CredentialType,
  KINDS,
} from "../../../../../shared/kinds/registry/descriptions.ts";
import { call, pathOf } from "../../api.ts";
import { fromLocalInput } from "../../format.ts";
import { pemBlocks } from "../../pem.ts";
import { go, link } from "../../route.ts";
import { secret } from "../../state.ts";
import { Action } from "../forms/action.tsx";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { listOf } from "../forms/lists.ts";
import { PemField } from "../forms/pem-field.tsx";
import { DeviceFields } from "./device-fields.tsx";

const CERTIFICATE_END = "Empty means when the certificate ends, or no end if it has ended already.";

function fieldsOf(type: string): FormField[] {
  return KINDS[type as CredentialType].form.fields;
}

/** The choice of a kind of credential, and the inputs that the chosen kind asks for. */
function KindFields({ authority }: { authority?: string }): VNode {
  const [type, setType] = useState(authority ? "enrolled" : "password");
  return (
    <>
      <Field
        name="type"
        label="Logs in with"
        options={ALL_KINDS.map(({ type, form }) => [type, form.choice])}
        initial={type}
        onChoice={setType}
      />
      {fieldsOf(type).map((field) =>
        field.type === "lines" ? (
          <PemField key={field.name} {...field} />
        ) : (
          <Field
            key={field.name}
            {...field}
            initial={field.name === "authority" ? authority : ""}
          />
        ),
      )}
      <DeviceFields noEnd={type === "certificate" ? CERTIFICATE_END : undefined} />
    </>
  );
}

function readField({ name }: FormField, typed: string): unknown {
  if (name === "publicKeys") return pemBlocks(typed);
  return typed || undefined;
}

/** On an authority's page, the form starts as one for a device of that `authority`. */
export function AddDevice({ tenant, authority }: { tenant: string; authority?: string }): VNode {
  async function add({ text, changed }: Values): Promise<void> {
    const own = fieldsOf(text("type")).map((it) => [it.name, readField(it, text(it.name))]);
    const device = await call<Credential>("POST", pathOf(tenant, "credentials"), {
      type: text("type"),
      ...Object.fromEntries(own),
      ...changed({
        clientId: String,
        groups: listOf,
        notBefore: fromLocalInput,
        notAfter: fromLocalInput,
      }),
    });
    go(link(tenant, `devices/${device.id}`));
    if (device.password)
      secret.set({ title: `Password of ${nameOf(device)}`, value: device.password });
  }

  return (
    <Action
      label="Add device"
      submit="Add"
      done="Device added."
      primary={!authority}
      onSubmit={add}
    >
      <KindFields authority={authority} />
    </Action>
  );
}
