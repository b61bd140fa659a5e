import type { VNode } from "preact";
import { AddDevice } from "../parts/devices/add-device.tsx";
import { readFilter } from "../parts/devices/filter.ts";
import { FilterBar } from "../parts/devices/filter-bar.tsx";
import { Matches } from "../parts/devices/matches.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Text } from "../parts/values/text.tsx";
import { link, route } from "../route.ts";

export function Devices({ tenant }: { tenant: string }): VNode {
  const { filter, faults } = readFilter(route.use().pairs);
  return (
    <>
      <Heading title="Devices">
        <AddDevice tenant={tenant} />
      </Heading>
      <section class="card">
        <FilterBar tenant={tenant} filter={filter} />
        {faults.length === 0 ? (
          <Matches tenant={tenant} filter={filter} />
        ) : (
          <div class="callout bad" role="alert">
            <strong>This filter cannot be used, so no device is listed.</strong>
            {faults.map((fault) => (
              <p key={fault}>
                <Text of={fault} />
              </p>
            ))}
            <p>
              <a href={link(tenant, "devices")}>List all devices</a>
            </p>
          </div>
        )}
      </section>
    </>
  );
}
