import type { VNode } from "preact";
import { MORE_DIFFERENCES } from "../../../../../shared/activity/shadow-words.ts";
import type { TenantActivity } from "../../../../../shared/api/activity.ts";
import type { ListedDifference } from "../../../../../shared/api/shadow.ts";
import { link } from "../../route.ts";
import { Table } from "../tables/table.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";

function answerCell({ tollgate, reason }: ListedDifference): VNode {
  return tollgate === "allow" ? (
    <span class="badge warn">Allow</span>
  ) : (
    <>
      <span class="badge bad">Refuse</span> <Text of={reason?.replaceAll("_", " ")} />
    </>
  );
}

/** Shows nothing unless a broker in shadow mode has found a difference. */
export function Differences({ tenant, of }: { tenant: string; of: TenantActivity }): VNode | null {
  if (!of.differences?.length) return null;
  return (
    <section class="card">
      <h2>Differences in shadow mode</h2>
      <p class="quiet">
        The broker's own files decided these, and Tollgate would have answered otherwise.{" "}
        {of.unlistedDifferenceAt && MORE_DIFFERENCES}
      </p>
      <Table<ListedDifference>
        rows={of.differences}
        keyOf={(it) => JSON.stringify({ ...it, at: 0 })}
        columns={{
          Device: ({ username }) =>
            username ? (
              <a href={link(tenant, "devices", { q: username })}>
                <Text of={username} />
              </a>
            ) : (
              <Text of="(no name)" />
            ),
          Action: ({ action }) => <Text of={action} />,
          Topic: ({ topic }) => <Text of={topic} />,
          "Tollgate would": answerCell,
          "Last seen": ({ at }) => <Time at={at} />,
          Address: ({ address }) => <Text of={address} />,
          Gateway: ({ gateway }) => <Text of={gateway} />,
        }}
        empty=""
      />
    </section>
  );
}
