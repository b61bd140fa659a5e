import type { VNode } from "preact";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { LIMITS } from "../../../../../shared/limits.ts";
import { fromLocalInput } from "../../format.ts";
import { Action } from "../forms/action.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { PemField } from "../forms/pem-field.tsx";
import { Table } from "../tables/table.tsx";
import { Time } from "../values/time.tsx";
import { editsOf, patchIfUnchanged, shortened } from "./edited.ts";

type Detail = NonNullable<Credential["keyDetails"]>[number];

const hasEnded = ({ notAfter = "" }: Detail): boolean => Date.parse(notAfter) <= Date.now();

/** Gives whether the key was new to the device. */
async function add({ text }: Values, device: Credential): Promise<boolean> {
  const { publicKeys = [] } = device;
  const key = { pem: text("pem"), notAfter: fromLocalInput(text("notAfter")) };
  const saved = await patchIfUnchanged(device, { publicKeys: [...publicKeys, key] }).catch(
    (error: Error) => {
      // The API counts the keys that the device has too.
      const [, fault] = /^Public key \d+ (.*)/s.exec(error.message) ?? [];
      throw fault ? new FieldError("pem", `This key ${fault}`) : error;
    },
  );
  return saved.publicKeys?.length !== publicKeys.length;
}

async function remove({ fingerprint }: Detail, device: Credential): Promise<void> {
  const { publicKeys = [], keyDetails = [] } = device;
  const kept = publicKeys.filter((_, at) => keyDetails[at]?.fingerprint !== fingerprint);
  if (kept.length === 0) throw new Error("It is the last key. Add another, or revoke the device.");
  await patchIfUnchanged(device, { publicKeys: kept });
}

function afterRemoving(key: Detail, { keyDetails = [] }: Credential): string {
  if (hasEnded(key)) return "This key has ended, so its tokens are refused already.";
  const hasAnother = keyDetails.some((it) => it.fingerprint !== key.fingerprint && !hasEnded(it));
  return `Tokens that this key has signed are refused from now on. All the device's sessions end, whichever key began them. ${
    hasAnother ? "It can log in again with another key." : "It has no other key that still works."
  }`;
}

/** The public keys of a device that signs its own tokens. */
export function DeviceKeys({ device }: { device: Credential }): VNode {
  const { status, keyDetails = [] } = device;
  const [isFinal, edits] = [status === "revoked", editsOf(device)];
  const isFull = keyDetails.length >= LIMITS.keysPerDevice;

  const removal = (key: Detail): VNode => (
    <Action
      label="Remove"
      subject={shortened(key)}
      done="Key removed."
      danger
      edits={edits}
      onSubmit={(_, it) => remove(key, it)}
    >
      {(it: Credential) => <p>{afterRemoving(key, it)}</p>}
    </Action>
  );

  return (
    <section class="card">
      <div class="heading">
        <h2>Public keys</h2>
        <div class="actions">
          {!isFinal && !isFull && (
            <Action
              label="Add key"
              submit="Add"
              edits={edits}
              onSubmit={add}
              done={(isNew) =>
                isNew
                  ? "Key added."
                  : { warning: "It had this key already. The later of the two ends holds." }
              }
            >
              <p>Its other keys keep working. Remove the old one once the device uses the new.</p>
              <PemField
                name="pem"
                label="Public key"
                hint="In PEM: bare, or in a certificate."
                required
              />
              <Field
                name="notAfter"
                label="Valid until"
                type="datetime-local"
                hint="Empty means no end."
              />
            </Action>
          )}
        </div>
      </div>
      <Table
        rows={keyDetails}
        keyOf={({ fingerprint }) => fingerprint}
        columns={{
          "SHA-256": (it) => <code title={it.fingerprint}>{shortened(it)}</code>,
          Algorithm: ({ algorithm }) => algorithm,
          Ends: ({ notAfter }) => <Time at={notAfter} none="No end" />,
        }}
        actions={!isFinal && keyDetails.length > 1 ? removal : undefined}
        empty="It has none."
      />
      {!isFinal && isFull && <p class="quiet">It has as many keys as a device can have.</p>}
    </section>
  );
}
