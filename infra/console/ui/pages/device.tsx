import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { CredentialActivity } from "../../../../shared/api/activity.ts";
import { nameOf } from "../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../shared/api/credentials.ts";
import { KINDS } from "../../../../shared/kinds/registry/descriptions.ts";
import { isMissing, pathOf } from "../api.ts";
import { LIVE_MS, useGet } from "../load.ts";
import { DeviceHistory } from "../parts/audit/device-history.tsx";
import { DeviceActions } from "../parts/devices/device-actions.tsx";
import { DeviceCertificates } from "../parts/devices/device-certificates.tsx";
import { DeviceKeys } from "../parts/devices/device-keys.tsx";
import { Barred, Diagnosis } from "../parts/devices/diagnosis.tsx";
import { timeText, useLatest } from "../parts/devices/edited.ts";
import { newPasswordUse } from "../parts/devices/grace.tsx";
import { runningGrace } from "../parts/devices/rotate-password.tsx";
import { Status } from "../parts/devices/status.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Loaded } from "../parts/layout/loaded.tsx";
import { type Fact, Facts } from "../parts/values/facts.tsx";
import { List } from "../parts/values/list.tsx";
import { Time } from "../parts/values/time.tsx";
import { here, link, replace, route } from "../route.ts";

/** The rows that only this kind of credential has, such as a certificate's issuer. */
function kindFacts(device: Credential): Fact[] {
  const { tenant, authority } = device;
  const toAuthority = <a href={link(tenant, `authorities/${authority}`)}>{authority}</a>;
  return KINDS[device.type].details.map(([field, label]) => [
    label,
    field === "authority" ? toAuthority : device[field],
  ]);
}

/** The page of a device that is not there. Its history outlives it, and is found by its name. */
function Gone({ tenant, id, lastName }: { tenant: string; id: string; lastName?: string }): VNode {
  const name = lastName ?? route.get().query.name;
  useEffect(() => {
    if (lastName) replace(here({ name: lastName }));
  }, [lastName]);
  return (
    <>
      <Heading title={name ?? "Device"} />
      <p class="callout warn" role="status">
        {lastName ? "This device has been deleted." : "This device has been deleted, or never was."}{" "}
        <a href={link(tenant, "devices", { q: name })}>Search the devices</a>, or{" "}
        <a href={link(tenant, "audit", { subject: name })}>the audit trail</a>.
      </p>
      <DeviceHistory tenant={tenant} id={id} name={name} />
    </>
  );
}

export function Device({ tenant, id }: { tenant: string; id: string }): VNode {
  const path = pathOf(tenant, "credentials", id);
  const loading = useGet<Credential>(path, LIVE_MS);
  const activity = useGet<CredentialActivity>(`${path}/activity`, LIVE_MS);
  const data = useLatest(loading.data);
  if (isMissing(loading.error))
    return <Gone tenant={tenant} id={id} lastName={data && nameOf(data)} />;
  return (
    <>
      <Heading title={data ? nameOf(data) : "Device"}>
        {data && <DeviceActions device={data} />}
      </Heading>
      <Loaded from={{ ...loading, data }}>
        {(device) => (
          <>
            <Barred device={device} />
            <Loaded from={activity}>{(it) => <Diagnosis device={device} activity={it} />}</Loaded>
            <div class="columns">
              <section class="card">
                <h2>Details</h2>
                <Facts
                  of={[
                    ["Status", <Status key="status" of={device} />],
                    ["Last seen", <Time key="seen" at={activity.data?.lastAllowedAt} />],
                    ["Groups", <List key="groups" of={device.groups} none="None" />],
                    ["Type", device.type],
                    ["Client id", device.clientId],
                    ...kindFacts(device),
                    ["Valid from", timeText(device.notBefore)],
                    ["Valid until", timeText(device.notAfter) ?? "No end"],
                    ["Old password ends", timeText(runningGrace(device))],
                    ["New password", newPasswordUse(device)],
                    ["Added", timeText(device.createdAt)],
                    ["Id", device.id],
                  ]}
                />
              </section>
              <section class="card">
                <h2>Attributes</h2>
                {Object.keys(device.attributes).length === 0 ? (
                  <p class="empty">It has none.</p>
                ) : (
                  <Facts
                    of={Object.entries(device.attributes).map(([name, value]) => [
                      name,
                      typeof value === "string" ? value : <List of={value} />,
                    ])}
                  />
                )}
              </section>
            </div>
            {device.authority && <DeviceCertificates device={device} />}
            {device.keyDetails && <DeviceKeys device={device} />}
            <DeviceHistory
              tenant={tenant}
              id={id}
              name={nameOf(device)}
              updatedAt={device.updatedAt}
            />
          </>
        )}
      </Loaded>
      {loading.error && <a href={link(tenant, "devices")}>Search the devices</a>}
    </>
  );
}
