import type { VNode } from "preact";
import type { Authority as Shown } from "../../../../shared/api/authorities.ts";
import type { Credential } from "../../../../shared/api/credentials.ts";
import { getSome, pathOf } from "../api.ts";
import { LIST_MS, useGet, usePage } from "../load.ts";
import { AuthorityActions } from "../parts/authorities/authority-actions.tsx";
import { Bars } from "../parts/authorities/bars.tsx";
import { CaCertificates } from "../parts/authorities/ca-certificates.tsx";
import { Concerns } from "../parts/authorities/concerns.tsx";
import { authorityPath, NAME_FIELDS } from "../parts/authorities/settings.tsx";
import { AddDevice } from "../parts/devices/add-device.tsx";
import { DeviceTable } from "../parts/devices/device-table.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Loaded } from "../parts/layout/loaded.tsx";
import { Facts } from "../parts/values/facts.tsx";
import { List } from "../parts/values/list.tsx";
import { link } from "../route.ts";

function DevicesOf({ authority: { tenant, name, closed } }: { authority: Shown }): VNode {
  const page = usePage<Credential>(pathOf(tenant, "credentials"), { authority: name }, getSome);
  const none = closed ? "Add one, or open the authority." : "Each enrols at its first login.";
  return (
    <section class="card">
      <div class="heading">
        <h2>Devices</h2>
        <div class="actions">
          <AddDevice tenant={tenant} authority={name} />
        </div>
      </div>
      <DeviceTable tenant={tenant} page={page} empty={`No devices yet. ${none}`} />
    </section>
  );
}

export function Authority({ tenant, id }: { tenant: string; id: string }): VNode {
  const loading = useGet<Shown>(authorityPath({ tenant, name: id }), LIST_MS);
  return (
    <>
      <Heading title={id}>{loading.data && <AuthorityActions authority={loading.data} />}</Heading>
      <Loaded from={loading}>
        {(it) => (
          <>
            <Concerns of={it} />
            <CaCertificates authority={it} />
            <div class="columns">
              <section class="card">
                <h2>Details</h2>
                <Facts
                  of={[
                    [
                      "New devices",
                      it.closed ? "Closed: only those that you add" : "Open: they enrol at login",
                    ],
                    ["Named by", NAME_FIELDS[it.nameFrom]],
                    ["Groups", <List key="groups" of={it.groups} none="None" />],
                  ]}
                />
              </section>
              <Bars authority={it} />
            </div>
            <DevicesOf authority={it} />
          </>
        )}
      </Loaded>
      {loading.error && <a href={link(tenant, "authorities")}>List the authorities</a>}
    </>
  );
}
