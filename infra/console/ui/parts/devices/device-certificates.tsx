import type { VNode } from "preact";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { barSerial } from "../authorities/barring.ts";
import { BAR_IS_FINAL } from "../authorities/bars.tsx";
import { authorityPath } from "../authorities/settings.tsx";
import { Action } from "../forms/action.tsx";
import { Table } from "../tables/table.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";

/** The certificates with which a device of an authority has lately logged in. */
export function DeviceCertificates({ device }: { device: Credential }): VNode {
  const { tenant, authority: name = "", certificates = [] } = device;
  return (
    <section class="card">
      <h2>Latest certificates</h2>
      <Table
        rows={certificates}
        keyOf={({ issuer, serialNumber }) => `${serialNumber} ${issuer}`}
        columns={{
          "Serial number": ({ serialNumber }) => <Text of={serialNumber} />,
          Issuer: ({ issuer }) => <Text of={issuer} />,
          Began: ({ notBefore }) => <Time at={notBefore} />,
          Ends: ({ notAfter }) => <Time at={notAfter} />,
        }}
        actions={({ serialNumber, issuer }) => (
          <Action
            label="Bar"
            subject={serialNumber}
            done="Certificate barred."
            danger
            onSubmit={() => barSerial(authorityPath({ tenant, name }), serialNumber, issuer)}
          >
            <p>
              {device.status === "revoked"
                ? "This is final: that certificate stays refused, even if the device is deleted and added anew."
                : `${BAR_IS_FINAL} To stop them all, revoke the device.`}
            </p>
          </Action>
        )}
        empty="It has logged in with none, or those are barred."
      />
    </section>
  );
}
