import type { VNode } from "preact";
import { totalsOf } from "../../../../shared/activity/totals.ts";
import type { Gateway, TenantActivity } from "../../../../shared/api/activity.ts";
import type { Authority } from "../../../../shared/api/authorities.ts";
import { type Page, pathOf } from "../api.ts";
import { duration } from "../format.ts";
import { LIVE_MS, useAll, useGet } from "../load.ts";
import { Chart, RESULTS } from "../parts/activity/chart.tsx";
import { Differences } from "../parts/activity/differences.tsx";
import { Gateways } from "../parts/activity/gateways.tsx";
import { Refusals } from "../parts/activity/refusals.tsx";
import { Concerns } from "../parts/authorities/concerns.tsx";
import { Expiring } from "../parts/devices/expiring.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Loaded } from "../parts/layout/loaded.tsx";
import { link } from "../route.ts";

export function Overview({ tenant }: { tenant: string }): VNode {
  const activity = useGet<TenantActivity>(pathOf(tenant, "activity"), LIVE_MS);
  const gateways = useGet<Page<Gateway>>(pathOf(tenant, "gateways"), 3 * LIVE_MS);
  const authorities = useAll<Authority>(pathOf(tenant, "authorities"));

  function checks(data: TenantActivity): VNode {
    if (!data.enabled)
      return <p class="callout warn">Activity is switched off, so no check or refusal is shown.</p>;
    return (
      <>
        <section class="card">
          <div class="heading">
            <h2>Last 24 hours</h2>
            <span class="quiet">One bar for {duration(data.stepSeconds)}</span>
          </div>
          <dl class="totals">
            {RESULTS.map(({ result, label, tone }) => (
              <div key={result} class={tone}>
                <dt>{label}</dt>
                <dd>{totalsOf(data.counts)[result].toLocaleString("en")}</dd>
              </div>
            ))}
          </dl>
          {data.counts.some((it) => it.allow + it.deny + it.unavailable > 0) ? (
            <Chart activity={data} />
          ) : (
            <p class="empty">
              No checks yet. <a href={link(tenant, "devices")}>Add a device</a>, and let it log in.
            </p>
          )}
        </section>
        <Differences tenant={tenant} of={data} />
        <section class="card">
          <h2>Recent refusals</h2>
          <Refusals tenant={tenant} refusals={data.refusals} />
        </section>
      </>
    );
  }

  return (
    <>
      <Heading title="Overview" />
      {authorities.data?.items.map((it) => (
        <Concerns key={it.name} of={it} linked />
      ))}
      {authorities.error && !activity.error && <Loaded from={authorities}>{() => null}</Loaded>}
      <Loaded from={activity}>{checks}</Loaded>
      <section class="card">
        <h2>Gateways</h2>
        <Loaded from={gateways}>{({ items }) => <Gateways gateways={items} />}</Loaded>
      </section>
      <Expiring tenant={tenant} />
    </>
  );
}
