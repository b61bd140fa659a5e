import type { VNode } from "preact";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { type Page, pathOf } from "../../api.ts";
import { useGet } from "../../load.ts";
import { link } from "../../route.ts";
import { Loaded } from "../layout/loaded.tsx";
import { Lacking } from "../tables/lacking.tsx";
import { Table } from "../tables/table.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";
import { Total, useCount } from "./count.tsx";
import { useQuery } from "./filter.ts";

const SOON = { status: "active", expires: "30" };
const SHOWN = 10;

/** How many devices expire soon, the first of them, and the way to all. */
export function Expiring({ tenant }: { tenant: string }): VNode {
  const query = useQuery(SOON);
  const first = useGet<Page<Credential>>(`${pathOf(tenant, "expiring")}?limit=${SHOWN}`);
  const end = Date.parse(`${query.endsBefore}`);
  const rows = first.data?.items.filter(({ notAfter = "" }) => Date.parse(notAfter) < end) ?? [];
  const count = useCount(tenant, rows.length > 0 ? query : undefined);
  const isAll = count.state === "whole" && count.count <= rows.length;
  return (
    <section class="card">
      <h2>About to expire</h2>
      <Loaded from={first}>
        {({ unreadable }) => (
          <>
            {rows.length > 0 && (
              <Total of={count} which={` will expire within ${SOON.expires} days`} />
            )}
            <Lacking records={unreadable} />
            {(rows.length > 0 || !unreadable) && (
              <Table
                rows={rows}
                columns={{
                  Device: (it) => (
                    <a href={link(tenant, `devices/${it.id}`)}>
                      <Text of={nameOf(it)} />
                    </a>
                  ),
                  Expires: ({ notAfter }) => <Time at={notAfter} />,
                }}
                empty={`No active device expires in the next ${SOON.expires} days.`}
              />
            )}
            {(rows.length > 0 || unreadable) && (
              <p class="pager">
                {!isAll && <span class="quiet">These are the first to expire.</span>}
                <a href={link(tenant, "devices", SOON)}>List all that expire soon</a>
              </p>
            )}
          </>
        )}
      </Loaded>
    </section>
  );
}
