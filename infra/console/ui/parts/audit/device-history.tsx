import type { VNode } from "preact";
import { pathOf, withQuery } from "../../api.ts";
import { LIST_MS, useGet } from "../../load.ts";
import { link } from "../../route.ts";
import { Loaded } from "../layout/loaded.tsx";
import { Lacking } from "../tables/lacking.tsx";
import { Table } from "../tables/table.tsx";
import { CELLS } from "./columns.tsx";
import { getTrail } from "./trail.ts";

const SHOWN = 10;

interface Props {
  tenant: string;
  id: string;
  name?: string;
  /** When the device last changed. A new time has its history read again at once. */
  updatedAt?: string;
}

/** The latest changes of one device. Its id keeps out those of others that have had its name. */
export function DeviceHistory({ tenant, id, name, updatedAt }: Props): VNode {
  const filter = { subject: name || undefined, subjectId: id };
  const path = withQuery(pathOf(tenant, "audit"), { ...filter, limit: SHOWN });
  return (
    <section class="card">
      <h2>History</h2>
      <Loaded from={useGet(path, LIST_MS, getTrail, updatedAt)}>
        {({ items, next, unreadable }) => (
          <>
            <Lacking records={unreadable} />
            <Table
              rows={items}
              keyOf={(it) => it.id}
              columns={{ When: CELLS.when, What: CELLS.what, Who: CELLS.who }}
              empty={next || unreadable ? "None is shown here." : "No change is on record."}
            />
            {next && <a href={link(tenant, "audit", filter)}>See its whole history</a>}
          </>
        )}
      </Loaded>
    </section>
  );
}
