import type { VNode } from "preact";
import { shadowGaps } from "../../../../../shared/activity/shadow-words.ts";
import {
  behindText,
  bytesText,
  clockText,
  isPartlyPreloaded,
  isWrongClock,
  preloadText,
  reasonText,
} from "../../../../../shared/activity/uplink-words.ts";
import type { Gateway } from "../../../../../shared/api/activity.ts";
import { endWarning } from "../../../../../shared/api/key-words.ts";
import { KeyEnd } from "../keys/key-end.tsx";
import { Table } from "../tables/table.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";

const FEEDS = new Map([
  ["pushed", "Pushed"],
  ["polling", "Polling"],
  ["none", "None"],
]);

/** Those that need an operator come first. */
function urgency({ silent, uplink, keyEndsAt, shadow }: Gateway): number {
  if (silent) return 3;
  return shadow || uplink?.behind || endWarning(keyEndsAt, Date.now())
    ? 2
    : Number(isWrongClock(uplink?.clockErrorMs ?? 0));
}

function nameCell({ name, silent, stopped, idleUntil, shadow }: Gateway): VNode {
  return (
    <>
      <Text of={name} /> {silent && <span class="badge bad">{stopped ? "Stopped" : "Silent"}</span>}
      {idleUntil && <span class="badge">Idle or down</span>}
      {shadow && <span class="badge warn">Not guarded</span>}
      {shadow && (
        <p class="particular">
          {["In shadow mode, Mosquitto's own files decide", ...shadowGaps(shadow)].join("; ")}.
        </p>
      )}
    </>
  );
}

function heardCell({ lastHeardAt, stopped, idleUntil }: Gateway): VNode {
  return (
    <>
      <Time at={lastHeardAt} />
      {stopped && <div class="quiet">If it runs again, it is next heard at a login.</div>}
      {idleUntil && (
        <div class="quiet">
          Without leases it is heard only at logins, so an outage would not show. It counts as
          silent <Time at={idleUntil} />.
        </div>
      )}
    </>
  );
}

function feedCell({ uplink }: Gateway): VNode {
  if (!uplink) return <Text of={undefined} />;
  const { feed, reason, behind } = uplink;
  return (
    <>
      <Text of={FEEDS.get(feed) ?? feed} />{" "}
      {behind && [
        <span key="behind" class="badge warn">
          Behind
        </span>,
        ` by ${behindText(behind)}`,
      ]}
      {reason && <div class="quiet">{reasonText(reason)}</div>}
    </>
  );
}

function clockCell({ uplink }: Gateway): VNode {
  const errorMs = uplink?.clockErrorMs;
  if (errorMs === undefined) return <Text of={undefined} />;
  return isWrongClock(errorMs) ? (
    <span class="badge warn">{clockText(errorMs)}</span>
  ) : (
    <Text of="Right" />
  );
}

function leasesCell({ leases, uplink }: Gateway): VNode {
  const preload = uplink?.preload;
  return (
    <>
      <Text of={leases?.toLocaleString("en")} />{" "}
      {isPartlyPreloaded(preload) && <span class="badge warn">Not all preloaded</span>}
      {preload && <div class="quiet">Preload: {preloadText(preload)}</div>}
    </>
  );
}

export function Gateways({ gateways }: { gateways: Gateway[] }): VNode {
  return (
    <Table<Gateway>
      rows={gateways.toSorted((a, b) => urgency(b) - urgency(a))}
      columns={{
        Name: nameCell,
        "Last heard": heardCell,
        Feed: feedCell,
        Clock: clockCell,
        "Traffic a day": ({ uplink }) => (
          <Text
            of={uplink?.bytesPerDay === undefined ? undefined : bytesText(uplink.bytesPerDay)}
          />
        ),
        Version: ({ version }) => <Text of={version} />,
        Leases: leasesCell,
        ...(gateways.some((it) => it.keyEndsAt) && {
          "Key ends": ({ keyEndsAt }: Gateway) => <KeyEnd at={keyEndsAt} />,
        }),
      }}
      empty="No bridge has reported. A broker that calls Tollgate directly is not listed."
    />
  );
}
